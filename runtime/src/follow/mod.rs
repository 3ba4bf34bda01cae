//! What follows the log in the background: projections, reactions and in-memory views.
//!
//! | | Is for | Runs | Delivery |
//! |---|---|---|---|
//! | [`Projection<Connection>`](Projection) | tables in the store's own database | in one process at a time | exactly once |
//! | [`Projection`] | a read model anywhere else | in one process at a time | at least once |
//! | [`Reaction`] | commands, and other side effects | in one process at a time | once in effect; never rebuilt |
//! | [`View`] | a read model in memory | in every process | exactly once |
//!
//! Each is given to the [`Builder`](crate::Builder) under a name, sees each partition's events in commit order, and
//! after a failure holds its place and tries again, after a pause that doubles from 0.1 to 30 seconds. So does the
//! publisher of a [message bus](crate::Builder::events_to).

mod control;
mod followers;
mod inbox;
mod lease;
mod lease_holder;
mod lost_events;
mod outbox;
mod projection;
mod reaction;
mod runner;
mod status;
mod view;
#[cfg(feature = "__replica")]
mod view_by_lamport;
mod view_in_order;
mod view_runner;

pub use async_trait::async_trait;
pub(crate) use followers::{FollowerSetup, Work};
pub(crate) use lease::{bookmark_of, is_damaged, is_held, portable};
pub(crate) use outbox::Outbox;
pub use projection::Projection;
pub(crate) use projection::ProjectionConsumer;
pub use reaction::Reaction;
pub(crate) use reaction::ReactionConsumer;
pub use status::{Failure, Role, Status};
pub use view::View;
pub(crate) use view_runner::SharedView;

/// Whatever goes wrong in a projection, a reaction or a view.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;
