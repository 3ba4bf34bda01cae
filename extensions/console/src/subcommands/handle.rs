//! `handle`: sends one command.

use std::io;

use ensue::model::ActorModel;
use ensue::{Handled, Outcomes, Runtime, Sending};

use crate::{Failure, Session, Status, Subcommand, help, lines, pairs, readable};

/// Send a command to an actor
#[derive(clap::Args)]
pub(super) struct Handle {
    #[command(flatten)]
    envelope: Envelope,
    /// field=value pairs, one JSON object, or - for JSON on standard input
    payload: Vec<String>,
}

// All of a command but its payload. A doc comment here would replace the subcommand's in the help.
#[derive(Debug, clap::Args)]
pub(crate) struct Envelope {
    /// The actor's id
    pub(crate) id: String,
    /// The command's topic, as ACTOR.COMMAND
    pub(crate) topic: String,
    /// Apply the command once, however often it is sent with this id
    #[arg(long, value_name = "ID")]
    pub(crate) command_id: Option<String>,
    /// Tie the events to a wider conversation
    #[arg(long, value_name = "ID")]
    pub(crate) correlation_id: Option<String>,
    /// Name what caused the command
    #[arg(long, value_name = "ID")]
    pub(crate) causation_id: Option<String>,
    /// Add an entry to the events' metadata
    #[arg(long, value_name = "KEY=VALUE", value_parser = entry)]
    pub(crate) metadata: Vec<(String, String)>,
    /// Fail unless the actor's partition has exactly this many events
    #[arg(long, value_name = "COUNT")]
    pub(crate) expected_partition_sequence: Option<u64>,
}

fn entry(word: &str) -> Result<(String, String), &'static str> {
    word.split_once('=').map(|(key, value)| (key.to_owned(), value.to_owned())).ok_or("expected KEY=VALUE")
}

impl Envelope {
    pub(crate) fn send(self, runtime: &Runtime, payload: &str) -> Sending<Outcomes> {
        let mut sending = runtime.handle(self.id, &self.topic, payload);
        sending = self.command_id.into_iter().fold(sending, Sending::command_id);
        sending = self.correlation_id.into_iter().fold(sending, Sending::correlation_id);
        sending = self.causation_id.into_iter().fold(sending, Sending::causation_id);
        sending = self.expected_partition_sequence.into_iter().fold(sending, Sending::expect_partition_sequence);
        self.metadata.into_iter().fold(sending, |sending, (key, value)| sending.metadata(key, value))
    }
}

impl Handle {
    async fn payload(&self, session: &Session) -> Result<String, Failure> {
        if self.payload == ["-"] {
            let reading = tokio::task::spawn_blocking(|| lines::read_payload(io::stdin().lock()));
            return session.stop().or(reading).await?.map_err(|error| lines::unreadable(error.into()))?;
        }
        let mut commands = session.model().iter().flat_map(|actor| &actor.commands);
        match commands.find(|command| command.name == self.envelope.topic) {
            Some(command) => pairs::payload(&self.payload, &command.fields),
            // The topic is the first mistake, and the runtime will suggest the right one.
            None => Ok("{}".to_owned()),
        }
    }
}

impl Subcommand for Handle {
    const NAME: &str = "handle";

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let (payload, id) = (self.payload(session).await?, self.envelope.id.clone());
        let outcomes = self.envelope.send(&session.runtime().await?, &payload).await?;
        let shown = session.output.show(&outcomes, |reply| {
            reply["results"].items().iter().map(|result| readable::outcome(result, &id)).collect()
        });
        // The status tells what became of the command, even when that could not be printed.
        if let Err(failure) = shown {
            let _status = session.output.report(&failure);
        }
        Ok(if outcomes.results().iter().any(Handled::is_accepted) { Status::Success } else { Status::Refused })
    }

    fn describe(command: clap::Command, model: &[ActorModel]) -> clap::Command {
        command.after_help(help::actors(model))
    }
}
