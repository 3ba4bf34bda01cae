//! The console, tested through real processes of `models-dsl` and `served`.

#![expect(clippy::unwrap_used, reason = "a test's helper that fails should fail the test")]

mod bad_input;
mod batch;
mod cluster;
mod durability;
mod export;
mod import;
mod museum;
mod process;
mod program;
mod subcommands;
mod verify;
