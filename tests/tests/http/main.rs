//! The HTTP API and the inspector, tested through real processes of `served` and, with `servers`, a real browser.

#![expect(clippy::unwrap_used, reason = "a test's helper that fails should fail the test")]

#[cfg(feature = "servers")]
mod browser;
mod clients;
mod cluster;
mod commands;
mod health;
#[cfg(feature = "servers")]
mod inspector;
mod mounted;
mod projections;
mod reads;
mod security;
mod server;
mod streams;
