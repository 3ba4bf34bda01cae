//! What the command says, held against programs that cargo builds with the real runtime.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

mod edits;
#[path = "../../../tests/servers/src/folder.rs"]
#[expect(dead_code, reason = "the other test binary uses the rest")]
mod folder;
mod probe;
#[path = "../../../tests/servers/src/project.rs"]
mod project;
mod schema;
#[cfg(unix)]
mod tutorial;
mod verdicts;
