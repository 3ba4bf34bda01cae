//! What a checkpoint says besides its position, and so which process runs a projection.
//!
//! The runner writes the checkpoint at least four times in a takeover period. Another process takes over when it has
//! watched the revision stand still for a whole period on its own clock, so clocks need not agree. Every write is a
//! compare-and-swap, so a runner that was paused and replaced cannot move the checkpoint.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Failure;
use crate::adapter::{Bookmark, Checkpoint, Checkpoints, Cursor, Position, Positions};
use crate::base::{ErrorKind, EventId, Result};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Lease {
    #[serde(skip)]
    pub(super) revision: u64,
    #[serde(skip)]
    pub(super) position: Positions,
    pub(super) holder: Option<Process>,
    pub(super) must_reset: bool,
    pub(super) failure: Option<Failure>,
    /// Its read model is in the store's own database, and so stays behind when the store is moved.
    pub(super) in_database: bool,
    /// The last event of each partition that was given to a follower whose effects lie outside the store.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) last_given: Option<Cursor>,
    /// The log has lost events that it was given, so it waits for an operator.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_stopped: bool,
    /// The revision at which an operator last resumed or rebuilt it. Each process then forgets what was given before.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) restarted_at: Option<u64>,
}

/// A checkpoint as an export has it, with no runner. `None` if its follower must start over in another store.
pub(crate) fn portable(checkpoint: Checkpoint) -> Option<Checkpoint> {
    if !is_a_lease(&checkpoint) {
        return None;
    }
    let Ok((position, lease)) = Body::<Lease>::read(&checkpoint) else { return Some(checkpoint) };
    (!lease.in_database)
        .then(|| Lease { position, holder: None, restarted_at: None, ..lease }.next_checkpoint(&checkpoint.name))
}

/// Only views' snapshots and the runtime's own records have a `/` in their names.
fn is_a_lease(checkpoint: &Checkpoint) -> bool {
    !checkpoint.name.contains('/')
}

/// Whether its follower could not start from it.
pub(crate) fn is_damaged(checkpoint: &Checkpoint) -> bool {
    is_a_lease(checkpoint) && Body::<Lease>::read(checkpoint).is_err()
}

/// How far a follower has read the first partition, if that is what a checkpoint records.
pub(crate) fn bookmark_of(checkpoint: &Checkpoint) -> Option<Bookmark> {
    Body::<serde_json::Value>::read(checkpoint).ok().map(|(positions, _)| positions.bookmark(0))
}

/// Whether a process has taken on the checkpoint's follower, and has not given it up.
pub(crate) fn is_held(checkpoint: &Checkpoint) -> bool {
    Body::<Lease>::read(checkpoint).is_ok_and(|(_, lease)| lease.holder.is_some())
}

/// A checkpoint has room for one position. Those of a cluster's other partitions go in its body.
#[derive(Serialize, Deserialize)]
pub(super) struct Body<T> {
    #[serde(flatten)]
    rest: T,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    other_partitions: Vec<Position>,
    /// The id of the event at each partition's position. Format 1 has none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    event_ids: Vec<Option<EventId>>,
}

impl<T: Serialize> Body<T> {
    pub(super) fn write(name: String, revision: u64, positions: &Positions, rest: T) -> Checkpoint {
        let (position, other_partitions) =
            (positions.get(0), positions.bookmarks().skip(1).map(|at| at.position).collect());
        let mut event_ids: Vec<_> = positions.bookmarks().map(|at| at.event).collect();
        while event_ids.pop_if(|id| id.is_none()).is_some() {}
        let body = serde_json::to_string(&Self { rest, other_partitions, event_ids }).unwrap_or_default();
        Checkpoint { name, revision, position, body }
    }
}

impl<T: DeserializeOwned> Body<T> {
    pub(super) fn read(checkpoint: &Checkpoint) -> serde_json::Result<(Positions, T)> {
        let Self { rest, other_partitions, event_ids } = serde_json::from_str(&checkpoint.body)?;
        let positions = std::iter::once(checkpoint.position).chain(other_partitions);
        let bookmarks = positions.zip(event_ids.into_iter().chain(std::iter::repeat(None)));
        Ok((bookmarks.map(|(position, event)| Bookmark { position, event }).collect(), rest))
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Process {
    pub(super) node: String,
    /// Tells apart the runtimes of one node.
    pub(super) token: u64,
}

impl Lease {
    /// One that has never been written has revision 0, and starts with a reset.
    pub(super) async fn read(checkpoints: &Checkpoints, name: &str) -> Result<Self> {
        let Some(checkpoint) = checkpoints.checkpoint(name).await? else {
            return Ok(Self { must_reset: true, ..Self::default() });
        };
        let unreadable =
            |error| ErrorKind::Store.because(format!("the checkpoint of `{name}` cannot be read: {error}"));
        let (position, lease) = Body::read(&checkpoint).map_err(unreadable)?;
        Ok(Self { revision: checkpoint.revision, position, ..lease })
    }

    /// The lease after work that succeeded.
    pub(super) fn moved_to(&self, position: Positions) -> Self {
        Self { position, must_reset: false, is_stopped: false, failure: None, ..self.clone() }
    }

    /// The write that follows the revision that this was read at.
    pub(super) fn next_checkpoint(&self, name: &str) -> Checkpoint {
        Body::write(name.to_owned(), self.revision + 1, &self.position, self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_keeps_its_keys() {
        let body = r#"{"holder":{"node":"a","token":7},"must_reset":true,"failure":{"event":null,"message":"no","attempts":2},"in_database":true,"other_partitions":[4]}"#;
        let stored = Checkpoint { name: "totals".into(), revision: 1, position: 3, body: body.into() };
        let (position, lease) = Body::<Lease>::read(&stored).unwrap();
        assert_eq!(Lease { position, ..lease }.next_checkpoint("totals"), stored);
    }
}
