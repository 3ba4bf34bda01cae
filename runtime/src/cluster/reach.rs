//! What a cluster is told about the model, so that it can place the actors.

use std::any::TypeId;
use std::sync::Arc;

use crate::actor::{ActorType, DispatchTable};

/// What ties one actor type to others, which are given by their places in the same list.
pub struct TypeLinks {
    /// Its name in the model.
    pub name: &'static str,
    /// Its name in the log.
    pub stored_name: Arc<str>,
    /// The types that declare the commands that it takes.
    pub takes_commands_of: Vec<usize>,
    /// The types of its sources.
    pub aggregates: Vec<usize>,
    /// The types that it may address an event to.
    pub emits_to: Vec<usize>,
    /// See [`Builder::keep_together`](crate::Builder::keep_together).
    pub kept_with: Vec<usize>,
    /// See [`Builder::spread`](crate::Builder::spread).
    pub is_spread: bool,
    /// Whether an event may change its id.
    pub may_rename: bool,
}

pub(crate) fn reach_of(types: &[Arc<ActorType>]) -> Vec<TypeLinks> {
    let place = |id: &TypeId| types.iter().position(|actor_type| actor_type.table.type_id == *id);
    let describe = |actor_type: &Arc<ActorType>| {
        let DispatchTable { commands, sources, reach, model, .. } = &actor_type.table;
        TypeLinks {
            name: model.name,
            stored_name: Arc::clone(&actor_type.name),
            takes_commands_of: commands.iter().filter_map(|command| place(&command.owner)).collect(),
            aggregates: sources.iter().filter_map(|source| place(&source.actor)).collect(),
            emits_to: reach.emits_to.iter().filter_map(place).collect(),
            kept_with: reach.kept_with.iter().filter_map(place).collect(),
            is_spread: reach.is_spread,
            may_rename: reach.may_rename(),
        }
    };
    types.iter().map(describe).collect()
}
