//! Criteria on the payload of one type of event, and the index of its `indexed` fields.
//!
//! That index is a search index like an actor's, whose ids are positions in the log.

use std::collections::VecDeque;
use std::ops::Bound::{Excluded, Included};
use std::sync::Arc;

use serde_json::value::RawValue;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::criteria::Shape;
use super::indexes::Subject;
use super::{Indexes, criteria};
use crate::actor::{ActorType, Registry};
use crate::adapter::replica::is_hidden;
use crate::adapter::{Condition, EXISTS, Entry, Envelope, Logged, Order, Position, Search, Test};
use crate::base::{ErrorKind, Result, excerpt, limits, on_a_blocking_thread, suggest};
use crate::model::{Field, Json, Key, Scalar, Searchable, Type};

/// The hidden field that holds an event's position, to page by.
const POSITION: &str = "$position";
const PAGE: u64 = 500;

pub(crate) struct EventCriteria {
    pub(crate) actor_type: Arc<ActorType>,
    event: usize,
    conditions: Vec<Condition>,
}

impl EventCriteria {
    pub(crate) fn parse(actor_type: Arc<ActorType>, event: usize, criteria: &str) -> Result<Self> {
        let model = &actor_type.model().events[event];
        let conditions = criteria::parse_criteria(criteria, |path| {
            shape(&model.fields, path).map_err(|problem| {
                ErrorKind::InvalidQuery.because(format!(
                    "cannot search `{}` by `{}`: {problem}",
                    model.name,
                    excerpt(path)
                ))
            })
        })?;
        Ok(Self { actor_type, event, conditions })
    }

    fn fields(&self) -> &[Field] {
        &self.actor_type.model().events[self.event].fields
    }

    fn indexed_fields(&self) -> impl Iterator<Item = &Field> {
        self.fields().iter().filter(|field| field.indexed)
    }

    fn indexed_conditions(&self) -> impl Iterator<Item = &Condition> {
        self.conditions.iter().filter(|condition| self.indexed_fields().any(|field| *field.name == *condition.field))
    }

    pub(crate) fn uses_index(&self) -> bool {
        self.indexed_conditions().next().is_some()
    }

    pub(crate) fn is_about(&self, stored: &Envelope) -> bool {
        stored.name.actor == self.actor_type.name && self.actor_type.event_index(&stored.event_type) == Some(self.event)
    }

    /// Tests a payload in its present form.
    pub(crate) async fn hold_for(self: &Arc<Self>, event: &Arc<Envelope>) -> bool {
        let (this, event) = (Arc::clone(self), Arc::clone(event));
        let hold =
            async move { this.conditions.iter().all(|it| it.holds(&keys(&event.data, this.fields(), &it.field))) };
        if criteria::has_pattern(&self.conditions) { Box::pin(on_a_blocking_thread(hold)).await } else { hold.await }
    }

    pub(crate) fn index(&self) -> Arc<str> {
        format!("{}/{}", self.actor_type.name, self.actor_type.table.events[self.event].event_type).into()
    }

    pub(crate) fn fingerprint(&self) -> u64 {
        let indexed: Vec<&str> = self.indexed_fields().map(|field| field.name).collect();
        xxh3_64_with_seed(indexed.join(",").as_bytes(), self.actor_type.fingerprint)
    }

    pub(crate) fn entries(&self, registry: &Registry, page: Vec<Logged>) -> Result<Vec<Entry>> {
        page.iter().try_for_each(|logged| registry.check_known(&logged.event))?;
        let is_wanted = |logged: &Logged| self.is_about(&logged.event) && !is_hidden(&logged.event);
        let mut entries = Vec::new();
        for Logged { position, event } in page.into_iter().filter(is_wanted) {
            let (id, event): (Arc<str>, _) = (position.to_string().into(), registry.present_form(event)?);
            let hidden = [(EXISTS, vec![Key::text("")]), (POSITION, vec![position.key()])];
            let indexed = self.indexed_fields().map(|field| (field.name, keys(&event.data, self.fields(), field.name)));
            let fields = hidden.into_iter().chain(indexed);
            entries.extend(fields.map(|(field, keys)| Entry { id: Arc::clone(&id), field: field.into(), keys }));
        }
        Ok(entries)
    }
}

