//! Checks that no predicate calls itself, directly or not, so that every body terminates.

use std::collections::HashMap;

use crate::model::{Actor, ExprKind};
use crate::{Report, graph};

pub(super) fn check(actor: &Actor, report: &mut Report) {
    let indices: HashMap<_, _> =
        actor.predicates.iter().enumerate().rev().map(|(index, it)| (&it.name.text, index)).collect();
    let calls = |caller: usize| {
        actor.predicates[caller].body.iter().flat_map(|body| body.flatten()).filter_map(|part| match &part.kind {
            ExprKind::Predicate(name, _) => Some((*indices.get(name)?, part.location)),
            _ => None,
        })
    };
    let edges: Vec<_> =
        (0..actor.predicates.len()).map(|caller| calls(caller).map(|(callee, _)| callee).collect()).collect();
    let mut finished = vec![false; edges.len()];
    for caller in graph::dependencies_first(&edges) {
        if let Some((callee, location)) = calls(caller).find(|&(callee, _)| !finished[callee]) {
            let (callee, caller) = (&actor.predicates[callee].name, &actor.predicates[caller].name);
            let through = if callee.text == caller.text { String::new() } else { format!(", through `{caller}`") };
            report.error("recursive_predicate", location, format!("predicate `{callee}` calls itself{through}"));
        }
        finished[caller] = true;
    }
}
