//! The eight guarantees under faults: a seeded simulation, and real processes that are killed.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

mod kills;
mod simulation;

ensue::actors!("depot.actor");
