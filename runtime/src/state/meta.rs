//! The fields that the system keeps beside a state.

use std::collections::BTreeMap;
use std::fmt::{self, Debug};
use std::sync::Arc;

use jiff::Timestamp;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::Instance;
use crate::adapter::Origin;
use crate::base::{EventId, SystemId, VectorClock};

/// What the system knows of a state.
///
/// It serializes with the keys `_id`, `_vector`, `_version`, `_ancestor`, `_eventsApplied`, `_eventsLeftOut`,
/// `_lastEventId`, `_lastEventAppliedOn`, `_lastCommandId`, `_lastCommandHandledOn` and `_related`.
#[derive(Clone)]
pub struct Meta(pub(crate) Arc<Instance>);

impl Meta {
    /// The actor's business id.
    pub fn actor_id(&self) -> &str {
        &self.0.name.id
    }

    /// The actor's system id, which it has from its first event or, for a view, its first snapshot.
    pub fn system_id(&self) -> Option<SystemId> {
        self.0.system_id()
    }

    /// The vector clock of its last snapshot.
    pub fn vector(&self) -> &VectorClock {
        &self.0.lineage.vector
    }

    /// The vector clock of the snapshot before that.
    pub fn ancestor(&self) -> &VectorClock {
        &self.0.lineage.ancestor
    }

    /// How many events make up the state, its sources' included. Zero means that the actor does not exist yet.
    pub fn events_applied(&self) -> u64 {
        self.0.progress.applied
    }

    /// How many of its sources' events failed to apply, and so have no effect.
    pub fn events_left_out(&self) -> u64 {
        self.0.progress.left_out
    }

    /// The id and time of the last event applied.
    pub fn last_event(&self) -> Option<(EventId, Timestamp)> {
        self.0.progress.last_applied
    }

    /// The id and time of the command behind its last own event.
    pub fn last_command(&self) -> Option<(String, Timestamp)> {
        let (event, meta, time) = self.0.progress.last_command.as_ref()?;
        Some((Origin::read(meta, *event).initiated_by_id.into_owned(), *time))
    }
}

#[derive(Serialize)]
struct Related {
    #[serde(rename = "_lastEventId")]
    id: EventId,
    #[serde(rename = "_lastEventAppliedOn")]
    time: Timestamp,
}

impl Serialize for Meta {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (event, event_time) = self.last_event().unzip();
        let (command, command_time) = self.last_command().unzip();
        let related = self.0.progress.related.iter();
        let related: BTreeMap<&str, Related> = related
            .map(|(actor, &(id, time))| (actor.rsplit('.').next().unwrap_or_default(), Related { id, time }))
            .collect();
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("_id", &self.system_id())?;
        map.serialize_entry("_vector", &self.vector().to_string())?;
        map.serialize_entry("_version", &self.vector().version())?;
        map.serialize_entry("_ancestor", &self.ancestor().to_string())?;
        map.serialize_entry("_eventsApplied", &self.events_applied())?;
        map.serialize_entry("_eventsLeftOut", &self.events_left_out())?;
        map.serialize_entry("_lastEventId", &event)?;
        map.serialize_entry("_lastEventAppliedOn", &event_time)?;
        map.serialize_entry("_lastCommandId", &command)?;
        map.serialize_entry("_lastCommandHandledOn", &command_time)?;
        map.serialize_entry("_related", &related)?;
        map.end()
    }
}

impl Debug for Meta {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut meta = f.debug_struct("Meta");
        meta.field("actor_id", &self.actor_id()).field("system_id", &self.system_id());
        meta.field("events_applied", &self.events_applied()).finish_non_exhaustive()
    }
}
