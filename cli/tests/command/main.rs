//! The `ensue` binary, as a user, a script and an editor run it.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

mod breaking;
mod check;
mod editor;
mod fmt;
#[path = "../../../tests/servers/src/folder.rs"]
mod folder;
mod layouts;
mod lsp;
mod new;
mod outputs;
