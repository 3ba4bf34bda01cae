//! `batch`: requests on standard input, replies on standard output.
//!
//! Requests run one at a time. Commands in flight together may commit in any order, and a conflict with another process
//! reorders even those for one actor, so only this keeps the log in the order of the lines.

use std::io;

use tokio::sync::mpsc;

use crate::batch::{Progress, answer};
use crate::failure::ErrorReply;
use crate::lines::{self, Line, lines_of};
use crate::output::{write_json, write_json_text};
use crate::{Failure, Session, Status, Subcommand};

/// Lines that are read before their turn. With the limit on a line, this bounds memory.
const READ_AHEAD: usize = 8;

const EXAMPLES: &str = r#"Requests:
  {"op":"handle","id":"A-1","topic":"account.deposit","command":{"amount":5},"commandId":"optional"}
  {"op":"fetch","actor":"account","id":"A-1"}
  {"op":"find","actor":"account","criteria":{"balance":{"gt":100}}}

A bad line gets an error reply, the run goes on, and the exit status is 1."#;

/// Answer JSON requests from standard input, one a line
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Batch {}

impl Subcommand for Batch {
    const NAME: &str = "batch";

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let runtime = session.runtime().await?;
        let (mut lines, mut progress, mut status) = (read_ahead()?, Progress::new(), Status::Success);
        let mut last_answered = 0;
        loop {
            let line = match session.stop().or(lines.recv()).await {
                Ok(Some(line)) => line.map_err(lines::unreadable)?,
                Ok(None) => return Ok(status),
                Err(stopped) => {
                    drop(progress);
                    session.output.remark(&format!("stopped; no request after line {last_answered} was run"));
                    return Err(stopped);
                }
            };
            let (number, end) = (line.number, line.end);
            let reply = answer(line, &runtime).await;
            progress.advance(end, reply.is_err());
            match reply {
                Ok(json) => write_json_text(json)?,
                Err(failure) => {
                    write_json(&ErrorReply { error: &failure })?;
                    status = Status::Failed;
                }
            }
            last_answered = number;
        }
    }
}

/// The lines that are not blank, read on a thread of their own, which may stay blocked when the program ends.
fn read_ahead() -> Result<mpsc::Receiver<io::Result<Line>>, Failure> {
    let (sender, receiver) = mpsc::channel(READ_AHEAD);
    let reader = std::thread::Builder::new().spawn(move || {
        let forwarded = lines_of(io::stdin().lock()).and_then(|mut lines| {
            while let Some(line) = lines.read_filled()? {
                if sender.blocking_send(Ok(line)).is_err() {
                    break;
                }
            }
            Ok(())
        });
        if let Err(error) = forwarded {
            let _the_batch_may_be_over = sender.blocking_send(Err(error));
        }
    });
    reader.map(|_detached| receiver).map_err(lines::unreadable)
}
