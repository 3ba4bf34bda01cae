//! Throwaway servers for tests. They listen on loopback, and end with the process that started them.

#![expect(clippy::expect_used, reason = "a test that cannot be set up should fail")]

mod nats;
mod postgres;
mod proxy;
mod redis;
mod supervisor;

pub use nats::Nats;
pub use postgres::Postgres;
pub use proxy::Proxy;
pub use redis::Redis;
