//! The tests' throwaway PostgreSQL.

#[path = "../../tests/src/servers/postgres.rs"]
mod postgres;
#[path = "../../tests/src/servers/supervisor.rs"]
mod supervisor;

pub use postgres::Postgres;
