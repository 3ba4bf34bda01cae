//! What the handlers of an annotated struct may return.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use super::{Actor, Context, Event, Stop, Table};
use crate::base::Fault;

/// An event for another actor, as a command handler returns it. It is stored in that actor's stream, in the same commit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct To<E> {
    /// The business id of the actor that gets it.
    pub id: String,
    /// The event, whose type says which type of actor that is.
    pub event: E,
}

impl<E: Event> To<E> {
    /// Addresses an event.
    pub fn new(id: impl Display, event: E) -> Self {
        Self { id: id.to_string(), event }
    }
}

/// The rejection of an actor whose handlers never refuse. It has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NoRejection {}

/// How an arm of actor `A` ends.
pub type Ended<A> = Result<(), Stop<<A as Actor>::Rejection>>;

/// What a command handler of actor `A` returns.
#[diagnostic::on_unimplemented(
    message = "a command of `{A}` cannot return `{Self}`",
    label = "not an event of `{A}`",
    note = "return its events: alone, or in an `Option`, a `Vec`, an array, a tuple or a `Result`",
    note = "an event for another actor goes in `ensue::To`"
)]
pub trait Emit<A: Actor> {
    /// Puts the events in the outbox, in order.
    fn emit(self, context: &mut Context) -> Ended<A>;

    /// Registers the types of actor that the events go to.
    fn wire(_: &mut Table<A>) {}
}

impl<A: Actor, E: Event> Emit<A> for To<E> {
    fn emit(self, context: &mut Context) -> Ended<A> {
        context.emit_to(self.id, self.event);
        Ok(())
    }

    fn wire(table: &mut Table<A>) {
        table.emits_to::<E::Actor>();
    }
}

impl<A: Actor, T: Emit<A>, E: Refusal<A::Rejection>> Emit<A> for Result<T, E> {
    fn emit(self, context: &mut Context) -> Ended<A> {
        self.map_err(E::stop)?.emit(context)
    }

    fn wire(table: &mut Table<A>) {
        T::wire(table);
    }
}

macro_rules! emit_each {
    ($([$($generic:tt)*] $type:ty),+) => {$(
        impl<A: Actor, T: Emit<A>, $($generic)*> Emit<A> for $type {
            fn emit(self, context: &mut Context) -> Ended<A> {
                self.into_iter().try_for_each(|item| item.emit(context))
            }

            fn wire(table: &mut Table<A>) {
                T::wire(table);
            }
        }
    )+};
}

emit_each!([] Option<T>, [] Vec<T>, [const N: usize] [T; N]);

impl<A: Actor> Emit<A> for () {
    fn emit(self, _: &mut Context) -> Ended<A> {
        Ok(())
    }
}

macro_rules! emit_tuples {
    () => {};
    ($first:ident $first_type:ident $($part:ident $type:ident)*) => {
        impl<A: Actor, $first_type: Emit<A>, $($type: Emit<A>),*> Emit<A> for ($first_type, $($type),*) {
            fn emit(self, context: &mut Context) -> Ended<A> {
                let ($first, $($part),*) = self;
                $first.emit(context)?;
                $($part.emit(context)?;)*
                Ok(())
            }

            fn wire(table: &mut Table<A>) {
                $first_type::wire(table);
                $($type::wire(table);)*
            }
        }

        emit_tuples!($($part $type)*);
    };
}

emit_tuples!(b B c C d D e E f F g G h H i I);

/// The error of a command handler, whose actor rejects with `R`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not this actor's rejection",
    label = "the error must be the actor's rejection, an `ensue::Fault` or an `ensue::Stop`",
    note = "an actor's commands share one enum with `#[derive(ensue::Rejection)]`",
    note = "where an alias of `Result` hides that enum, name it: `#[ensue::handlers(rejection = …)]`"
)]
pub trait Refusal<R> {
    /// Tells a rejection from a failure.
    fn stop(self) -> Stop<R>;
}

impl<R> Refusal<R> for Fault {
    fn stop(self) -> Stop<R> {
        Stop::Fault(self)
    }
}

impl<R> Refusal<R> for Stop<R> {
    fn stop(self) -> Self {
        self
    }
}

/// What an event handler returns.
#[diagnostic::on_unimplemented(
    message = "an event handler cannot return `{Self}`",
    label = "expected nothing, or a `Result<(), _>` whose error is `Display`",
    note = "only a command emits events"
)]
pub trait Applied {
    /// Whether the event applied.
    fn applied(self) -> Result<(), Fault>;
}

impl Applied for () {
    fn applied(self) -> Result<(), Fault> {
        Ok(())
    }
}

impl<E: Display> Applied for Result<(), E> {
    fn applied(self) -> Result<(), Fault> {
        self.map_err(|error| Fault::new(error.to_string()))
    }
}
