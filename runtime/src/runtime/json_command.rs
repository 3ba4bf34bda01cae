//! A command and its options as one JSON object, which is how the bus and the console's `batch` take them.

use super::{Runtime, Sending};
use crate::decide::{Options, Outcomes};
use crate::model::Members;

const KEYS: [&str; 8] =
    ["id", "topic", "command", "commandId", "correlationId", "causationId", "metadata", "expectedPartitionSequence"];

/// A command such as `{"id":"A-1","topic":"account.deposit","command":{"amount":5}}`.
#[derive(Debug)]
pub struct JsonCommand<'a> {
    pub(crate) id: String,
    topic: String,
    /// The text that was written, so that no number in it is rounded.
    pub payload: &'a str,
    pub(crate) options: Options,
}

impl<'a> JsonCommand<'a> {
    /// The error names the key that is wrong.
    pub fn read(members: &Members<'a>) -> Result<Self, String> {
        members.allow("handle", &KEYS)?;
        let options = Options {
            command_id: members.text("commandId")?,
            repeats_any_payload: false,
            correlation_id: members.text("correlationId")?,
            causation_id: members.text("causationId")?,
            metadata: members.optional("metadata", "an object of strings")?.unwrap_or_default(),
            sequence: members.count("expectedPartitionSequence")?,
        };
        let (id, topic) = (members.required("id")?, members.required("topic")?);
        Ok(Self { id, topic, payload: members.object("command"), options })
    }

    /// Sends it when awaited.
    pub fn send(self, runtime: &Runtime) -> Sending<Outcomes> {
        runtime.handle(self.id, &self.topic, self.payload).with(|options| *options = self.options)
    }
}
