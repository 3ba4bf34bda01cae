//! The search index: for each actor type, rows of id, field and key. It knows nothing of types or models.

use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use async_trait::async_trait;
use regex::Regex;

use super::{Position, StoreError};
use crate::model::Key;

/// The field that every indexed id has, with one empty key. The ids that have it are the ones that a search sees.
pub const EXISTS: &str = "";

/// Sets the keys of one field of one id.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The business id.
    pub id: Arc<str>,
    /// The field's path.
    pub field: Arc<str>,
    /// Its keys, distinct and of any length, in place of those that it had. None means that it is missing.
    pub keys: Vec<Key>,
}

impl Entry {
    /// An entry with these fields.
    pub fn new(id: Arc<str>, field: Arc<str>, keys: Vec<Key>) -> Self {
        Self { id, field, keys }
    }
}

/// How far an index has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IndexState {
    /// The fingerprint of the model that it was built for. All 64 bits are used.
    pub fingerprint: u64,
    /// It reflects every event up to this position.
    pub position: Position,
    /// It reflects every event, since commits write to it. Only an index inside the event store can be live.
    pub live: bool,
}

/// One step of bringing an index up to date from the log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct IndexUpdate {
    /// The index.
    pub index: Arc<str>,
    /// The state that it must have, or `None` when it must not exist.
    pub expected: Option<IndexState>,
    /// The state to give it. An index inside the event store grants `live` only if the log has no event of the actor
    /// type `index` after `position`, checked as one step with respect to commits. Any other index never grants it.
    pub next: IndexState,
    /// Whether to remove all of its rows first.
    pub clear: bool,
    /// At most one for each id and field.
    pub entries: Vec<Entry>,
}

impl IndexUpdate {
    /// An update with these fields.
    pub fn new(
        index: Arc<str>,
        expected: Option<IndexState>,
        next: IndexState,
        clear: bool,
        entries: Vec<Entry>,
    ) -> Self {
        Self { index, expected, next, clear, entries }
    }
}

/// A test of one key.
#[derive(Clone, Debug)]
pub enum Test {
    /// It is one of these, of which there may be none or many thousands.
    OneOf(Vec<Key>),
    /// It lies between a lower and an upper bound, which may leave no room.
    Between(Bound<Key>, Bound<Key>),
    /// It is UTF-8 in which this finds a match. Use this very regex, not the database's dialect.
    Matches(Regex),
}

impl Test {
    /// Whether a key passes.
    pub fn passes(&self, key: &Key) -> bool {
        match self {
            Self::OneOf(keys) => keys.contains(key),
            Self::Between(lower, upper) => (lower.as_ref(), upper.as_ref()).contains(key),
            Self::Matches(_) if crate::base::is_abandoned() => false,
            Self::Matches(regex) => str::from_utf8(key.as_bytes()).is_ok_and(|text| regex.is_match(text)),
        }
    }
}

/// A condition on one field of an id. [`Condition::holds`] defines it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Condition {
    /// The field's path.
    pub field: Arc<str>,
    /// What one of its keys must pass.
    pub test: Test,
    /// Whether a field with no key passes too.
    pub or_missing: bool,
    /// Whether the answer is reversed. Neither this nor `or_missing` comes with [`Test::Matches`].
    pub negated: bool,
}

impl Condition {
    /// A condition with these fields.
    pub fn new(field: Arc<str>, test: Test, or_missing: bool, negated: bool) -> Self {
        Self { field, test, or_missing, negated }
    }

    /// Whether it holds for a field with these keys.
    pub fn holds(&self, keys: &[Key]) -> bool {
        let passes = keys.iter().any(|key| self.test.passes(key)) || (self.or_missing && keys.is_empty());
        passes != self.negated
    }
}

/// Sorts by a field with at most one key. A missing key is less than any other. Ties go by id, ascending.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Order {
    /// The field's path.
    pub field: Arc<str>,
    /// Whether the greatest comes first.
    pub descending: bool,
}

impl Order {
    /// An order with these fields.
    pub fn new(field: Arc<str>, descending: bool) -> Self {
        Self { field, descending }
    }
}

/// A query of one index.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Search {
    /// The index.
    pub index: Arc<str>,
    /// All of these must hold. There are at most 32.
    pub conditions: Vec<Condition>,
    /// The order. With none, ids ascend by their bytes.
    pub order: Option<Order>,
    /// How many to skip. At most `i64::MAX`.
    pub offset: u64,
    /// The most to return. At most `i64::MAX`.
    pub limit: Option<u64>,
}

impl Search {
    /// A query with these fields.
    pub fn new(
        index: Arc<str>,
        conditions: Vec<Condition>,
        order: Option<Order>,
        offset: u64,
        limit: Option<u64>,
    ) -> Self {
        Self { index, conditions, order, offset, limit }
    }
}

/// Keeps search indexes. The runtime fills them from the log, so an index may live anywhere and may lose its data.
///
/// Each call is atomic, and its future may be dropped at any point.
#[async_trait]
pub trait SearchIndex: Send + Sync + 'static {
    /// The state of an index, if it exists.
    async fn index_state(&self, index: &str) -> Result<Option<IndexState>, StoreError>;

    /// Applies an update. Returns false, and changes nothing, when the index is not in the expected state.
    async fn update_index(&self, update: &IndexUpdate) -> Result<bool, StoreError>;

    /// The matching ids, and the state of the index that they were read from.
    async fn search(&self, search: &Search) -> Result<(Option<IndexState>, Vec<String>), StoreError>;

    /// How many ids match, whatever the order and paging, and the state of the index that they were counted in.
    async fn count(&self, search: &Search) -> Result<(Option<IndexState>, u64), StoreError>;

    /// The entries that have keys, of the first `ids` ids after one, with ids, fields and keys in order of their bytes.
    /// `None` when it cannot list them, and then it is not [verified](crate::storage::Storage::verify).
    async fn list_entries(&self, _index: &str, _after: &str, _ids: usize) -> Result<Option<Vec<Entry>>, StoreError> {
        Ok(None)
    }
}
