//! The records of an export. They are apart from the adapters' types, so that no change there can change the file.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::adapter::{Checkpoint, CommandKey, CommandRecord, Envelope, Logged, Name, Position, Tenure};
use crate::base::{EventId, SystemId};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Record {
    Event(Event),
    Name(Holding),
    Command(Command),
    Checkpoint(Place),
    End(End),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Event {
    pub(super) position: Position,
    pub(super) id: EventId,
    pub(super) actor: Arc<str>,
    pub(super) actor_id: Arc<str>,
    system_id: SystemId,
    version: u64,
    #[serde(rename = "type")]
    pub(super) event_type: Arc<str>,
    revision: u32,
    created_at: Timestamp,
    pub(super) data: Box<str>,
    pub(super) meta: Arc<str>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Holding {
    pub(super) actor: Arc<str>,
    pub(super) actor_id: Arc<str>,
    system_id: SystemId,
    pub(super) taken_after: Position,
    taken_at: Timestamp,
    released_by: Option<Position>,
    released_at: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Command {
    pub(super) actor: Arc<str>,
    pub(super) actor_id: Arc<str>,
    pub(super) command_id: Arc<str>,
    body: Arc<str>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Place {
    name: String,
    position: Position,
    body: String,
}

#[derive(Serialize, Deserialize)]
pub(super) struct End {
    pub(super) records: u64,
}

impl From<Logged> for Record {
    fn from(Logged { position, event }: Logged) -> Self {
        let Envelope { id, name, system_id, version, event_type, revision, data, created_at, meta } =
            Arc::unwrap_or_clone(event);
        let Name { actor, id: actor_id } = name;
        Self::Event(Event {
            position,
            id,
            actor,
            actor_id,
            system_id,
            version,
            event_type,
            revision,
            created_at,
            data,
            meta,
        })
    }
}

impl From<Event> for Logged {
    fn from(line: Event) -> Self {
        let Event { position, id, actor, actor_id, system_id, version, event_type, revision, created_at, data, meta } =
            line;
        let name = Name { actor, id: actor_id };
        let event = Envelope { id, name, system_id, version, event_type, revision, data, created_at, meta };
        Self { position, event: Arc::new(event) }
    }
}

impl From<Tenure> for Record {
    fn from(Tenure { name, system_id, after, taken_at, released }: Tenure) -> Self {
        let (Name { actor, id: actor_id }, (released_by, released_at)) = (name, released.unzip());
        Self::Name(Holding { actor, actor_id, system_id, taken_after: after, taken_at, released_by, released_at })
    }
}

impl From<Holding> for Tenure {
    fn from(Holding { actor, actor_id, system_id, taken_after, taken_at, released_by, released_at }: Holding) -> Self {
        let name = Name { actor, id: actor_id };
        Self { name, system_id, after: taken_after, taken_at, released: released_by.zip(released_at) }
    }
}

impl From<CommandRecord> for Record {
    fn from(CommandRecord { key: CommandKey { name, command_id }, body }: CommandRecord) -> Self {
        Self::Command(Command { actor: name.actor, actor_id: name.id, command_id, body })
    }
}

impl From<Command> for CommandRecord {
    fn from(Command { actor, actor_id, command_id, body }: Command) -> Self {
        Self { key: CommandKey { name: Name { actor, id: actor_id }, command_id }, body }
    }
}

impl From<Checkpoint> for Record {
    fn from(Checkpoint { name, position, body, revision: _ }: Checkpoint) -> Self {
        Self::Checkpoint(Place { name, position, body })
    }
}

impl From<Place> for Checkpoint {
    fn from(Place { name, position, body }: Place) -> Self {
        Self { name, revision: 1, position, body }
    }
}
