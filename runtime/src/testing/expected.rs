//! The events that a test expects, of whatever types.

use std::fmt::{self, Display};
use std::sync::Arc;

use super::world::World;
use crate::actor::{Emitted, Event};
use crate::adapter::Envelope;

/// An event, and the actor that it should go to.
pub struct Expected(pub(super) Emitted);

impl Expected {
    /// An event for the actor under test.
    #[doc(hidden)]
    pub fn own(event: impl Event) -> Self {
        Self(Emitted { event: Box::new(event), to: None })
    }
}

/// An event for the actor of that event's type with business id `id`.
pub fn to(id: impl ToString, event: impl Event) -> Expected {
    Expected(Emitted { event: Box::new(event), to: Some(id.to_string()) })
}

impl PartialEq for Expected {
    fn eq(&self, other: &Self) -> bool {
        self.0.to == other.0.to && self.0.event.equals(&*other.0.event)
    }
}

impl Display for Expected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#?}", self.0.event)?;
        self.0.to.iter().try_for_each(|id| write!(f, " to {id:?}"))
    }
}

/// An event that a command has emitted.
pub(super) struct Emission {
    pub(super) shown: Expected,
    actor_id: Arc<str>,
}

impl Emission {
    pub(super) fn of(world: &World, stored: &Envelope) -> Option<Self> {
        let (_, event) = world.registry.type_stored_as(&stored.name.actor)?.decode(stored).ok()?;
        let to = (Some(stored.system_id) != world.subject.system_id()).then(|| stored.name.id.to_string());
        Some(Self { shown: Expected(Emitted { event, to }), actor_id: Arc::clone(&stored.name.id) })
    }
}

/// An event for the actor under test may be expected with its id or without.
impl PartialEq<Expected> for Emission {
    fn eq(&self, Expected(Emitted { event, to }): &Expected) -> bool {
        self.shown.0.event.equals(&**event) && (*to == self.shown.0.to || to.as_deref() == Some(&self.actor_id))
    }
}

/// An event, an [`Expected`], or a tuple or `Vec` of either. It is not for other types to implement.
#[diagnostic::on_unimplemented(message = "`{Self}` is neither an event nor a tuple of events")]
pub trait ExpectedEvents {
    #[doc(hidden)]
    fn into_list(self) -> Vec<Expected>;
}

impl<E: Event> ExpectedEvents for E {
    fn into_list(self) -> Vec<Expected> {
        vec![Expected::own(self)]
    }
}

impl ExpectedEvents for Expected {
    fn into_list(self) -> Vec<Expected> {
        vec![self]
    }
}

impl<T: ExpectedEvents> ExpectedEvents for Vec<T> {
    fn into_list(self) -> Vec<Expected> {
        self.into_iter().flat_map(T::into_list).collect()
    }
}

macro_rules! tuples {
    () => {
        impl ExpectedEvents for () {
            fn into_list(self) -> Vec<Expected> {
                Vec::new()
            }
        }
    };
    ($first_type:ident $first:ident $($type:ident $rest:ident)*) => {
        impl<$first_type: ExpectedEvents, $($type: ExpectedEvents),*> ExpectedEvents for ($first_type, $($type,)*) {
            fn into_list(self) -> Vec<Expected> {
                let ($first, $($rest,)*) = self;
                [$first.into_list(), $($rest.into_list()),*].into_iter().flatten().collect()
            }
        }

        tuples!($($type $rest)*);
    };
}

tuples!(A a B b C c D d E e F f G g H h);
