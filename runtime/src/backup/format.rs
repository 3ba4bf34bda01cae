//! The export file: a header, one record a line, and an end line.
//!
//! Each line's sum covers the sum before it, so a line that is changed, lost, repeated or moved shows at once. It is
//! taken over the line's own bytes, so it does not depend on how any library writes JSON.

use std::sync::Arc;

use serde::Deserialize;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Moved;
use super::records::{Command, Record};
use crate::adapter::{CommandKey, Name, Position};
use crate::base::{EXPORT_LINE_BYTES, ErrorKind, EventId, Result, excerpt};

const FORMAT: &str = "ensue-export";
const VERSION: u64 = 1;

#[derive(Deserialize)]
struct Header {
    format: String,
    version: u64,
}

/// What parts a line from its sum.
const SUM: &str = ",\"sum\":\"";

/// The sum of a line that starts so, and the rest of the line.
fn seal(start: &str, before: u64) -> (u64, String) {
    let sum = xxh3_64_with_seed(start.as_bytes(), before);
    (sum, format!("{SUM}{sum:016x}\"}}"))
}

/// Its sum and its line.
pub(super) fn header() -> (u64, String) {
    let start = format!("{{\"format\":\"{FORMAT}\",\"version\":{VERSION}");
    let (sum, ending) = seal(&start, 0);
    (sum, start + &ending)
}

/// The error continues a sentence about the file.
pub(super) fn check_header(line: &str) -> Result<(), String> {
    match serde_json::from_str(line) {
        _ if line == header().1 => Ok(()),
        Ok(Header { format, version }) if format == FORMAT && version != VERSION => {
            Err(format!("has format {version}, and this release reads {VERSION}; use the release that wrote it"))
        }
        Ok(Header { format, .. }) if format == FORMAT => {
            Err("has been changed or reformatted, from its first line".to_owned())
        }
        _ if line.starts_with(&format!("{}\r", header().1)) => {
            Err("ends its lines with CR alone, not LF or CRLF".to_owned())
        }
        _ => Err(format!("is no export: it starts with `{}`", excerpt(line))),
    }
}

/// How far a file has been written or read.
#[derive(Clone)]
pub(super) struct Tally {
    pub(super) moved: Moved,
    pub(super) sum: u64,
    pub(super) last_event: Option<(Position, EventId)>,
    pub(super) last_name: Option<(Name, Position)>,
    pub(super) last_command: Option<CommandKey>,
}

impl Default for Tally {
    fn default() -> Self {
        Self { moved: Moved::default(), sum: header().0, last_event: None, last_name: None, last_command: None }
    }
}

impl Tally {
    pub(super) fn records(&self) -> u64 {
        let Moved { events, names, commands, checkpoints, .. } = self.moved;
        events + names + commands + checkpoints
    }

    pub(super) fn position(&self) -> Position {
        self.last_event.map_or(0, |(position, _)| position)
    }

    /// Adds a record's line to `page`.
    pub(super) fn write(&mut self, record: &Record, page: &mut String) -> Result<()> {
        let json = serde_json::to_string(record).map_err(|error| ErrorKind::Store.because(error.to_string()))?;
        let start = json.strip_suffix('}').unwrap_or_default();
        let (sum, ending) = seal(start, self.sum);
        if start.len() + ending.len() + "\r\n".len() > EXPORT_LINE_BYTES {
            let message = format!("`{}` needs a line of more than {EXPORT_LINE_BYTES} bytes", excerpt(start));
            return Err(ErrorKind::TooLarge.because(message));
        }
        page.extend([start, &ending, "\n"]);
        self.count(record, sum);
        Ok(())
    }

    /// The error continues a sentence about the line.
    pub(super) fn read(&mut self, line: &str) -> Result<Record, String> {
        let end = line
            .rfind(SUM)
            .filter(|_| line.ends_with('}'))
            .ok_or("is cut short or damaged: it does not end with its sum")?;
        let (start, written) = line.split_at(end);
        let (sum, ending) = seal(start, self.sum);
        if written != ending {
            return Err("has the wrong sum, so it was changed, or a line before it was lost or repeated".to_owned());
        }
        let record: Record = serde_json::from_str(&format!("{start}}}"))
            .map_err(|error| format!("holds no record: {}", excerpt(&error.to_string())))?;
        if let Record::Event(event) = &record {
            let is_next = (self.position() + 1..=i64::MAX.unsigned_abs()).contains(&event.position);
            let texts = [&*event.actor, &*event.actor_id, &*event.event_type, &*event.data, &*event.meta];
            if !is_next || texts.iter().any(|text| text.contains('\0')) {
                return Err("has an event that is out of order or holds U+0000".to_owned());
            }
        }
        self.count(&record, sum);
        Ok(record)
    }

    fn count(&mut self, record: &Record, sum: u64) {
        let name = |actor: &Arc<str>, id: &Arc<str>| Name { actor: Arc::clone(actor), id: Arc::clone(id) };
        match record {
            Record::Event(event) => {
                self.moved.events += 1;
                self.last_event = Some((event.position, event.id));
            }
            Record::Name(held) => {
                self.moved.names += 1;
                self.last_name = Some((name(&held.actor, &held.actor_id), held.taken_after));
            }
            Record::Command(Command { actor, actor_id, command_id, .. }) => {
                self.moved.commands += 1;
                self.last_command =
                    Some(CommandKey { name: name(actor, actor_id), command_id: Arc::clone(command_id) });
            }
            Record::Checkpoint(_) => self.moved.checkpoints += 1,
            Record::End(_) => return,
        }
        self.sum = sum;
    }
}
