//! The tests' throwaway PostgreSQL.

#[path = "../../tests/servers/src/postgres.rs"]
mod postgres;
#[path = "../../tests/servers/src/supervisor.rs"]
mod supervisor;

pub use postgres::Postgres;
