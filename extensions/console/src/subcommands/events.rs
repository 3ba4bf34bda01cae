//! `events`: the log, or a part of it.

use ensue::model::ActorModel;
use futures_util::{StreamExt, TryStreamExt};

use super::window::Window;
use crate::{Failure, Session, Status, Subcommand, help, pairs, readable};

/// List stored events
#[derive(clap::Args)]
pub(super) struct Events {
    /// Only the events of this actor type
    actor: Option<String>,
    /// Only those of the actor with this id
    id: Option<String>,
    #[command(flatten)]
    window: Window,
    /// A condition on the payload of one --type, written as for find; may be repeated
    #[arg(long = "where", value_name = "CONDITION")]
    conditions: Vec<String>,
    /// Start from the end of the log
    #[arg(long)]
    newest_first: bool,
}

impl Events {
    /// The event type and the criteria on its payload.
    fn criteria(&self, model: &[ActorModel]) -> Result<Option<(&str, String)>, Failure> {
        if self.conditions.is_empty() {
            return Ok(None);
        }
        let [event_type] = &self.window.types[..] else {
            return Err(Failure::usage("`--where` needs exactly one `--type`"));
        };
        let event = model.iter().flat_map(|actor| &actor.events).find(|event| event.name == *event_type);
        let criteria = pairs::criteria(&self.conditions, |path| pairs::leaf_type(&event?.fields, path))?;
        Ok(Some((event_type, criteria)))
    }
}

impl Subcommand for Events {
    const NAME: &str = "events";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let criteria = self.criteria(session.model())?;
        let mut events = session.runtime_for_reading().await?.events();
        events = match (&self.actor, &self.id) {
            (Some(actor), Some(id)) => events.of_id_named(actor, id),
            (Some(actor), None) => events.of_named(actor),
            (None, _) => events,
        };
        if let Some((event_type, criteria)) = criteria {
            events = events.matching_named(event_type, &criteria);
        }
        if self.newest_first {
            events = events.newest_first();
        }
        events = self.window.types.iter().fold(events, |events, name| events.of_type_named(name));
        events = self.window.since.iter().cloned().fold(events, ensue::Events::since);
        events = self.window.until.iter().cloned().fold(events, ensue::Events::until);

        let (mut events, mut is_empty) = (events.stream().take(self.window.limit()), true);
        while let Some(event) = session.stop().or(events.try_next()).await?? {
            session.output.show(&event, |event| readable::event(&event))?;
            is_empty = false;
        }
        if is_empty {
            session.output.remark("no events");
        }
        Ok(Status::Success)
    }

    fn describe(command: clap::Command, model: &[ActorModel]) -> clap::Command {
        command.after_help(help::events(model))
    }
}
