//! Rows that are computed from a state, such as index keys. They can always be computed again from the log.
//!
//! Each [`RowRule`] of an actor type gives a set of keys for a state. A commit writes the sets that its events change.

use std::sync::Arc;

use super::Instance;
use crate::actor::{ActorType, RowKind, RowRule};
use crate::adapter::Entry;
use crate::model::Key;

/// The distinct keys that a rule gives, in order. An actor that does not exist has none.
pub(crate) fn keys_of(rule: &RowRule, instance: Option<&Instance>) -> Vec<Key> {
    let mut keys = Vec::new();
    if let Some(instance) = instance.filter(|instance| instance.exists()) {
        (rule.keys)(&*instance.state, &mut keys);
    }
    keys.sort_unstable();
    keys.dedup();
    keys
}

/// One entry for each rule, which replaces whatever was stored under `id`.
pub(crate) fn all_rows(
    actor_type: &ActorType,
    kind: RowKind,
    id: &Arc<str>,
    instance: Option<&Instance>,
) -> Vec<Entry> {
    actor_type.row_rules(kind).map(|rule| entry(rule, id, keys_of(rule, instance))).collect()
}

/// The entries that differ between two states of an actor: those that a rename removes from its former id, and those to
/// write under its present id.
pub(crate) fn changed_rows(kind: RowKind, before: &Instance, after: &Instance) -> (Vec<Entry>, Vec<Entry>) {
    let changes = |id: &Arc<str>, before: Option<&Instance>, now: Option<&Instance>| {
        let rules = after.actor_type.row_rules(kind).map(|rule| (rule, keys_of(rule, now)));
        let changed = rules.filter(|(rule, keys)| *keys != keys_of(rule, before));
        changed.map(|(rule, keys)| entry(rule, id, keys)).collect()
    };
    if before.name == after.name {
        return (Vec::new(), changes(&after.name.id, Some(before), Some(after)));
    }
    (changes(&before.name.id, Some(before), None), changes(&after.name.id, None, Some(after)))
}

fn entry(rule: &RowRule, id: &Arc<str>, keys: Vec<Key>) -> Entry {
    Entry { id: Arc::clone(id), field: Arc::clone(&rule.name), keys }
}
