//! The console, tested through real processes of `models-dsl`.

#![expect(clippy::unwrap_used, reason = "a test's helper that fails should fail the test")]

mod bad_input;
mod batch;
mod cluster;
mod durability;
mod process;
mod program;
mod subcommands;
