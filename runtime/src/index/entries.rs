//! What an index holds for one actor.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::actor::{ActorType, RowKind};
use crate::adapter::{Entry, Name};
use crate::model::Key;
use crate::state::{Instance, all_rows};

/// The hidden field that lists the ids of one type of source that an actor names. It finds the actors that a source's
/// event changes. No path starts with `$`.
pub(super) fn link_field(source: &str) -> Arc<str> {
    format!("${source}").into()
}

pub(crate) fn is_link_field(field: &str) -> bool {
    field.starts_with('$')
}

/// Entries for every field, the hidden ones included, which replace whatever the index had under `name`.
pub(crate) fn all_entries(actor_type: &ActorType, name: &Name, instance: Option<&Instance>) -> Vec<Entry> {
    let mut entries = all_rows(actor_type, RowKind::Index, &name.id, instance);
    for source in actor_type.source_names.iter().collect::<BTreeSet<_>>() {
        let links = instance.iter().filter(|instance| instance.exists()).flat_map(|instance| &instance.progress.links);
        let keys = links.filter(|link| link.name.actor == *source).map(|link| Key::text(&link.name.id)).collect();
        entries.push(Entry { id: Arc::clone(&name.id), field: link_field(source), keys });
    }
    entries
}
