//! The SQL of a search.
//!
//! A search's rows have two columns: an id or a count, and the keys that its regexes are tested on. A first row, with
//! no id, carries the state of the search index, so that the state and the matches are read at one instant.

use std::marker::PhantomData;
use std::ops::Bound;

use super::{narrows, patterns};
use crate::adapter::{Condition, EXISTS, Order, Search, Test};
use crate::model::Key;
use crate::stores::sql::index::{BY_KEY, STATE, WHOLE_KEY, split};
use crate::stores::sql::{Column, Database, Params, Query};

/// Where the candidates come from.
#[derive(Clone, Copy)]
pub(super) enum Plan<'a> {
    /// The ids that pass one condition, or else all ids.
    From(Option<&'a Condition>),
    /// The keys of the field to sort by, in order, until the page is full.
    InOrder,
}

/// Builds a search's SQL. In every fragment, the alias `found` is the candidate row that is being checked.
pub(super) struct Statement<'a, D> {
    search: &'a Search,
    params: Params<'a>,
    actor: String,
    dialect: PhantomData<D>,
}

impl<'a, D: Database> Statement<'a, D> {
    pub fn new(search: &'a Search) -> Self {
        let mut params = Params::default();
        let actor = params.text(&*search.index);
        Self { search, params, actor, dialect: PhantomData }
    }

