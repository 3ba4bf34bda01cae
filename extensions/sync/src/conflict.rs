//! What an application hears of merges. Each is recorded in the commit that makes it, so none is lost in a crash.

use std::time::Duration;

use ensue::__private::replica::{Inspection, inspect};
use ensue::adapter::{Logged, Name, Position};
use ensue::{EventId, SystemId};
use futures_util::stream::{self, BoxStream, StreamExt};
use serde::{Deserialize, Serialize};

use crate::ledger::rows::{Shelf, parse};
use crate::pages::Pages;
use crate::{NodeId, Replica, Result};

/// A subscription looks this often whether the runtime has been shut down.
const LONGEST_WAIT: Duration = Duration::from_millis(250);

/// What one merge did to one actor, as this replica saw it. Another may have met the same events in another order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Conflict {
    /// Its place among this replica's conflicts, to resume after. The numbers ascend, with gaps.
    pub number: u64,
    /// The actor's type, with its namespace.
    pub actor: String,
    /// A business id that the actor has or wanted.
    pub id: String,
    /// The actor.
    pub system_id: SystemId,
    /// At least one.
    pub findings: Vec<Finding>,
}

/// One thing that a merge did.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Finding {
    /// An event was written without knowledge of some that were here. The merge policy has been applied.
    #[non_exhaustive]
    Concurrent {
        /// The first such event of this merge.
        event: EventId,
        /// The actor's heads when it came.
        heads: Vec<EventId>,
        /// The latest events that both sides had. It is empty when they lie thousands of events back.
        meet: Vec<EventId>,
    },
    /// The business id was created here and elsewhere, apart.
    #[non_exhaustive]
    Disjoint {
        /// An event of the other history.
        event: EventId,
        /// The actor's heads when it came.
        heads: Vec<EventId>,
    },
    /// The merged state breaks an invariant. It stands, and the application may compensate.
    #[non_exhaustive]
    InvariantBroken {
        /// The invariant's name.
        invariant: String,
    },
    /// These events are kept and have no effect: they failed to apply in their new order, or were set aside.
    #[non_exhaustive]
    LeftOut {
        /// The events.
        events: Vec<EventId>,
    },
    /// These events are void, since their author had been revoked or had retired.
    #[non_exhaustive]
    Revoked {
        /// The events.
        events: Vec<EventId>,
        /// Their author.
        author: NodeId,
    },
    /// These events are void, since an earlier command on another replica has the same command id.
    #[non_exhaustive]
    Repeated {
        /// The events.
        events: Vec<EventId>,
    },
    /// These events were void, and count again.
    #[non_exhaustive]
    Restored {
        /// The events.
        events: Vec<EventId>,
    },
    /// An event was applied but for its rename, since another actor has that id.
    #[non_exhaustive]
    RenameLost {
        /// The event.
        event: EventId,
        /// The id that it wanted.
        id: String,
    },
    /// The actor was created under an id that another had been renamed to. Its events are kept, and it has no id.
    #[non_exhaustive]
    CreationLost {
        /// Its first event.
        event: EventId,
    },
    /// This event was written on a backup from before what retention has deleted. It is applied after all of that, so
    /// replicas that have pruned less may have another state.
    #[non_exhaustive]
    BeforePruned {
        /// The event.
        event: EventId,
    },
    /// The actor cannot be folded by this program, so nothing is known of its invariants.
    #[non_exhaustive]
    Unreadable {
        /// Why not.
        problem: String,
    },
}

/// The stored part of a [`Conflict`]. What needs the model is worked out when it is read, from the log as it then was.
#[derive(Serialize, Deserialize)]
pub(crate) struct Report {
    pub(crate) name: Name,
    pub(crate) stream: SystemId,
    /// The log's length before the merge.
    pub(crate) since: Position,
    pub(crate) findings: Vec<Finding>,
}

impl Replica {
    /// The conflicts after the one with a [number](Conflict::number), or all of them after 0, oldest first.
    pub fn conflicts(&self, after: u64) -> BoxStream<'static, Result<Conflict>> {
        self.read_conflicts(after, false)
    }

    /// [`Replica::conflicts`], and then each new one as it is committed, by any process, until shutdown or an error.
    pub fn subscribe_to_conflicts(&self, after: u64) -> BoxStream<'static, Result<Conflict>> {
        self.read_conflicts(after, true)
    }

    fn read_conflicts(&self, after: Position, waits: bool) -> BoxStream<'static, Result<Conflict>> {
        let next = move |(replica, after): (Self, Position)| async move {
            let conflict = replica.next_conflict(after, waits).await?;
            Ok(conflict.map(|conflict| (conflict.number, conflict)).map(|(at, conflict)| (conflict, (replica, at))))
        };
        stream::try_unfold((self.clone(), after), next).boxed()
    }

    async fn next_conflict(&self, mut after: Position, waits: bool) -> Result<Option<Conflict>> {
        let store = &*self.log.store;
        loop {
            match self.runtime.cursor().await {
                Err(error) if waits && error.kind() == ensue::ErrorKind::ShutDown => return Ok(None),
                open => open?,
            };
            let (end, _) = store.heads(&[]).await?;
            let mut pages = Pages::of(store, Shelf::Conflicts.stream(), after.min(end), end).sized(1);
            while let Some(row) = pages.next().await? {
                if let Some(conflict) = self.conflict(&row).await? {
                    return Ok(Some(conflict));
                }
            }
            if !waits {
                return Ok(None);
            }
            after = after.max(end);
            let _woken_or_not = tokio::time::timeout(LONGEST_WAIT, store.wait_for_events(end)).await;
        }
    }

    async fn conflict(&self, row: &Logged) -> Result<Option<Conflict>> {
        let Report { name, stream, since, mut findings } = parse(&row.event.data)?;
        match inspect(&self.runtime, &name, stream, row.position).await {
            Ok(None) => {}
            Ok(Some(merged)) => {
                let mut events = merged.left_out().to_vec();
                if !events.is_empty() {
                    let before = inspect(&self.runtime, &name, stream, since).await.ok().flatten();
                    events.retain(|event| !before.iter().flat_map(Inspection::left_out).any(|known| known == event));
                }
                findings.extend((!events.is_empty()).then_some(Finding::LeftOut { events }));
                findings.extend(merged.broken_invariant().map(|invariant| Finding::InvariantBroken { invariant }));
            }
            Err(error) if matches!(error.kind(), ensue::ErrorKind::UnreadableEvent | ensue::ErrorKind::InvalidId) => {
                findings.push(Finding::Unreadable { problem: error.to_string() });
            }
            Err(error) => return Err(error.into()),
        }
        let (actor, id) = (name.actor.to_string(), name.id.to_string());
        Ok((!findings.is_empty()).then_some(Conflict { number: row.position, actor, id, system_id: stream, findings }))
    }
}
