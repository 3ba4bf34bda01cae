//! A stored event as applications see it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::{self, Debug};
use std::sync::Arc;

use jiff::Timestamp;
use serde::ser::{Error as _, SerializeMap};
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use super::bookmark::Bookmark;
use super::cursor::{Cursor, Place};
use super::origin::Origin;
use super::positions::Positions;
use super::replica::Stamp;
use super::{Envelope, Logged};
use crate::base::{EventId, SystemId, VectorClock};

/// A durable event with its metadata, in the form that the model gives it now: renamed, upcast and with defaults.
///
/// It serializes with `id`, `type` and `data`, and its metadata under keys that start with `_`.
#[derive(Clone)]
pub struct Recorded(pub(crate) Logged, pub(crate) Location);

/// What an event's cursor needs besides its position.
#[derive(Clone)]
pub(crate) enum Location {
    OnlyPartition,
    Partition(usize),
    /// Its partition, and how far the stream that yielded it had read every partition.
    Stream(usize, Arc<Positions>),
}

/// The same event is equal to itself, whichever stream it came from.
/// A replica stamps an event after its command has returned it, so the stored metadata is compared by what it says.
impl PartialEq for Recorded {
    fn eq(&self, other: &Self) -> bool {
        let restamped = Envelope { meta: Arc::clone(&other.0.event.meta), ..Envelope::clone(&self.0.event) };
        self.0.position == other.0.position && restamped == *other.0.event && self.provenance() == other.provenance()
    }
}

impl Eq for Recorded {}

impl Recorded {
    /// The event's id.
    pub fn id(&self) -> EventId {
        self.0.event.id
    }

    /// Its place in the log. On a cluster, an event from a stream also tells how far that stream had read the other
    /// partitions, so the same stream resumes exactly there.
    pub fn cursor(&self) -> Cursor {
        let at = Bookmark::of(&self.0).for_a_cursor();
        match &self.1 {
            Location::OnlyPartition => Positions::START.with(0, at).into_cursor(),
            Location::Partition(partition) => Cursor(Place::Event { partition: *partition, at }),
            Location::Stream(_, positions) => Positions::clone(positions).into_cursor(),
        }
    }

    /// The partition that has it, from 0. A single store is one partition.
    pub fn partition(&self) -> usize {
        match self.1 {
            Location::OnlyPartition => 0,
            Location::Partition(partition) | Location::Stream(partition, _) => partition,
        }
    }

    /// Its number among its partition's events, from 1 and with no gap.
    pub fn partition_sequence(&self) -> u64 {
        self.0.position
    }

    pub(crate) fn streamed_at(self, positions: Positions) -> Self {
        let location = Location::Stream(self.partition(), Arc::new(positions));
        Self(self.0, location)
    }

    /// Its type, such as `account.deposited`.
    pub fn event_type(&self) -> &str {
        &self.0.event.event_type
    }

    /// Its payload, as JSON text.
    pub fn data(&self) -> &str {
        &self.0.event.data
    }

    fn qualified(&self) -> (&str, &str) {
        let actor = &self.0.event.name.actor;
        actor.rsplit_once('.').unwrap_or(("", actor))
    }

    /// The namespace of its actor.
    pub fn namespace(&self) -> &str {
        self.qualified().0
    }

    /// The type of its actor.
    pub fn actor_type(&self) -> &str {
        self.qualified().1
    }

    /// The business id that its actor had just before it.
    pub fn actor_id(&self) -> &str {
        &self.0.event.name.id
    }

    /// The system id of its actor.
    pub fn system_id(&self) -> SystemId {
        self.0.event.system_id
    }

    /// Its number among its actor's events, from 1.
    pub fn sequence(&self) -> u64 {
        self.0.event.version
    }

    /// When its command was decided, by the clock of the process that decided it.
    pub fn created_on(&self) -> Timestamp {
        self.0.event.created_at
    }

    /// On a replica, whether it was written on another.
    pub fn is_foreign(&self) -> bool {
        Stamp::of(&self.0.event).is_some_and(|stamp| stamp.foreign)
    }

    /// The command and the actor that produced it.
    pub fn provenance(&self) -> Provenance {
        let origin = Origin::read(&self.0.event.meta, self.id());
        let or_command = |id: Option<Cow<'_, str>>| id.unwrap_or(origin.initiated_by_id.clone()).into_owned();
        Provenance {
            created_by: origin.created_by.unwrap_or(self.actor_type().into()).into_owned(),
            created_by_id: origin.created_by_id.unwrap_or(self.system_id()),
            created_by_vector: origin.created_by_vector.parse().unwrap_or_default(),
            initiated_by: origin.initiated_by.into_owned(),
            correlation_id: or_command(origin.correlation_id),
            causation_id: or_command(origin.causation_id),
            initiated_by_id: origin.initiated_by_id.into_owned(),
            metadata: origin.metadata.into_owned(),
        }
    }
}

/// Where an event came from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Provenance {
    /// The type of the actor that emitted it.
    pub created_by: String,
    /// That actor's system id.
    pub created_by_id: SystemId,
    /// That actor's vector clock at the time.
    pub created_by_vector: VectorClock,
    /// The topic of the command.
    pub initiated_by: String,
    /// The command's id: the caller's, or a minted one.
    pub initiated_by_id: String,
    /// What ties a whole conversation together. It defaults to the command's id.
    pub correlation_id: String,
    /// What directly caused the command. It defaults to the command's id.
    pub causation_id: String,
    /// The caller's own entries.
    pub metadata: BTreeMap<String, String>,
}

impl Serialize for Recorded {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let data: &RawValue = serde_json::from_str(self.data()).map_err(S::Error::custom)?;
        let provenance = self.provenance();
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("id", &self.id())?;
        map.serialize_entry("type", self.event_type())?;
        map.serialize_entry("data", data)?;
        map.serialize_entry("_namespace", self.namespace())?;
        map.serialize_entry("_actorType", self.actor_type())?;
        map.serialize_entry("_actorId", self.actor_id())?;
        map.serialize_entry("_systemId", &self.system_id())?;
        map.serialize_entry("_sequence", &self.sequence())?;
        map.serialize_entry("_cursor", &self.cursor())?;
        map.serialize_entry("_partition", &self.partition())?;
        map.serialize_entry("_partitionSequence", &self.partition_sequence())?;
        map.serialize_entry("_revision", &self.0.event.revision)?;
        map.serialize_entry("_createdOn", &self.created_on())?;
        map.serialize_entry("_createdBy", &provenance.created_by)?;
        map.serialize_entry("_createdById", &provenance.created_by_id)?;
        map.serialize_entry("_createdByVector", &provenance.created_by_vector.to_string())?;
        map.serialize_entry("_createdByVersion", &provenance.created_by_vector.version())?;
        map.serialize_entry("_initiatedBy", &provenance.initiated_by)?;
        map.serialize_entry("_initiatedById", &provenance.initiated_by_id)?;
        map.serialize_entry("_correlationId", &provenance.correlation_id)?;
        map.serialize_entry("_causationId", &provenance.causation_id)?;
        map.serialize_entry("_metadata", &provenance.metadata)?;
        map.end()
    }
}

impl Debug for Recorded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} of {} ({})", self.event_type(), self.data(), self.0.event.name, self.id())
    }
}
