//! The settings that the store's statements rely on, whatever the database's defaults are.
//!
//! A direct connection gets them once. A pooler may give each transaction another session, so behind one every
//! statement runs in a transaction that sets them again and leaves nothing behind.

use super::PostgresOptions;

/// Makes the current transaction wait for the disk, and keeps a stronger level if there is one.
///
/// It sets the level even to what it is already, since a reload could lower it between the statement and the commit.
pub(super) const DURABLE: &str =
    "set_config('synchronous_commit', coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), true)";

/// Lets the current transaction commit without waiting for the disk.
pub(super) const ASYNC_COMMIT: &str = "set_config('synchronous_commit', 'off', true)";

/// Under a stricter isolation, a commit would check its conditions against data from before it got the write lock.
pub(super) const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";

/// The server ends a session within 30 s of its client's vanishing.
const KEEPALIVES: &str = "SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4";

/// The SQL for one kind of connection.
pub(super) struct Setup {
    pub on_connect: String,
    pub on_begin: String,
}

impl Setup {
    pub fn for_reads(options: &PostgresOptions) -> Self {
        // PostgreSQL's JIT takes longer to compile a search than the search takes to run. A read that its caller gives
        // up on is hung up on, and the check, where the server has it, then stops the work.
        Self::new(options, |scope| {
            format!(
                "SET {scope} jit = off; SELECT set_config('client_connection_check_interval', '1s', {}) WHERE \
                 current_setting('client_connection_check_interval', true) = '0' AND version() LIKE '%linux%'",
                options.is_pooled(),
            )
        })
    }

    pub fn for_writes(options: &PostgresOptions) -> Self {
        // Plans are cached, so sequential scans are off: they suit a table only while it is small.
        let settings = [
            "default_transaction_isolation = 'read committed'",
            "statement_timeout = 0",
            "idle_in_transaction_session_timeout = '20s'",
            "plan_cache_mode = force_generic_plan",
            "enable_seqscan = off",
            "jit = off",
            &format!("lock_timeout = {}", options.lock_timeout.as_millis()),
        ];
        Self::new(options, |scope| settings.map(|setting| format!("SET {scope} {setting}")).join("; "))
    }

    fn new(options: &PostgresOptions, settings: impl Fn(&str) -> String) -> Self {
        if options.is_pooled() {
            Self { on_connect: String::new(), on_begin: format!("{BEGIN}; {}", settings("LOCAL")) }
        } else {
            Self { on_connect: format!("{KEEPALIVES}; {}", settings("SESSION")), on_begin: BEGIN.to_owned() }
        }
    }
}
