//! The life of the program: read the command line, run one subcommand, shut the runtime down.

use std::process::ExitCode;

use ensue::Builder;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::command_line::{CommandLine, StoreChoice};
use crate::output::Output;
use crate::setup::Step;
use crate::subcommand::Entry;
use crate::{Failure, Session, Setup, Status, StopSignal, Subcommand, standard_error, subcommands};

/// An application's `main`.
#[must_use = "a console does nothing until `run`"]
pub struct Console {
    builder: Builder,
    command_line: CommandLine,
}

impl Console {
    /// A console over the builder's actors, with its settings and dependencies.
    pub fn new(builder: Builder) -> Self {
        let (subcommands, schemes) = (subcommands::built_in(), builder.cluster_schemes());
        Self { builder, command_line: CommandLine { subcommands, schemes, ..CommandLine::default() } }
    }

    /// Sets the store to open when neither `--store` nor `ENSUE_STORE` names one. Without it, one of them must.
    pub fn default_store(mut self, url: impl Into<String>) -> Self {
        self.command_line.store = StoreChoice::Url(url.into());
        self
    }

    /// Runs on the adapters that the builder was given. There is then no `--store`.
    pub fn builder_store(mut self) -> Self {
        self.command_line.store = StoreChoice::Builder;
        self
    }

    /// Sets the first line of `--help`.
    pub fn about(mut self, about: &'static str) -> Self {
        self.command_line.about = Some(about);
        self
    }

    /// Adds `--version`.
    pub fn version(mut self, version: &'static str) -> Self {
        self.command_line.version = Some(version);
        self
    }

    /// Adds options that every subcommand takes, and that change the builder before the store is opened.
    pub fn setup<S: Setup>(mut self) -> Self {
        self.command_line.setup.push(Step::of::<S>());
        self
    }

    /// Adds a subcommand, in place of any other of that name.
    pub fn subcommand<S: Subcommand>(mut self) -> Self {
        self.command_line.subcommands.retain(|entry| entry.name != S::NAME);
        self.command_line.subcommands.push(Entry::of::<S>());
        self
    }

    /// Adds a subcommand that also runs when the command line names none.
    pub fn default_subcommand<S: Subcommand>(mut self) -> Self {
        self.command_line.default_subcommand = Some(S::NAME);
        self.subcommand::<S>()
    }

    /// Does what the process's arguments say, on a Tokio runtime of its own.
    #[must_use = "return this from `main`"]
    pub fn run(self) -> ExitCode {
        let tokio = match tokio::runtime::Handle::try_current() {
            Ok(_) => Err(Failure::new("configuration", "a Tokio runtime is already running; call `run_async`")),
            Err(_) => tokio::runtime::Runtime::new().map_err(|error| Failure::io("start Tokio", &error)),
        };
        match tokio {
            Ok(tokio) => {
                let code = tokio.block_on(self.run_async());
                // Dropping it would wait for a thread that reads standard input.
                tokio.shutdown_background();
                code
            }
            Err(failure) => Output::new(false).report(&failure),
        }
    }

    /// [`Console::run`] on the application's Tokio runtime, which needs its timer and I/O on.
    ///
    /// The console takes over Ctrl-C and SIGTERM for good. It installs a `tracing` subscriber unless there is one.
    #[must_use = "return this from `main`"]
    pub async fn run_async(self) -> ExitCode {
        let code = self.run_subcommand().await;
        standard_error::flush();
        code
    }

    async fn run_subcommand(self) -> ExitCode {
        let model = self.builder.model();
        let invocation = match self.command_line.parse(&model, std::env::args_os().collect()) {
            Ok(invocation) => invocation,
            Err(status) => return status.into(),
        };
        log_to_standard_error();
        let output = Output::new(invocation.json);
        let stop = match StopSignal::on_signals() {
            Ok(stop) => stop,
            Err(error) => return output.report(&Failure::io("listen for signals", &error)),
        };
        let builder = if invocation.runs_projections { self.builder } else { self.builder.run_projections(false) };
        let (steps, shared) = (self.command_line.setup, invocation.shared);
        let prepare = Box::new(move |store: Option<&str>| {
            steps.iter().try_fold(builder, |builder, step| (step.apply)(&shared, builder, store))
        });
        let mut session = Session::new(prepare, invocation.store, model, output, stop);
        let ended: Result<Status, Failure> = (invocation.run)(&invocation.arguments, &mut session).await;
        if invocation.runs_projections && ended.is_ok() {
            session.settle().await;
        }
        session.shut_down().await;
        ended.map_or_else(|failure| output.report(&failure), ExitCode::from)
    }
}

fn log_to_standard_error() {
    let asked = std::env::var("RUST_LOG").ok().filter(|filter| !filter.is_empty());
    let filter = asked.and_then(|filter| filter.parse().ok());
    let filter = filter.unwrap_or_else(|| Targets::new().with_default(LevelFilter::WARN));
    let lines = tracing_subscriber::fmt::layer().with_writer(|| standard_error::Log).log_internal_errors(false);
    let _the_application_may_have_one = tracing_subscriber::registry().with(lines).with(filter).try_init();
}
