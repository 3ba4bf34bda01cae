//! Throwaway servers for tests. They listen on loopback, and end with the process that started them.

#![expect(clippy::expect_used, reason = "a test that cannot be set up should fail")]

mod postgres;
mod redis;
mod supervisor;

pub use postgres::Postgres;
pub use redis::Redis;
