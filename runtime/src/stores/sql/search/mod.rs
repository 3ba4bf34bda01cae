//! Runs searches.
//!
//! All fields share one table, so a database's statistics cannot tell which condition is selective. We find out by
//! counting, and write a statement that leaves the planner no choice: it reads candidates from the index by key, and
//! looks each one up by id for the other conditions.

mod statement;

use std::ops::ControlFlow;

use self::statement::{Plan, Statement};
use super::index::{parse_keys, parse_state};
use super::{Database, Result, Row, damaged, select_all};
use crate::adapter::{Condition, IndexState, Search, Test};

/// With fewer candidates than this, sorting them is cheaper than scanning the sort field's keys in order.
const FEW: u64 = 4096;

pub(crate) async fn ids<D: Database>(db: &D, search: &Search) -> Result<(Option<IndexState>, Vec<String>)> {
    let plan = plan(db, search, search.order.is_some() && search.limit.is_some()).await?;
    // Regexes are tested here and not in SQL, so with one, the offset and the limit must be applied here too.
    let (mut skip, in_sql) = match patterns(search).next() {
        Some(_) => (search.offset, (0, u64::MAX)),
        None => (0, (search.offset, search.limit.unwrap_or(u64::MAX))),
    };
    let mut ids = Vec::new();
    let state = run(db, search, Statement::<D>::new(search).page(plan, in_sql), |id| {
        let is_full = |ids: &[String]| Some(ids.len() as u64) == search.limit;
        if skip > 0 {
            skip -= 1;
        } else if !is_full(&ids) {
            ids.push(id.to_owned());
        }
        Ok(if is_full(&ids) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })
    .await?;
    Ok((state, ids))
}

pub(crate) async fn count<D: Database>(db: &D, search: &Search) -> Result<(Option<IndexState>, u64)> {
    let plan = plan(db, search, false).await?;
    let in_sql = patterns(search).next().is_none();
    let mut count = 0;
    let state = run(db, search, Statement::<D>::new(search).all(plan, in_sql), |text| {
        count += if in_sql { text.parse().map_err(damaged)? } else { 1 };
        Ok(ControlFlow::Continue(()))
    })
    .await?;
    Ok((state, count))
}

/// Calls `visit` with the first column of each row that passes the search's regexes. Returns the index's state.
async fn run(
    db: &impl Database,
    search: &Search,
    query: super::Query<'_>,
    mut visit: impl FnMut(&str) -> Result<ControlFlow<()>> + Send,
) -> Result<Option<IndexState>> {
    let mut state = None;
    db.select(query, |row| {
        if row.is_null(0) {
            state = Some(parse_state(row.text(1)?)?);
        } else if passes_patterns(search, row.text(1)?) {
            return visit(row.text(0)?);
        }
        Ok(ControlFlow::Continue(()))
    })
    .await?;
    Ok(state)
}

/// The conditions that SQL cannot test.
fn patterns(search: &Search) -> impl Iterator<Item = &Condition> {
    search.conditions.iter().filter(|condition| matches!(condition.test, Test::Matches(_)))
}

/// `fields` has a [`Database::hex_list`] of keys for each pattern, with semicolons between.
fn passes_patterns(search: &Search, fields: &str) -> bool {
    patterns(search).zip(fields.split(';')).all(|(condition, keys)| condition.holds(&parse_keys(keys)))
}

/// Whether the database's index on `key` can list the ids that pass a condition.
fn narrows(condition: &Condition) -> bool {
    !condition.negated && !condition.or_missing && !matches!(condition.test, Test::Matches(_))
}

/// Finds the most selective condition by counting each up to a cap, which grows until one stays below it.
async fn plan<'a, D: Database>(db: &D, search: &'a Search, may_scan_in_order: bool) -> Result<Plan<'a>> {
    let narrowing: Vec<_> = search.conditions.iter().filter(|condition| narrows(condition)).collect();
    match narrowing[..] {
        [] if may_scan_in_order => return Ok(Plan::InOrder),
        [] => return Ok(Plan::From(None)),
        [only] if !may_scan_in_order => return Ok(Plan::From(Some(only))),
        _ => {}
    }
    let mut cap = FEW / 16;
    loop {
        let query = Statement::<D>::new(search).sizes(&narrowing, cap);
        let sizes = select_all(db, query, |row| Ok((row.number(1)?, row.number(0)?))).await?;
        match sizes.into_iter().min() {
            Some((size, place)) if size < cap => return Ok(Plan::From(narrowing.get(place as usize).copied())),
            _ if may_scan_in_order && cap >= FEW => return Ok(Plan::InOrder),
            _ => cap = cap.saturating_mul(16),
        }
    }
}
