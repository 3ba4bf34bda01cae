//! Replicas, tested through their public interface.

#![expect(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

mod access;
mod bad_input;
mod damage;
mod gossip;
mod key_files;
mod merging;
mod mishaps;
mod old_backups;
mod signed_log;
mod simulation;
mod snapshots;
mod support;
mod transport;
