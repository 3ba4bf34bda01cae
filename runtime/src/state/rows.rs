//! What an index holds for one actor.

use std::sync::Arc;

use super::Instance;
use crate::actor::ActorType;
use crate::adapter::{EXISTS, Entry, Name};
use crate::model::Key;

/// The hidden field that lists the ids of one type of source that an actor names. It finds the actors that a source's
/// event changes. No path starts with `$`.
pub(crate) fn link_field(source: &str) -> Arc<str> {
    format!("${source}").into()
}

pub(crate) fn is_link_field(field: &str) -> bool {
    field.starts_with('$')
}

/// The entries that turn the document of `before` into that of `after`, under `name`. `None` is no document.
pub(crate) fn changed_entries(name: &Name, before: Option<&Instance>, after: Option<&Instance>) -> Vec<Entry> {
    let Some(actor_type) = after.or(before).map(|instance| &instance.actor_type) else { return Vec::new() };
    let entry = |field, keys| Entry { id: Arc::clone(&name.id), field, keys };
    let mut entries = Vec::new();
    if before.is_some() != after.is_some() {
        entries.push(entry(EXISTS.into(), exists(after)));
    }
    for (field, path) in actor_type.search_paths.iter().enumerate() {
        let keys = keys(after, field);
        if keys != self::keys(before, field) {
            entries.push(entry(Arc::clone(path), keys));
        }
    }
    entries
}

/// Entries for every field, which replace whatever the index had under `name`.
pub(crate) fn all_entries(actor_type: &ActorType, name: &Name, instance: Option<&Instance>) -> Vec<Entry> {
    let mut sources: Vec<&Arc<str>> = actor_type.source_names.iter().collect();
    sources.sort_unstable();
    sources.dedup();
    let links = sources.into_iter().map(|source| {
        let links = instance.iter().flat_map(|instance| &instance.progress.links);
        let ids = links.filter(|link| link.name.actor == *source).map(|link| Key::text(&link.name.id));
        (link_field(source), ids.collect())
    });
    let paths =
        actor_type.search_paths.iter().enumerate().map(|(field, path)| (Arc::clone(path), keys(instance, field)));
    let fields = std::iter::once((EXISTS.into(), exists(instance))).chain(paths).chain(links);
    fields.map(|(field, keys)| Entry { id: Arc::clone(&name.id), field, keys }).collect()
}

fn exists(instance: Option<&Instance>) -> Vec<Key> {
    instance.iter().map(|_| Key::text("")).collect()
}

pub(crate) fn keys(instance: Option<&Instance>, field: usize) -> Vec<Key> {
    let mut keys = Vec::new();
    if let Some(instance) = instance {
        (instance.actor_type.table.search_keys[field])(&*instance.state, &mut keys);
    }
    keys.sort_unstable();
    keys.dedup();
    keys
}
