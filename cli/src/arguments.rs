//! The command line.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueHint};

use crate::report::Format;
use crate::{breaking, diagram, fmt, new, schema};

/// Tools for Ensue's `.actor` files
#[derive(Parser)]
#[command(name = "ensue", version)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start a project with one actor, a scenario and a program that runs it
    New(new::Options),
    /// Show the compiler's errors and warnings
    Check {
        #[command(flatten)]
        inputs: Inputs,
        /// How to show them
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Rewrite files in the one style
    Fmt(fmt::Options),
    /// Find the changes that break stored data, callers or replayed state
    Breaking(breaking::Options),
    /// Print the Rust that `ensue::actors!` generates
    Expand(Inputs),
    /// Draw each actor's states, and the events between actors, in Mermaid
    Diagram(diagram::Options),
    /// Print a JSON Schema for commands, events, rejections and state
    Schema(schema::Options),
    /// Serve an editor over standard input and output
    Lsp {
        /// Some editors always pass this.
        #[arg(long, hide = true)]
        stdio: bool,
    },
    /// Print a script that completes these commands in a shell
    Completions {
        /// The shell that will read it
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub(crate) struct Inputs {
    /// Files, or folders to search for `.actor` files
    #[arg(value_name = "PATH", default_value = ".", value_hint = ValueHint::AnyPath)]
    pub(crate) paths: Vec<PathBuf>,
}
