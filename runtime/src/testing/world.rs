//! Runs one command as the runtime would, without a store or any other actor.

use std::any::{Any, TypeId};
use std::fmt::{self, Debug, Display};
use std::sync::Arc;
use std::task::{Poll, Wake};

use super::Expected;
use crate::actor::{Actor, Arms, Command, Context, DispatchTable, Emitted, Fault, Handles, State, Stop};

pub(super) enum Verdict<R> {
    Accepted(Vec<Expected>),
    Rejected(R),
    Unhandled,
    Failed(Fault),
}

impl<R: Debug> Display for Verdict<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Accepted(events) if events.is_empty() => f.write_str("accepted, with no events"),
            Self::Accepted(events) => events.iter().try_for_each(|event| writeln!(f, "emitted {event}")),
            Self::Rejected(reason) => write!(f, "rejected {reason:#?}"),
            Self::Unhandled => f.write_str("unhandled, as no guard passed"),
            Self::Failed(fault) => write!(f, "failed: {fault}"),
        }
    }
}

/// Changes `state` only when the command is accepted.
pub(super) async fn decide<A: Handles<C>, C: Command>(
    table: &DispatchTable,
    state: &mut A,
    command: &C,
    mut context: Context,
) -> Verdict<A::Rejection> {
    let arms = match state.select(command, &context) {
        Ok(0) => return Verdict::Unhandled,
        Ok(arms) => arms,
        Err(fault) => return Verdict::Failed(fault),
    };
    let (mut next, mut events) = (state.clone(), Vec::new());
    let run = async {
        for arm in (0..Arms::BITS).filter(|arm| arms >> arm & 1 == 1) {
            next.run(arm, command, &mut context).await?;
            for emitted in context.emitted.drain(..) {
                apply(table, &mut next, &emitted)?;
                events.push(Expected(emitted));
            }
        }
        match if events.is_empty() { None } else { next.broken_invariant()? } {
            Some(name) => Err(Stop::Fault(Fault::new(format!("it would break the invariant `{name}`")))),
            None => Ok(()),
        }
    };
    match run.await {
        Ok(()) => {
            *state = next;
            Verdict::Accepted(events)
        }
        Err(Stop::Reject(reason)) => Verdict::Rejected(reason),
        Err(Stop::Fault(fault)) => Verdict::Failed(fault),
    }
}

/// An event applies to its emitter when it is for the emitter, or for one of the emitter's sources.
fn apply<A: Actor>(table: &DispatchTable, state: &mut A, emitted: &Emitted) -> Result<(), Fault> {
    let event = &*emitted.event;
    let type_id = (event as &dyn Any).type_id();
    if let Some(own) = table.events.iter().find(|entry| entry.type_id == type_id) {
        if !event.json().and_then(|json| (own.decode)(&json)).is_ok_and(|read| read.equals(event)) {
            return Err(Fault::new(format!("{event:?} would not read back as it was written")));
        }
        if emitted.to.as_deref().is_none_or(|id| id == State::id(state)) {
            return (own.apply)(state, event);
        }
    }
    match (table.source_events.iter().find(|(handled, ..)| *handled == type_id), &emitted.to) {
        (Some(&(_, source, apply)), Some(id)) if hears(table, state, source, id) => apply(state, event),
        _ => Ok(()),
    }
}

/// Whether the events of the actor of type `actor` with this id reach the state.
pub(super) fn hears<A: Actor>(table: &DispatchTable, state: &A, actor: TypeId, id: &str) -> bool {
    let mut named = Vec::new();
    table.sources.iter().filter(|source| source.actor == actor).for_each(|source| (source.ids)(state, &mut named));
    named.extend((actor == table.type_id).then(|| State::id(state).into_owned()));
    !id.is_empty() && named.iter().any(|name| name == id)
}

/// Needs no executor, so it also works inside one.
pub(super) fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(std::thread::Thread);

    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let waker = Arc::new(Unpark(std::thread::current())).into();
    let mut future = std::pin::pin!(future);
    loop {
        match future.as_mut().poll(&mut std::task::Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => std::thread::park(),
        }
    }
}
