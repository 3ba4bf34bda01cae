//! Which actor types must be in one partition, so that a command and a fold never need two.

use std::any::TypeId;
use std::sync::Arc;

use crate::actor::{Kind, Registry};
use crate::base::{ErrorKind, Result};

/// What the builder was told, beyond what the model shows.
#[derive(Default)]
pub(crate) struct Wishes {
    pub(crate) together: Vec<(TypeId, TypeId)>,
    pub(crate) spread: Vec<TypeId>,
}

/// Types that are placed alike.
pub(crate) struct Group {
    /// By their stored names.
    pub(crate) actors: Vec<Arc<str>>,
    /// Why all of their actors must share a partition. Without a reason, only those with the same id must.
    pub(crate) bond: Option<String>,
}

/// Two types, or one twice, that are placed alike, and why their actors cannot be spread if so.
type Tie = (TypeId, TypeId, Option<String>);

pub(crate) fn of(registry: &Registry, wishes: &Wishes) -> Result<Vec<Group>> {
    let ties: Vec<Tie> = registry.kinds.iter().flat_map(|kind| ties(registry, kind, wishes)).collect();
    let mut waiting: Vec<&Kind> = registry.kinds.iter().rev().map(|kind| &**kind).collect();
    let mut groups = Vec::new();
    while let Some(first) = waiting.pop() {
        let (mut members, mut visited) = (vec![first], 0);
        while let Some(member) = members.get(visited).map(|kind| kind.wiring.type_id) {
            let is_tied = |other| ties.iter().any(|(a, b, _)| [(*a, *b), (*b, *a)].contains(&(member, other)));
            members.extend(waiting.extract_if(.., |kind| is_tied(kind.wiring.type_id)));
            visited += 1;
        }
        let is_member = |actor: &TypeId| members.iter().any(|kind| kind.wiring.type_id == *actor);
        let bond = ties.iter().filter(|(actor, ..)| is_member(actor)).find_map(|(.., bond)| bond.clone());
        let spread = members.iter().find(|kind| wishes.spread.contains(&kind.wiring.type_id));
        if let (Some(kind), Some(bond)) = (spread, &bond) {
            return Err(ErrorKind::Configuration.because(format!("`{}` cannot be spread: {bond}", kind.short_name())));
        }
        groups.push(Group { actors: members.iter().map(|kind| Arc::clone(&kind.name)).collect(), bond });
    }
    Ok(groups)
}

fn ties(registry: &Registry, kind: &Kind, wishes: &Wishes) -> Vec<Tie> {
    let (wiring, own, name) = (&kind.wiring, kind.wiring.type_id, kind.short_name());
    let bond = |verb: &str, other: TypeId| {
        let found = registry.kinds.iter().find(|kind| kind.wiring.type_id == other)?;
        Some((own, other, Some(format!("`{name}` {verb} `{}`", found.short_name()))))
    };
    let mut ties: Vec<Tie> = wiring.commands.iter().map(|command| (own, command.owner, None)).collect();
    ties.extend(wiring.sources.iter().filter_map(|source| bond("aggregates", source.actor)));
    let companions = wishes.together.iter().filter(|(first, _)| *first == own);
    ties.extend(companions.filter_map(|(_, other)| bond("is kept together with", *other)));
    if !wishes.spread.contains(&own) {
        let targets = wiring.reach.emits_to.iter().filter(|target| !wishes.spread.contains(target));
        ties.extend(targets.filter_map(|target| bond("may emit to", *target)));
        ties.extend(wiring.reach.may_rename().then(|| (own, own, Some(format!("an event may rename a `{name}`")))));
    }
    ties
}
