//! A message bus: commands come in from it, and committed events go out to it. It works with any store.

use async_trait::async_trait;

use super::{Recorded, StoreError};

/// A broker that keeps each message until it is settled.
#[async_trait]
pub trait Bus: Send + Sync + 'static {
    /// Waits for the next command. Each goes to one of the processes that ask.
    ///
    /// One call runs at a time, while up to 256 earlier deliveries are unsettled. Its future is dropped only at
    /// shutdown. After an error the runtime pauses and asks again.
    async fn receive(&self) -> Result<Box<dyn Delivery>, StoreError>;

    /// Publishes events in order, and returns once the broker has them all. After an error they all come again.
    ///
    /// A message's body is the event's JSON, and its id is [`Recorded::id`].
    async fn publish(&self, events: &[Recorded]) -> Result<(), StoreError>;
}

/// A message that should hold a command. One that is dropped unsettled must be delivered again.
#[async_trait]
pub trait Delivery: Send + Sync {
    /// The same on each delivery of this message, and on no other message. It is the default command id.
    fn id(&self) -> &str;

    /// The message.
    fn body(&self) -> &[u8];

    /// Tells the broker, and the sender if it asked for a reply, what became of the message.
    async fn settle(self: Box<Self>, settlement: Settlement) -> Result<(), StoreError>;
}

/// What became of a [`Delivery`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Settlement {
    /// The command was accepted, rejected or unhandled. This is the reply, as JSON.
    Answered(String),
    /// It is malformed, or failed for good. This is the error, as JSON. The message is set aside, and never comes again.
    Refused(String),
    /// It failed for now, and should come again after a pause.
    Again,
}
