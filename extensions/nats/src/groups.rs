//! Which actor types must be in one partition, so that a command and a load never need two.

use std::sync::Arc;

use ensue::__private::cluster::TypeLinks;
use ensue::__private::extension::error;
use ensue::{ErrorKind, Result};

/// Types that are placed alike.
pub(crate) struct Group {
    /// By their stored names.
    pub(crate) actors: Vec<Arc<str>>,
    /// Why all of their actors must share a partition. Without a reason, only those with the same id must.
    pub(crate) reason: Option<String>,
}

/// Two types, or one twice, that are placed alike, and why their actors cannot be spread if so.
type Constraint = (usize, usize, Option<String>);

pub(crate) fn of(types: &[TypeLinks]) -> Result<Vec<Group>> {
    let constraints: Vec<Constraint> = (0..types.len()).flat_map(|own| constraints(types, own)).collect();
    let (mut waiting, mut groups) = (Vec::from_iter((0..types.len()).rev()), Vec::new());
    while let Some(first) = waiting.pop() {
        let (mut members, mut visited) = (vec![first], 0);
        while let Some(&member) = members.get(visited) {
            let is_joined = |other| constraints.iter().any(|(a, b, _)| [(*a, *b), (*b, *a)].contains(&(member, other)));
            members.extend(waiting.extract_if(.., |other| is_joined(*other)));
            visited += 1;
        }
        let mut theirs = constraints.iter().filter(|(actor, ..)| members.contains(actor));
        let reason = theirs.find_map(|(.., reason)| reason.clone());
        let members = || members.iter().map(|member| &types[*member]);
        if let (Some(spread), Some(reason)) = (members().find(|member| member.is_spread), &reason) {
            return Err(error(ErrorKind::Configuration, format!("`{}` cannot be spread: {reason}", spread.name)));
        }
        groups.push(Group { actors: members().map(|member| Arc::clone(&member.stored_name)).collect(), reason });
    }
    Ok(groups)
}

fn constraints(types: &[TypeLinks], own: usize) -> Vec<Constraint> {
    let (reach, name) = (&types[own], types[own].name);
    let because = |verb: &str, other: &usize| (own, *other, Some(format!("`{name}` {verb} `{}`", types[*other].name)));
    let mut constraints: Vec<Constraint> = reach.takes_commands_of.iter().map(|owner| (own, *owner, None)).collect();
    constraints.extend(reach.aggregates.iter().map(|source| because("aggregates", source)));
    constraints.extend(reach.kept_with.iter().map(|other| because("is kept together with", other)));
    if !reach.is_spread {
        let targets = reach.emits_to.iter().filter(|target| !types[**target].is_spread);
        constraints.extend(targets.map(|target| because("may emit to", target)));
        constraints.extend(reach.may_rename.then(|| (own, own, Some(format!("an event may rename a `{name}`")))));
    }
    constraints
}
