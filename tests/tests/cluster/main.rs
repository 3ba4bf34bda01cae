//! A runtime over several partitions and nodes, and on a message bus, all inside one process.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod agreement;
mod bus;
mod followers;
mod forwarding;
mod placement;
mod reads;
mod seams;
mod support;

ensue::actors!("yard.actor");
