//! Which servers a store may use. A standby lags, so what is read there may lack commits that were acknowledged.

use std::io;

use sqlx::{AssertSqlSafe, Executor, PgConnection, Row};

use crate::stores::settings::bad_value;
use crate::stores::sql::Result;

/// The values of libpq's `target_session_attrs`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Target {
    Any,
    Primary,
    Standby,
    PreferStandby,
    ReadWrite,
    ReadOnly,
}

/// The server process at the other end of a connection.
#[derive(Clone, Copy, Default)]
pub(super) struct Backend {
    pub pid: i32,
    pub is_standby: bool,
}

impl Target {
    pub fn parse(name: &str) -> Result<Self> {
        const NAMES: &str = "`primary`, `read-write`, `standby`, `prefer-standby`, `read-only` or `any`";
        Ok(match name {
            "any" => Self::Any,
            "primary" => Self::Primary,
            "standby" => Self::Standby,
            "prefer-standby" => Self::PreferStandby,
            "read-write" => Self::ReadWrite,
            "read-only" => Self::ReadOnly,
            _ => return Err(bad_value("target_session_attrs", name, NAMES)),
        })
    }

    pub fn allows_standby(self) -> bool {
        !matches!(self, Self::Primary | Self::ReadWrite)
    }

    /// Runs `setup`, and in the same round trip checks that the server is suitable.
    pub async fn check(self, db: &mut PgConnection, setup: &str) -> sqlx::Result<Backend> {
        let about = "SELECT pg_backend_pid(), pg_is_in_recovery(), current_setting('transaction_read_only') = 'on'";
        let rows = db.fetch_all(AssertSqlSafe(format!("{setup}; {about}"))).await?;
        let row = rows.last().ok_or(sqlx::Error::RowNotFound)?;
        let (pid, is_standby, is_read_only): (i32, bool, bool) = (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?);
        let objection = match self {
            Self::Primary | Self::ReadWrite if is_standby => {
                "it is a standby, which may lag; name the primary, or set `target_session_attrs=any` to read from it"
            }
            Self::ReadWrite if is_read_only => "it is read-only, and `target_session_attrs` is `read-write`",
            Self::Standby if !is_standby => "it is a primary, and `target_session_attrs` is `standby`",
            Self::ReadOnly if !is_read_only => "it accepts writes, and `target_session_attrs` is `read-only`",
            _ => return Ok(Backend { pid, is_standby }),
        };
        Err(io::Error::other(objection).into())
    }
}
