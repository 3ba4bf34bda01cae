//! Applies an actor's own events on a replica, where it never got to refuse them in this order.
//!
//! One that fails is left out. Whether its writer saw the same state, so that the model must have changed, cannot be
//! told from the events alone, and an error would block the actor for good.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::value::RawValue;

use super::RankedEvent;
use crate::actor::{AnyBranch, AnyMessage, AnyState, Apply, unreadable};
use crate::adapter::replica::Rank;
use crate::base::{ErrorKind, Fault, Result, guard};
use crate::state::{Instance, run_handler};

/// The events between copies of the state. A failure applies up to this many again.
const UNDO_EVERY: usize = 256;
const MOST_LEFT_OUT_NAMED: usize = 1000;

type Applied = (Apply, Box<dyn AnyMessage>);

#[derive(Default)]
pub(super) struct Applier {
    /// A state, and the events that have changed it since.
    undo: Option<(Arc<dyn AnyState>, Vec<Applied>)>,
    /// The rank of the latest rename so far.
    renamed_at: Option<Rank>,
}

impl Applier {
    /// To be called when something else has changed the state.
    pub(super) fn forget(&mut self) {
        self.undo = None;
    }

    pub(super) fn apply(&mut self, instance: &mut Instance, ranked: &RankedEvent) -> Result<()> {
        instance.since_snapshot += 1;
        if ranked.stamp.void {
            return Ok(());
        }
        let stored = &ranked.logged.event;
        let mut is_applied = !ranked.is_set_aside;
        if is_applied {
            let (entry, event) = instance.actor_type.decode(stored)?;
            let apply = entry.apply;
            if let Err(fault) = self.run(&mut instance.state, apply, event) {
                let (actor, event, event_type) = (&instance.name, stored.id, &*stored.event_type);
                tracing::warn!(%actor, %event, event_type, %fault, "a merged event failed to apply and is left out");
                is_applied = false;
            }
        }
        self.record(instance, ranked, is_applied)
    }

    /// Gives a fork to the resolver. With one branch that counts, or a resolver that fails, it is replayed.
    pub(super) fn resolve(
        &mut self,
        instance: &mut Instance,
        fork: &[RankedEvent],
        branches: &[Vec<usize>],
    ) -> Result<()> {
        let Some(state) = resolved(instance, fork, branches)? else {
            return fork.iter().try_for_each(|ranked| self.apply(instance, ranked));
        };
        (instance.state, self.undo) = (state, None);
        instance.since_snapshot += fork.len() as u64;
        fork.iter().try_for_each(|ranked| self.record(instance, ranked, ranked.counts()))
    }

    /// Changes the state in place, since copying it for each event would make a growing one quadratic.
    fn run(&mut self, state: &mut Arc<dyn AnyState>, apply: Apply, event: Box<dyn AnyMessage>) -> Result<(), Fault> {
        self.undo.take_if(|(_, since)| since.len() >= UNDO_EVERY);
        let (before, since) = self.undo.get_or_insert_with(|| (Arc::clone(state), Vec::new()));
        if let Err(fault) = run_handler(state, apply, &*event) {
            *state = Arc::clone(before);
            let redone = since.iter().try_for_each(|(apply, event)| run_handler(state, *apply, &**event));
            self.undo = None;
            return redone.and(Err(fault));
        }
        since.push((apply, event));
        Ok(())
    }

    /// The id comes from the stamp, not from the state, since only the store knows whether another actor has it.
    fn record(&mut self, instance: &mut Instance, ranked: &RankedEvent, is_applied: bool) -> Result<()> {
        if let Some(id) = ranked.stamp.renames_to.as_ref().filter(|_| Some(ranked.rank) > self.renamed_at) {
            (instance.name.id, self.renamed_at) = (Arc::clone(id), Some(ranked.rank));
        }
        if *instance.state.business_id() != *instance.name.id {
            (instance.state, self.undo) = (under_its_name(instance)?, None);
        }
        if is_applied {
            instance.progress.applied += 1;
            instance.note_own(&ranked.logged.event);
        } else {
            instance.progress.left_out += 1;
            let named = &mut instance.merged().left_out;
            named.drain(..named.len().saturating_sub(MOST_LEFT_OUT_NAMED - 1));
            named.push(ranked.rank.id);
            instance.relink();
        }
        Ok(())
    }
}

fn resolved(instance: &Instance, fork: &[RankedEvent], lines: &[Vec<usize>]) -> Result<Option<Arc<dyn AnyState>>> {
    let actor_type = &instance.actor_type;
    let Some(resolve) = actor_type.table.resolver.as_ref().filter(|_| lines.len() > 1) else { return Ok(None) };
    let mut erased = Vec::with_capacity(lines.len());
    for line in lines {
        let (mut branch, mut applier) =
            (AnyBranch { events: Vec::new(), state: Arc::clone(&instance.state) }, Applier::default());
        for stored in line.iter().map(|place| &fork[*place].logged.event) {
            let (entry, event) = actor_type.decode(stored)?;
            let typed = event.json().and_then(|json| (entry.decode_any)(&json));
            branch.events.push(typed.map_err(|error| unreadable(stored, &format!("no longer encodes: {error}")))?);
            let _the_resolver_still_sees_the_event = applier.run(&mut branch.state, entry.apply, event);
        }
        erased.push(branch);
    }
    let warn =
        |fault: &Fault| tracing::warn!(actor = %instance.name, %fault, "the resolver failed; replaying the fork");
    Ok(resolve(&*instance.state, erased).inspect_err(warn).ok())
}

/// The state with its identifying field set from its name.
fn under_its_name(instance: &Instance) -> Result<Arc<dyn AnyState>> {
    let (actor_type, named) = (&instance.actor_type, instance.actor_type.initial(&instance.name.id)?);
    let fields = |state: &dyn AnyState| serde_json::from_str::<BTreeMap<String, Box<RawValue>>>(&state.json()?);
    let rewrite = || {
        let mut all = fields(&*instance.state)?;
        all.extend(fields(&*named)?.remove_entry(actor_type.model().identified_by));
        (actor_type.table.decode_state)(&serde_json::to_string(&all)?)
    };
    let rewritten = guard::catch(rewrite).map_err(|panic| panic.to_string());
    rewritten.and_then(|state| state.map_err(|error| error.to_string())).map_err(|problem| {
        ErrorKind::UnreadableEvent.because(format!("{} cannot be given its id after a merge: {problem}", instance.name))
    })
}
