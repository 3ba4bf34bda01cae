//! `history`: one actor's state after each of its events.

use futures_util::{StreamExt, TryStreamExt};

use super::window::Window;
use crate::json::Node;
use crate::{Failure, Session, Status, Subcommand, readable};

/// Show how an actor changed, event by event
#[derive(clap::Args)]
pub(super) struct History {
    /// The actor's type
    actor: String,
    /// The actor's id
    id: String,
    #[command(flatten)]
    window: Window,
}

impl Subcommand for History {
    const NAME: &str = "history";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let mut history = session.runtime_for_reading().await?.history_json(&self.actor, &self.id);
        history = self.window.types.iter().fold(history, |history, name| history.of_type_named(name));
        history = self.window.since.iter().cloned().fold(history, ensue::History::since);
        history = self.window.until.iter().cloned().fold(history, ensue::History::until);

        // The first step is the state before any event.
        let (mut steps, mut last_shown) = (history.stream().take(self.window.limit().saturating_add(1)), Node::Null);
        while let Some(step) = session.stop().or(steps.try_next()).await?? {
            session.output.show(&step, |step| {
                let before = std::mem::replace(&mut last_shown, step["state"].clone());
                match &step["event"] {
                    Node::Null => readable::state(&self.actor, &self.id, &step),
                    event => readable::event(event) + &readable::changes(&before, &last_shown),
                }
            })?;
        }
        Ok(Status::Success)
    }
}
