//! `verify`.

use std::sync::Mutex;

use ensue::__private::extension::lock;
use ensue::storage::{Difference, Verified};
use serde_json::json;

use crate::meter::Meter;
use crate::text::counted;
use crate::{Failure, Session, Status, Subcommand};

/// Replay the log, and compare the snapshots, indexes and ids with it
#[derive(clap::Args)]
#[command(after_help = "It changes nothing, and the store may be in use. The exit status is 1 if anything differs.")]
pub(super) struct Verify {}

impl Subcommand for Verify {
    const NAME: &str = "verify";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let storage = session.storage()?;
        let (session, meter) = (&*session, Mutex::new(Meter::default()));
        let found = |difference: Difference| {
            lock(&meter).clear();
            let Difference { part, message, remedy, .. } = &difference;
            let lines = [format!("{part}: {message}"), format!("  to mend it: {remedy}")];
            let _the_summary_fails_too = session.print_lines(&json!({ "difference": difference }), lines);
        };
        let progress = |&Verified { events, actors, .. }: &Verified| {
            let counts = format!("{}, {}", counted(events, "event"), counted(actors, "actor"));
            lock(&meter).show(events, (0, None), format_args!("verifying: {counts}"));
        };
        let verified = session.stop().or(storage.verify(found, progress)).await;
        lock(&meter).clear();
        let verified = verified??;
        session.print(&verified, summary(&verified))?;
        if verified.unknown_actors > 0 {
            let unknown = counted(verified.unknown_actors, "actor");
            session.output.remark(&format!("{unknown} of a type that this program lacks could not be replayed"));
        }
        Ok(if verified.differences == 0 { Status::Success } else { Status::Failed })
    }
}

fn summary(verified: &Verified) -> String {
    let found = if verified.differences == 0 {
        "no difference".to_owned()
    } else {
        counted(verified.differences, "difference")
    };
    let (events, actors) = (counted(verified.events, "event"), counted(verified.actors, "actor"));
    let (snapshots, indexed) = (counted(verified.snapshots, "snapshot"), counted(verified.indexed, "index record"));
    format!("{found} in {events}, {actors}, {snapshots} and {indexed}")
}
