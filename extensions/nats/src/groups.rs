//! Which actor types must be in one partition, so that a command and a fold never need two.

use std::any::TypeId;
use std::sync::Arc;

use crate::actor::{ActorType, Registry};
use crate::base::{ErrorKind, Result};

/// What the builder was told, beyond what the model shows.
#[derive(Default)]
pub(crate) struct PlacementHints {
    pub(crate) together: Vec<(TypeId, TypeId)>,
    pub(crate) spread: Vec<TypeId>,
}

/// Types that are placed alike.
pub(crate) struct Group {
    /// By their stored names.
    pub(crate) actors: Vec<Arc<str>>,
    /// Why all of their actors must share a partition. Without a reason, only those with the same id must.
    pub(crate) reason: Option<String>,
}

/// Two types, or one twice, that are placed alike, and why their actors cannot be spread if so.
type Constraint = (TypeId, TypeId, Option<String>);

pub(crate) fn of(registry: &Registry, hints: &PlacementHints) -> Result<Vec<Group>> {
    let constraints: Vec<Constraint> =
        registry.types.iter().flat_map(|actor_type| constraints(registry, actor_type, hints)).collect();
    let mut waiting: Vec<&ActorType> = registry.types.iter().rev().map(|actor_type| &**actor_type).collect();
    let mut groups = Vec::new();
    while let Some(first) = waiting.pop() {
        let (mut members, mut visited) = (vec![first], 0);
        while let Some(member) = members.get(visited).map(|actor_type| actor_type.table.type_id) {
            let is_joined = |other| constraints.iter().any(|(a, b, _)| [(*a, *b), (*b, *a)].contains(&(member, other)));
            members.extend(waiting.extract_if(.., |actor_type| is_joined(actor_type.table.type_id)));
            visited += 1;
        }
        let is_member = |actor: &TypeId| members.iter().any(|actor_type| actor_type.table.type_id == *actor);
        let reason = constraints.iter().filter(|(actor, ..)| is_member(actor)).find_map(|(.., reason)| reason.clone());
        let spread = members.iter().find(|actor_type| hints.spread.contains(&actor_type.table.type_id));
        if let (Some(actor_type), Some(reason)) = (spread, &reason) {
            return Err(
                ErrorKind::Configuration.because(format!("`{}` cannot be spread: {reason}", actor_type.short_name()))
            );
        }
        groups.push(Group { actors: members.iter().map(|actor_type| Arc::clone(&actor_type.name)).collect(), reason });
    }
    Ok(groups)
}

fn constraints(registry: &Registry, actor_type: &ActorType, hints: &PlacementHints) -> Vec<Constraint> {
    let (table, own, name) = (&actor_type.table, actor_type.table.type_id, actor_type.short_name());
    let reason = |verb: &str, other: TypeId| {
        let found = registry.types.iter().find(|actor_type| actor_type.table.type_id == other)?;
        Some((own, other, Some(format!("`{name}` {verb} `{}`", found.short_name()))))
    };
    let mut constraints: Vec<Constraint> = table.commands.iter().map(|command| (own, command.owner, None)).collect();
    constraints.extend(table.sources.iter().filter_map(|source| reason("aggregates", source.actor)));
    let companions = hints.together.iter().filter(|(first, _)| *first == own);
    constraints.extend(companions.filter_map(|(_, other)| reason("is kept together with", *other)));
    if !hints.spread.contains(&own) {
        let targets = table.reach.emits_to.iter().filter(|target| !hints.spread.contains(target));
        constraints.extend(targets.filter_map(|target| reason("may emit to", *target)));
        constraints
            .extend(table.reach.may_rename().then(|| (own, own, Some(format!("an event may rename a `{name}`")))));
    }
    constraints
}
