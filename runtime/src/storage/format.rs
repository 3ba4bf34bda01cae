//! The export file: a header, one record a line, and an end line.
//!
//! Each line's sum covers the sum before it, so a line that is changed, lost, repeated or moved shows at once. It is
//! taken over the record as this file writes it, so the spacing and escapes of a line do not count.

use std::sync::Arc;

use serde::Deserialize;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Moved;
use super::records::{Command, End, Event, Holding, Place, Record};
use crate::adapter::{CommandKey, Name, Position};
use crate::limits::EXPORT_LINE_BYTES;
use crate::text::excerpt;
use crate::{ErrorKind, EventId, Result};

const FORMAT: &str = "ensue-export";
const VERSION: u64 = 1;

#[derive(Deserialize)]
struct Header {
    format: String,
    version: u64,
}

pub(super) fn header() -> String {
    format!("{{\"format\":\"{FORMAT}\",\"version\":{VERSION}}}\n")
}

/// The error continues a sentence about the file.
pub(super) fn check_header(line: &str) -> Result<(), String> {
    match serde_json::from_str(line) {
        Ok(Header { format, version: VERSION }) if format == FORMAT => Ok(()),
        Ok(Header { format, version }) if format == FORMAT => {
            Err(format!("has format {version}, and this release reads {VERSION}; use the release that wrote it"))
        }
        _ => Err(format!("is no export, which starts with `{}`, not `{}`", header().trim_end(), excerpt(line))),
    }
}

/// Not a flattened [`Record`], which serde would buffer.
#[derive(Deserialize)]
struct Line {
    event: Option<Event>,
    name: Option<Holding>,
    command: Option<Command>,
    checkpoint: Option<Place>,
    end: Option<End>,
    sum: String,
}

/// How far a file has been written or read.
#[derive(Clone, Default)]
pub(super) struct Tally {
    pub(super) moved: Moved,
    pub(super) sum: u64,
    pub(super) last_event: Option<(Position, EventId)>,
    pub(super) last_name: Option<(Name, Position)>,
    pub(super) last_command: Option<CommandKey>,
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
        let sum = xxh3_64_with_seed(json.as_bytes(), self.sum);
        let (start, ending) = (json.strip_suffix('}').unwrap_or_default(), format!(",\"sum\":\"{sum:016x}\"}}\n"));
        if start.len() + ending.len() > EXPORT_LINE_BYTES {
            let message = format!("`{}` needs a line of more than {EXPORT_LINE_BYTES} bytes", excerpt(start));
            return Err(ErrorKind::TooLarge.because(message));
        }
        page.extend([start, &ending]);
        self.count(record, sum);
        Ok(())
    }

    /// The error continues a sentence about the line.
    pub(super) fn read(&mut self, line: &str) -> Result<Record, String> {
        let damaged = |error: serde_json::Error| match error.is_eof() {
            true => "is cut short".to_owned(),
            false => format!("is damaged: {}", excerpt(&error.to_string().replace("at line 1 column", "at column"))),
        };
        let Line { event, name, command, checkpoint, end, sum: written } =
            serde_json::from_str(line).map_err(damaged)?;
        let record = (event.map(Record::Event).or(name.map(Record::Name)).or(command.map(Record::Command)))
            .or(checkpoint.map(Record::Checkpoint).or(end.map(Record::End)))
            .ok_or("is damaged: it holds no record")?;
        let sum = xxh3_64_with_seed(&serde_json::to_vec(&record).map_err(damaged)?, self.sum);
        if written != format!("{sum:016x}") {
            return Err("has the wrong sum, so it was changed, or a line before it was lost or repeated".to_owned());
        }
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
