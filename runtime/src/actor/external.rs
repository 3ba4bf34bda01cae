//! What the Rust half of an `extern` command or event handler works with.

use std::fmt::Display;
use std::marker::PhantomData;

use jiff::Timestamp;
use sealed::Emits;

use super::{Actor, Context, Event};

/// The clock and the outbox of actor `A` while it decides `C`, an `extern` command of a `.actor` file.
///
/// Events are kept only if the handler returns `Ok`. A handler may run again after a conflict with another writer.
pub struct Decision<'a, A, C> {
    context: &'a mut Context,
    types: PhantomData<fn(A, C)>,
}

impl<A: Actor, C> Decision<'_, A, C> {
    /// The time of this decision, which is also its events' creation time.
    pub fn now(&self) -> Timestamp {
        self.context.now()
    }

    /// Emits one of the actor's own events.
    pub fn emit<E>(&mut self, event: E)
    where
        E: Event<Actor = A> + Emits<A, C>,
    {
        self.context.emit(event);
    }

    /// Emits an event to the actor of that event's type with business id `id`, in the same commit.
    pub fn emit_to<E: Event + Emits<A, C>>(&mut self, id: impl Display, event: E) {
        self.context.emit_to(id.to_string(), event);
    }
}

pub(crate) mod sealed {
    use super::{Context, Decision, PhantomData};

    /// An event that actor `A` may emit for command `C`.
    #[diagnostic::on_unimplemented(
        message = "`{C}` does not declare that it emits `{Self}`",
        note = "add the event to the command's `emits` in the model"
    )]
    pub trait Emits<A, C> {}

    /// Lends a context to an `extern` command.
    pub fn decision<A, C>(context: &mut Context) -> Decision<'_, A, C> {
        Decision { context, types: PhantomData }
    }
}
