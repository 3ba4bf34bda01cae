//! `fetch`: one actor's state.

use ensue::{Fetching, Point, Runtime};
use serde_json::value::RawValue;

use crate::{Failure, Session, Status, Subcommand, readable};

/// Show an actor's state, now or in the past
#[derive(Debug, clap::Args)]
pub(crate) struct Fetch {
    /// The actor's type
    pub(crate) actor: String,
    /// The actor's id
    pub(crate) id: String,
    /// An event's id or cursor, or a time such as 2026-12-31T23:59:00Z
    #[arg(long, value_name = "POINT")]
    pub(crate) as_of: Option<Point>,
}

impl Fetch {
    pub(crate) fn fetch(&self, runtime: &Runtime) -> Fetching<RawValue> {
        self.as_of.iter().cloned().fold(runtime.fetch_json(&self.actor, &self.id), Fetching::as_of)
    }
}

impl Subcommand for Fetch {
    const NAME: &str = "fetch";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let runtime = session.runtime_for_reading().await?;
        let fetched = session.stop().or(self.fetch(&runtime)).await??;
        session.output.show(&fetched, |fetched| readable::state(&self.actor, &self.id, &fetched))?;
        Ok(Status::Success)
    }
}
