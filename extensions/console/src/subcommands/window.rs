//! The options that `events` and `history` share.

use ensue::Point;

#[derive(clap::Args)]
pub(super) struct Window {
    /// Only events of this type, as ACTOR.EVENT; may be repeated
    #[arg(long = "type", value_name = "TYPE")]
    pub(super) types: Vec<String>,
    /// Start after an event's id or cursor, or at a time such as 2026-12-31T23:59:00Z
    #[arg(long, value_name = "POINT")]
    pub(super) since: Option<Point>,
    /// End at an event or a time, which is included
    #[arg(long, value_name = "POINT")]
    pub(super) until: Option<Point>,
    /// Show at most this many events
    #[arg(long, value_name = "COUNT")]
    limit: Option<usize>,
}

impl Window {
    pub(super) fn limit(&self) -> usize {
        self.limit.unwrap_or(usize::MAX)
    }
}
