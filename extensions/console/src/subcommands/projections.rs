//! `projections`, `rebuild` and `resume`.

use std::time::Duration;

use ensue::follow::{self, Role};
use ensue::{Cursor, ErrorKind};
use serde_json::json;

use crate::{Failure, Session, Status, Subcommand};

/// How often a rebuild looks for a failure.
const CHECK: Duration = Duration::from_millis(500);
/// Failures in a row after which a rebuild stops waiting.
const ATTEMPTS: u32 = 3;

/// Show how far each projection and reaction has come
#[derive(clap::Args)]
pub(super) struct Projections {}

impl Subcommand for Projections {
    const NAME: &str = "projections";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let runtime = session.runtime_for_reading().await?;
        let all = session.stop().or(runtime.projections()).await??;
        let (views, stored): (Vec<_>, Vec<_>) = all.iter().partition(|status| status.role == Role::View);
        let width = stored.iter().map(|status| status.name.chars().count()).max().unwrap_or_default();
        for status in &stored {
            let role = match status.role {
                Role::Reaction => "reaction",
                Role::Publisher => "publisher",
                _ => "projection",
            };
            session.print(status, format_args!("{:width$}  {role:10}  {}", status.name, standing(status)))?;
        }
        for view in views {
            session.output.remark(&format!("`{}` is a view, which each process keeps for itself", view.name));
        }
        if all.is_empty() {
            session.output.remark("no projections");
        }
        Ok(Status::Success)
    }
}

fn standing(status: &follow::Status) -> String {
    let lag = if status.lag == 0 { "up to date".to_owned() } else { format!("{} behind", status.lag) };
    let runner = status.node.as_ref().map_or("not running".to_owned(), |node| format!("on {node}"));
    let failure = status.failure.as_ref().map(|failure| format!("; it fails {}", failure.message));
    format!("{lag}, {runner}{}", failure.unwrap_or_default())
}

/// Build a projection again from the start of the log
#[derive(clap::Args)]
pub(super) struct Rebuild {
    /// The projection's name
    name: String,
}

impl Subcommand for Rebuild {
    const NAME: &str = "rebuild";

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let (runtime, name) = (session.runtime().await?, self.name);
        runtime.rebuild(&name).await?;
        let end = runtime.cursor().await?;
        while let Err(error) = session.stop().or(runtime.wait_for(&name, &end, CHECK)).await? {
            if error.kind() != ErrorKind::Busy {
                return Err(error.into());
            }
            let status = runtime.projections().await?.into_iter().find(|status| status.name == name);
            if let Some(failure) = status.and_then(|status| status.failure).filter(|it| it.attempts >= ATTEMPTS) {
                return Err(Failure::new("projection_failed", format_args!("`{name}` fails {}", failure.message)));
            }
        }
        session.print(&json!({ "name": name, "cursor": end }), format_args!("rebuilt {name}"))?;
        Ok(Status::Success)
    }
}

/// Let a reaction go on that stopped because the log lost events
#[derive(clap::Args)]
pub(super) struct Resume {
    /// The name of the reaction or publisher
    name: String,
    /// Go on after this cursor, instead of from its checkpoint
    #[arg(long, value_name = "CURSOR")]
    after: Option<Cursor>,
}

impl Subcommand for Resume {
    const NAME: &str = "resume";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        session.runtime().await?.resume(&self.name, self.after).await?;
        session.print(&json!({ "name": self.name }), format_args!("resumed {}", self.name))?;
        Ok(Status::Success)
    }
}
