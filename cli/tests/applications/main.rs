//! What the command says, held against programs that cargo builds with the real runtime.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

mod edits;
mod probe;
mod schema;
#[cfg(unix)]
mod tutorial;
mod verdicts;
