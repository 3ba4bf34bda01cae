//! A command line for any Ensue application.
//!
//! ```no_run
//! use ensue::Runtime;
//! use ensue_console::Console;
//!
//! fn main() -> std::process::ExitCode {
//!     let actors = Runtime::builder(); // and `.actor::<Account>()` for each type
//!     Console::new(actors).default_store("sqlite://bank.db").run()
//! }
//! ```
//!
//! The program then has `--store URL`, `--json`, help that describes its model, and the subcommands `handle`, `fetch`,
//! `history`, `events`, `find`, `batch`, `projections`, `rebuild`, `export`, `import`, `verify` and `cluster`. The
//! feature `serve` adds an HTTP API and a web inspector. Implement [`Subcommand`] to add another.

mod batch;
mod command_line;
mod console;
mod failure;
#[cfg(fuzzing)]
pub mod fuzzing;
mod help;
mod json;
mod lines;
mod meter;
mod output;
mod pairs;
mod readable;
#[cfg(feature = "serve")]
pub mod serve;
mod session;
mod settle;
mod setup;
mod standard_error;
mod stop;
mod subcommand;
mod subcommands;
mod text;

/// The argument parser, for a [`Subcommand`] to derive `clap::Args` with.
pub use clap;
pub use console::Console;
pub use failure::{Failure, Status};
pub use session::Session;
pub use setup::Setup;
pub use stop::StopSignal;
pub use subcommand::Subcommand;
