//! A command as its caller sent it.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::actor::{AnyMessage, Route};
use crate::adapter::{CommandKey, Name};
use crate::base::{Error, ErrorKind, Fault, Result, guard, limits};

pub(crate) struct Request {
    pub(crate) route: Arc<Route>,
    /// The addressee, as an actor of the type that declares the command.
    pub(crate) name: Name,
    pub(crate) message: Box<dyn AnyMessage>,
    pub(crate) options: Options,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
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
    fn check(&self) -> Result<()> {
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
    /// Refuses a command that a handler sends, or whose options are past a limit.
    pub(crate) fn check(&self) -> Result<()> {
        if guard::is_deciding() {
            return Err(ErrorKind::NestedSend.because(format!(
                "a handler sent `{}`; it must emit an event to the other actor instead, or leave this to a reaction",
                self.route.topic()
            )));
        }
        self.options.check()
    }

    pub(crate) fn key(&self) -> Option<CommandKey> {
        let command_id = self.options.command_id.as_deref()?.into();
        Some(CommandKey { name: self.name.clone(), command_id })
    }

    pub(crate) fn failure(&self, fault: &Fault) -> Error {
        ErrorKind::HandlerFailed.because(format!("`{}` failed on {}: {fault}", self.route.topic(), self.name))
    }

    /// The name under which each recipient is addressed.
    pub(crate) fn addressees(&self) -> impl Iterator<Item = Name> {
        self.route
            .recipients()
            .map(|recipient| Name { actor: Arc::clone(&recipient.actor_type.name), id: Arc::clone(&self.name.id) })
    }
}
