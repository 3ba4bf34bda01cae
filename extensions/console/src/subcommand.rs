//! How a subcommand plugs in, whether it is built in or comes from another crate.

use clap::{ArgMatches, Command};
use ensue::model::ActorModel;
use futures_util::future::BoxFuture;

use crate::{Failure, Session, Status};

/// A subcommand: its arguments, and what it does with them. Add one with [`Console::subcommand`](crate::Console).
///
/// ```
/// use ensue_console::{Failure, Session, Status, Subcommand, clap};
///
/// /// Count the actors of one type
/// #[derive(clap::Args)]
/// struct Census {
///     actor: String,
/// }
///
/// impl Subcommand for Census {
///     const NAME: &str = "census";
///
///     async fn run(self, session: &mut Session) -> Result<Status, Failure> {
///         let runtime = session.runtime().await?;
///         let count = session.stop().or(runtime.find_json(&self.actor, "{}").count()).await??;
///         session.print(&count, format_args!("{count} found"))?;
///         Ok(Status::Success)
///     }
/// }
/// ```
pub trait Subcommand: clap::Args + 'static {
    /// The word that selects it.
    const NAME: &str;

    /// Whether the application's projections, reactions and views run meanwhile. If they do, the console waits up to
    /// ten seconds afterwards for the reactions to finish.
    const RUNS_PROJECTIONS: bool = true;

    /// Does the work. The console reports a failure, and shuts the runtime down either way.
    ///
    /// A signal does not cancel it: whatever may take long goes through [`StopSignal`](crate::StopSignal).
    fn run(self, session: &mut Session) -> impl Future<Output = Result<Status, Failure>> + Send;

    /// Adjusts its help or its arguments to the model.
    fn describe(command: Command, model: &[ActorModel]) -> Command {
        let _ = model;
        command
    }
}

pub(crate) type Run = for<'a> fn(&ArgMatches, &'a mut Session) -> BoxFuture<'a, Result<Status, Failure>>;

/// A subcommand with its type erased.
pub(crate) struct Entry {
    pub(crate) name: &'static str,
    pub(crate) command: fn(&[ActorModel]) -> Command,
    pub(crate) run: Run,
    pub(crate) runs_projections: bool,
}

impl Entry {
    pub(crate) fn of<S: Subcommand>() -> Self {
        Self {
            name: S::NAME,
            runs_projections: S::RUNS_PROJECTIONS,
            command: |model| S::describe(S::augment_args(Command::new(S::NAME)), model),
            run: |arguments, session| match S::from_arg_matches(arguments) {
                Ok(subcommand) => Box::pin(subcommand.run(session)),
                Err(error) => Box::pin(std::future::ready(Err(Failure::usage(error.kind())))),
            },
        }
    }
}
