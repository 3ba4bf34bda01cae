//! The metadata that says which command and actor produced an event.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use ulid::Ulid;

use crate::base::{EventId, SystemId};

/// The stored form of `Envelope::meta`, which is stored with every event. To save space, the creator is left out
/// when it is the event's own actor, and the correlation and causation ids when they are the command's id.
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
