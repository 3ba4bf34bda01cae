//! A command as its caller sent it, and the metadata that its events carry.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use ulid::Ulid;

use crate::actor::{AnyMessage, Route};
use crate::adapter::{CommandKey, Name};
use crate::base::{ErrorKind, EventId, Result, SystemId, limits};

pub(crate) struct Request {
    pub(crate) route: Arc<Route>,
    /// The addressee, as an actor of the type that declares the command.
    pub(crate) name: Name,
    pub(crate) message: Box<dyn AnyMessage>,
    pub(crate) options: Options,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Options {
    pub(crate) command_id: Option<String>,
    /// The id was derived by a reaction, which may compute another payload when it runs again.
    pub(crate) repeats_any_payload: bool,
    pub(crate) correlation_id: Option<String>,
    pub(crate) causation_id: Option<String>,
    pub(crate) metadata: BTreeMap<String, String>,
    /// The count of events that the partition must have.
    pub(crate) sequence: Option<u64>,
}

impl Options {
    pub(crate) fn check(&self) -> Result<()> {
        let ids = [
            ("the command id", &self.command_id),
            ("the correlation id", &self.correlation_id),
            ("the causation id", &self.causation_id),
        ];
        for (what, id) in ids {
            id.iter().try_for_each(|id| limits::check_id(what, id))?;
        }
        let (bytes, limit) =
            (self.metadata.iter().map(|(key, value)| key.len() + value.len()).sum::<usize>(), limits::METADATA_BYTES);
        if bytes > limit {
            return Err(
                ErrorKind::TooLarge.because(format!("the metadata has {bytes} bytes, and the limit is {limit}"))
            );
        }
        Ok(())
    }
}

impl Request {
    pub(crate) fn key(&self) -> Option<CommandKey> {
        let command_id = self.options.command_id.as_deref()?.into();
        Some(CommandKey { name: self.name.clone(), command_id })
    }

    /// The name under which each taker is addressed.
    pub(crate) fn addressees(&self) -> impl Iterator<Item = Name> {
        self.route
            .recipients()
            .map(|recipient| Name { actor: Arc::clone(&recipient.actor_type.name), id: Arc::clone(&self.name.id) })
    }
}

/// The stored form of `Envelope::meta`, which every event pays for. What can be derived is left out: the creator
/// defaults to the event's own actor, and the last two ids to the command's.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Origin<'a> {
    #[serde(rename = "by", skip_serializing_if = "Option::is_none")]
    pub(crate) created_by: Option<Cow<'a, str>>,
    #[serde(rename = "byId", skip_serializing_if = "Option::is_none")]
    pub(crate) created_by_id: Option<SystemId>,
    #[serde(rename = "vector", skip_serializing_if = "str::is_empty")]
    pub(crate) created_by_vector: Cow<'a, str>,
    #[serde(rename = "topic")]
    pub(crate) initiated_by: Cow<'a, str>,
    /// Left out where it is [`Origin::implied_command_id`].
    #[serde(rename = "command", skip_serializing_if = "str::is_empty")]
    pub(crate) initiated_by_id: Cow<'a, str>,
    #[serde(rename = "correlation", skip_serializing_if = "Option::is_none")]
    pub(crate) correlation_id: Option<Cow<'a, str>>,
    #[serde(rename = "causation", skip_serializing_if = "Option::is_none")]
    pub(crate) causation_id: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "has_no_entry")]
    pub(crate) metadata: Cow<'a, BTreeMap<String, String>>,
}

impl Origin<'_> {
    /// Reads the metadata of an event. One that is damaged reads as empty, and does not keep its event from being read.
    pub(crate) fn read(meta: &str, event: EventId) -> Self {
        let mut origin: Self = serde_json::from_str(meta).unwrap_or_default();
        if origin.initiated_by_id.is_empty() {
            origin.initiated_by_id = Self::implied_command_id(event).to_string().into();
        }
        origin
    }

    /// The id of a command that was sent without one: that of its first event, with the lower half inverted.
    pub(crate) fn implied_command_id(first_event: EventId) -> Ulid {
        Ulid(u128::from(first_event) ^ u128::from(u64::MAX))
    }
}

fn has_no_entry(metadata: &BTreeMap<String, String>) -> bool {
    metadata.is_empty()
}