    /// Selects each condition's number in `conditions`, and how many keys pass it, counting no further than `cap`.
    pub fn sizes(mut self, conditions: &[&'a Condition], cap: u64) -> Query<'a> {
        let cap = self.params.bound(cap);
        let counts = conditions.iter().enumerate().map(|(place, condition)| {
            let keys = self.keys_passing(condition);
            format!("SELECT CAST({place} AS bigint), count(*) FROM (SELECT 1 FROM {keys} LIMIT {cap}) AS passing")
        });
        let sql = counts.collect::<Vec<_>>().join(" UNION ALL ");
        Query { replan: true, ..self.params.query(sql) }
    }

    /// Selects all matches in any order, or if `counted`, one row with their number.
    pub fn all(mut self, plan: Plan<'a>, counted: bool) -> Query<'a> {
        let matches = self.matches(if let Plan::From(source) = plan { source } else { None });
        let columns = if counted { "CAST(count(*) AS text), ''".to_owned() } else { self.columns() };
        self.finish(&format!("SELECT {columns} FROM {matches}"))
    }

    /// Selects one page of the matches, in order.
    pub fn page(mut self, plan: Plan<'a>, (offset, limit): (u64, u64)) -> Query<'a> {
        let columns = self.columns();
        let rows = match (plan, &self.search.order) {
            (Plan::From(source), None) => {
                format!("SELECT {columns} FROM {} ORDER BY found.actor_id", self.matches(source))
            }
            (Plan::From(source), Some(order)) => {
                let (matches, keys) = (self.matches(source), self.keys_of_found(&order.field));
                let direction = if order.descending { "DESC NULLS LAST" } else { "NULLS FIRST" };
                format!(
                    "SELECT {columns} FROM {matches} \
                     ORDER BY (SELECT {WHOLE_KEY} FROM {keys} LIMIT 1) {direction}, found.actor_id"
                )
            }
            (Plan::InOrder, Some(order)) => self.scan_in_order(order, &columns, offset.saturating_add(limit)),
            (Plan::InOrder, None) => format!("SELECT {columns} FROM {} ORDER BY found.actor_id", self.matches(None)),
        };
        let (limit, offset) = (self.params.bound(limit), self.params.bound(offset));
        self.finish(&format!("SELECT * FROM ({rows} LIMIT {limit} OFFSET {offset}) AS page"))
    }

    fn finish(self, rows: &str) -> Query<'a> {
        let sql = format!("SELECT NULL, {STATE} FROM ensue_indexes WHERE actor = {} UNION ALL {rows}", self.actor);
        Query { replan: true, ..self.params.query(sql) }
    }

    /// Selects matches by scanning the sort field's keys. Ids that lack the field come first, or last if descending.
    fn scan_in_order(&mut self, order: &'a Order, columns: &str, most: u64) -> String {
        let on_field = || self.search.conditions.iter().filter(|condition| condition.field == order.field);
        let may_be_missing = on_field().all(|condition| condition.holds(&[]));
        let bounding: Vec<_> = on_field().filter(|condition| narrows(condition)).collect();
        let most = self.params.bound(most);

        let mut keys = self.keys_of_field(&order.field);
        for condition in bounding {
            keys += &format!(" AND {}", self.test(&condition.test, "key"));
        }
        let direction = if order.descending { "DESC" } else { "ASC" };
        let sort = format!("ORDER BY key {direction}, long_key {direction}, actor_id");
        let (exists, checks) = (self.exists(), self.checks(None));
        let sorted = fenced(&format!("SELECT actor_id, key, long_key FROM {keys} {sort}"));
        let mut parts = vec![format!("SELECT {columns} FROM {sorted} AS found WHERE {exists}{checks} {sort}")];
        if may_be_missing {
            let (matches, keys) = (self.matches(None), self.keys_of_found(&order.field));
            let missing = format!("SELECT {columns} FROM {matches} AND NOT {} ORDER BY found.actor_id", any(&keys));
            parts.insert(usize::from(order.descending), missing);
        }
        let parts = parts.iter().map(|part| format!("SELECT * FROM ({part} LIMIT {most}) AS part"));
        parts.collect::<Vec<_>>().join(" UNION ALL ")
    }

    fn columns(&mut self) -> String {
        let lists = patterns(self.search).map(|condition| {
            format!("coalesce((SELECT {} FROM {}), '')", D::hex_list(WHOLE_KEY), self.keys_of_found(&condition.field))
        });
        let lists = lists.collect::<Vec<_>>().join(" || ';' || ");
        format!("found.actor_id, {} AS pattern_keys", if lists.is_empty() { "''" } else { &lists })
    }

    /// A `FROM` and a `WHERE` clause for the ids that pass all but the regexes.
    fn matches(&mut self, source: Option<&'a Condition>) -> String {
        let checks = self.checks(source);
        let Some(source) = source else {
            let (keys, empty) = (self.keys_of_field(EXISTS), self.params.bytes(&[]));
            return format!("(SELECT actor_id FROM {keys} AND key = {empty}) AS found WHERE TRUE{checks}");
        };
        let ids = fenced(&format!("SELECT DISTINCT actor_id FROM {} ORDER BY actor_id", self.keys_passing(source)));
        format!("{ids} AS found WHERE {}{checks}", self.exists())
    }

    fn exists(&mut self) -> String {
        any(&self.keys_of_found(EXISTS))
    }

    /// SQL for every condition except the regexes and `source`, which gave the candidates. Each starts with `AND`.
    fn checks(&mut self, source: Option<&Condition>) -> String {
        let mut sql = String::new();
        for condition in &self.search.conditions {
            if matches!(condition.test, Test::Matches(_))
                || source.is_some_and(|source| std::ptr::eq(source, condition))
            {
                continue;
            }
            let keys = self.keys_of_found(&condition.field);
            let test = self.test(&condition.test, &format!("{}key", D::UNINDEXED));
            let mut passes = any(&format!("{keys} AND {test}"));
            if condition.or_missing {
                passes = format!("({passes} OR NOT {})", any(&keys));
            }
            sql += &format!(" AND {}{passes}", if condition.negated { "NOT " } else { "" });
        }
        sql
    }

    fn keys_of_found(&mut self, field: &'a str) -> String {
        let field = self.params.text(field);
        format!("ensue_keys WHERE actor_id = found.actor_id AND actor = {} AND field = {field}", self.actor)
    }

    fn keys_of_field(&mut self, field: &'a str) -> String {
        format!("ensue_keys WHERE actor = {} AND field = {} AND {BY_KEY}", self.actor, self.params.text(field))
    }

    fn keys_passing(&mut self, condition: &'a Condition) -> String {
        let rows = self.keys_of_field(&condition.field);
        match &condition.test {
            Test::OneOf(keys) if keys.len() > 1 => {
                let rows = format!("{rows}{} AND key", self.among_long_keys(keys));
                D::look_up_each(&mut self.params, &rows, prefixes(keys))
            }
            test => format!("{rows} AND {}", self.test(test, "key")),
        }
    }

    fn test(&mut self, test: &'a Test, key: &str) -> String {
        match test {
            Test::OneOf(keys) => self.one_of(keys, key),
            Test::Between(lower, upper) => {
                format!("{} AND {}", self.limit(lower, '>', key), self.limit(upper, '<', key))
            }
            Test::Matches(_) => "TRUE".to_owned(),
        }
    }

    fn one_of(&mut self, keys: &'a [Key], key: &str) -> String {
        let is_listed = match keys {
            [only] => format!("= {}", self.params.bytes(split(only).0)),
            _ => D::is_in(&mut self.params, prefixes(keys)),
        };
        format!("{key} {is_listed}{}", self.among_long_keys(keys))
    }

    /// An `AND` clause that compares whole keys, for rows that matched only on a long key's prefix. It may be empty.
    fn among_long_keys(&mut self, keys: &'a [Key]) -> String {
        let long_keys: Vec<_> = keys.iter().map(|key| split(key).1).filter(|long_key| !long_key.is_empty()).collect();
        if long_keys.is_empty() {
            return String::new();
        }
        format!(" AND (length(long_key) = 0 OR long_key {})", D::is_in(&mut self.params, Column::Bytes(long_keys)))
    }

    fn limit(&mut self, bound: &'a Bound<Key>, side: char, key: &str) -> String {
        let ((prefix, long_key), or_equal) = match bound {
            Bound::Included(bound) => (split(bound), "="),
            Bound::Excluded(bound) => (split(bound), ""),
            Bound::Unbounded => return "TRUE".to_owned(),
        };
        let prefix = self.params.bytes(prefix);
        if long_key.is_empty() {
            return format!("{key} {side}{or_equal} {prefix}");
        }
        let long_key = self.params.bytes(long_key);
        format!("{key} {side}= {prefix} AND ({key} <> {prefix} OR long_key {side}{or_equal} {long_key})")
    }
}

/// Like `EXISTS`, which a planner may turn into a join of its own choosing. It leaves this form as it is.
fn any(rows: &str) -> String {
    format!("((SELECT 1 FROM {rows} LIMIT 1) IS NOT NULL)")
}

/// Gives a sorted subquery a limit, which keeps the planner from moving checks into it, so checking stops once the page
/// is full. Hiding the limit's value also makes the planner favour the plan that yields its first row soonest.
fn fenced(sorted: &str) -> String {
    format!("({sorted} LIMIT (SELECT {}))", i64::MAX)
}

fn prefixes(keys: &[Key]) -> Column<'_> {
    Column::Bytes(keys.iter().map(|key| split(key).0).collect())
}
