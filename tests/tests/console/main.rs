//! The console, tested through real processes of `models-dsl` and `served`.

#![expect(clippy::unwrap_used, reason = "a test's helper that fails should fail the test")]

mod bad_input;
mod batch;
mod cluster;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod disk;
mod durability;
mod export;
#[cfg(unix)]
mod files;
mod import;
mod museum;
mod process;
mod program;
mod subcommands;
mod verify;
