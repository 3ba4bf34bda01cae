//! The storage adapters, below the runtime.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

mod contract;
mod damage;
mod databases;
mod faulty;
#[cfg(feature = "servers")]
mod postgres;
mod processes;
#[cfg(feature = "servers")]
mod redis;
mod sqlite;
mod support;
mod upgrade;
