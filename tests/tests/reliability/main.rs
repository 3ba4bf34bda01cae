//! The eight guarantees under faults: a seeded simulation, and real processes that are killed.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../../src/cache.rs"]
mod cache;
mod kills;
#[path = "../../src/naive.rs"]
mod naive;
mod simulation;

ensue::actors!("depot.actor");