/// Pages through the events that the index finds.
pub(crate) struct IndexedEvents {
    criteria: Arc<EventCriteria>,
    after: Position,
    until: Position,
    descending: bool,
    found: VecDeque<Position>,
}

impl IndexedEvents {
    pub(crate) fn new(criteria: Arc<EventCriteria>, after: Position, until: Position, descending: bool) -> Self {
        Self { criteria, after, until, descending, found: VecDeque::new() }
    }

    pub(crate) async fn next(&mut self, indexes: &Indexes) -> Result<Option<Logged>> {
        loop {
            if self.found.is_empty() && self.after < self.until {
                self.find_more(indexes).await?;
            }
            let Some(position) = self.found.pop_front() else { return Ok(None) };
            // A replica's retention may have deleted it since it was indexed.
            if let Some(logged) = indexes.loader().log.event_at(position).await? {
                return Ok(Some(logged));
            }
        }
    }

    async fn find_more(&mut self, indexes: &Indexes) -> Result<()> {
        let subject = Subject::Events(&self.criteria);
        let test = Test::Between(Excluded(self.after.key()), Included(self.until.key()));
        let window = Condition { field: POSITION.into(), test, or_missing: false, negated: false };
        let conditions = self.criteria.indexed_conditions().take(limits::CONDITIONS - 1).cloned().chain([window]);
        let order = Some(Order { field: POSITION.into(), descending: self.descending });
        let search =
            Search { index: subject.index(), conditions: conditions.collect(), order, offset: 0, limit: Some(PAGE) };
        let ids = indexes.search_of(subject, &search).await?;
        self.found = ids.iter().filter_map(|id| id.parse().ok()).collect();
        match self.found.back().filter(|_| ids.len() as u64 == PAGE) {
            Some(last) if self.descending => self.until = last.saturating_sub(1),
            Some(last) => self.after = *last,
            None => self.after = self.until,
        }
        Ok(())
    }
}

/// What a dotted path leads to, through records, optionals, lists and sets.
fn shape<'a>(fields: &'a [Field], path: &str) -> Result<Shape<'a>, String> {
    let (name, rest) = path.split_once('.').map_or((path, None), |(name, rest)| (name, Some(rest)));
    let unknown =
        || format!("there is no field `{}`{}", excerpt(name), suggest(name, fields.iter().map(|field| field.name)));
    let (mut found, mut many) =
        (&fields.iter().find(|field| field.name == name).ok_or_else(unknown)?.value_type, false);
    while let Type::Optional(inner) | Type::List(inner) | Type::Set(inner) = found {
        many |= !matches!(found, Type::Optional(_));
        found = inner;
    }
    match (found, rest) {
        (Type::Record { fields, .. }, Some(rest)) => shape(fields, rest).map(|(leaf, inner)| (leaf, many || inner)),
        (Type::Record { .. } | Type::Map(..) | Type::Choice { .. } | Type::Tuple { .. } | Type::Opaque(_), None) => {
            Err(format!("`{found}` is not a single value"))
        }
        (_, Some(_)) => Err(format!("`{name}` is `{found}`, which has no fields")),
        (_, None) => Ok((found, many)),
    }
}

/// The distinct keys at a path of a payload.
fn keys(data: &str, fields: &[Field], path: &str) -> Vec<Key> {
    let mut keys = Vec::new();
    if let (Ok((leaf, _)), Ok(raw)) = (shape(fields, path), serde_json::from_str(data)) {
        collect_keys(raw, &path.split('.').collect::<Vec<_>>(), leaf, &mut keys);
    }
    keys.sort_unstable();
    keys.dedup();
    keys
}

fn collect_keys(raw: &RawValue, path: &[&str], leaf: &Type, keys: &mut Vec<Key>) {
    match (Json::open(raw), path) {
        (Ok(Json::Array(items)), _) => items.iter().for_each(|item| collect_keys(item, path, leaf, keys)),
        (Ok(Json::Object(members)), [step, rest @ ..]) => {
            members
                .iter()
                .filter(|(name, _)| name == step)
                .for_each(|(_, value)| collect_keys(value, rest, leaf, keys));
        }
        (Ok(value), []) => keys.extend(Scalar::read(&value, leaf).map(Scalar::into_key)),
        _ => {}
    }
}
