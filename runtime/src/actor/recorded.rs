//! Reading a stored event as one of a model's types.

use super::{Actor, Event, State};
use crate::adapter::Recorded;

impl Recorded {
    /// Its payload, if it is an `E`.
    pub fn get<E: Event>(&self) -> Option<E> {
        self.is::<E>().then(|| serde_json::from_str(self.data()).ok())?
    }

    /// Its payload, if it is one of the events that `A` declares.
    pub fn event_of<A: Actor>(&self) -> Option<A::Event> {
        let decode = super::table::event_decoder::<A>(self.event_type()).filter(|_| self.is_of::<A>())?;
        decode(self.data()).ok()?.downcast().ok().map(|event| *event)
    }

    /// Whether it is an `E`.
    pub fn is<E: Event>(&self) -> bool {
        self.is_of::<E::Actor>() && self.event_type().rsplit('.').next() == Some(E::NAME)
    }

    fn is_of<A: State>(&self) -> bool {
        (self.namespace(), self.actor_type()) == (A::NAMESPACE, A::NAME)
    }
}
