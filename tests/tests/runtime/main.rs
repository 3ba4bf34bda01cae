//! The runtime's guarantees, on every store.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[macro_use]
mod support;

mod adapters;
mod aggregation;
mod bounds;
mod commands;
mod concurrency;
#[cfg(feature = "servers")]
mod failovers;
mod faults;
mod going_back;
mod input;
#[cfg(target_os = "linux")]
mod memory;
mod names;
mod oracle;
mod probe;
mod projections;
mod reactions;
mod scenarios;
mod search;
mod snapshots;
mod spellings;
mod sql_projections;
mod streams;
mod subscriptions;
mod views;
mod warnings;

ensue::actors!("lab.actor");
ensue::actors!("fleet.actor");
ensue::actors!("club.actor");
