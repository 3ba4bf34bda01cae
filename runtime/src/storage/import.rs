//! Fills a store from an export, a page to a transaction. Each also writes a mark that says how far the file has been
//! stored, so the next run can tell whether its file is the same one, and carry on.

use std::io;

use serde::{Deserialize, Serialize};

use super::format::{self, Tally};
use super::records::Record;
use super::{Moved, PageSize, archive, length};
use crate::adapter::{Archive, Checkpoint, EventStore, Name, Rows};
use crate::{Error, ErrorKind, Result, follow};

/// No projection's name has a `/`.
const MARK: &str = "import/progress";

const NOT_EMPTY: &str = "the store is not empty, and an import replaces nothing; name a new file or schema";
const ANOTHER: &str =
    "the store holds part of another export; import that one again to finish it, or name a new file or schema";

#[derive(Default, Serialize, Deserialize)]
struct Mark {
    records: u64,
    sum: u64,
    done: bool,
}

impl Mark {
    async fn read(log: &dyn EventStore) -> Result<Option<(Checkpoint, Self)>> {
        let Some(checkpoint) = log.checkpoint(MARK).await? else { return Ok(None) };
        let damaged = |error| ErrorKind::Store.because(format!("the checkpoint `{MARK}` cannot be read: {error}"));
        let mark = serde_json::from_str(&checkpoint.body).map_err(damaged)?;
        Ok(Some((checkpoint, mark)))
    }

    fn after(tally: &Tally, revision: u64, done: bool) -> Checkpoint {
        let body = serde_json::to_string(&Self { records: tally.records(), sum: tally.sum, done }).unwrap_or_default();
        Checkpoint { name: MARK.to_owned(), revision: revision + 1, position: tally.position(), body }
    }
}

/// Part of a store would give wrong answers, and a write to it could never be joined with the rest.
pub(crate) async fn refuse_unfinished_import(log: &dyn EventStore) -> Result<()> {
    if log.archive().is_none() || Mark::read(log).await?.is_none_or(|(_, mark)| mark.done) {
        return Ok(());
    }
    Err(ErrorKind::Configuration.because("an import into this store is unfinished; run it again, with the whole file"))
}

struct Import<'a> {
    log: &'a dyn EventStore,
    archive: &'a dyn Archive,
    /// As an earlier run left it.
    earlier: Mark,
    tally: Tally,
    /// What has been read and not stored. Its length and its mark are those that the store has.
    rows: Rows,
}

pub(super) async fn import(
    log: &dyn EventStore,
    lines: impl Iterator<Item = io::Result<String>> + Send,
) -> Result<Moved> {
    let is_blank = |line: &io::Result<String>| line.as_ref().is_ok_and(|line| line.trim().is_empty());
    let mut lines = (1..).zip(lines).filter(|(_, line)| !is_blank(line)).map(|(number, line)| match line {
        Ok(line) => Ok((number, line)),
        Err(error) if error.kind() == io::ErrorKind::InvalidData => Err(invalid(format!("line {number}: {error}"))),
        Err(error) => Err(ErrorKind::Io.because(format!("cannot read the export: {error}"))),
    });
    let (_, header) = lines.next().ok_or_else(|| invalid("the file is empty".to_owned()))??;
    format::check_header(&header).map_err(|problem| invalid(format!("the file {problem}")))?;

    let mut import = Import::begin(log).await?;
    import.run(lines).await.map_err(|error| match error.kind() {
        ErrorKind::InvalidExport if import.rows.progress.revision > 0 && !import.earlier.done => {
            invalid(format!("{error}; the store keeps what came before, so run the import again with a sound file"))
        }
        _ => error,
    })?;
    Ok(Moved { resumed: import.earlier.records, ..import.tally.moved })
}

impl<'a> Import<'a> {
    async fn begin(log: &'a dyn EventStore) -> Result<Self> {
        let (archive, mark, length) = (archive(log)?, Mark::read(log).await?, length(log).await?);
        let is_new = mark.is_none();
        let none =
            || (Checkpoint { name: MARK.to_owned(), revision: 0, position: 0, body: String::new() }, Mark::default());
        let (stored, earlier) = mark.unwrap_or_else(none);
        if length != stored.position || (is_new && !archive.list_tenures((&Name::least(), 0), 1).await?.is_empty()) {
            return Err(ErrorKind::Configuration.because(NOT_EMPTY));
        }
        // A reaction that is running would take the imported events for new ones.
        if let Some(held) = archive.list_checkpoints().await?.iter().find(|it| !earlier.done && follow::is_held(it)) {
            return Err(ErrorKind::Configuration.because(format!(
                "a process runs `{}` on this store, or died doing so; stop it, or name a new file or schema",
                held.name
            )));
        }
        Ok(Self { log, archive, earlier, tally: Tally::default(), rows: Rows::new(length, stored) })
    }

    async fn run(&mut self, mut lines: impl Iterator<Item = Result<(u64, String)>> + Send) -> Result<()> {
        let (mut last, mut bytes) = (1, 0);
        loop {
            let cut = || invalid(format!("the file is cut short: it stops after line {last}, with no end line"));
            let (number, line) = lines.next().ok_or_else(cut)??;
            let record = self.tally.read(&line).map_err(|problem| invalid(format!("line {number} {problem}")))?;
            let (records, is_end) = (self.tally.records(), matches!(record, Record::End(_)));
            let is_stored = records <= self.earlier.records;
            let must_agree =
                records == self.earlier.records || (is_end && is_stored) || (self.earlier.done && !is_stored);
            if must_agree && self.tally.sum != self.earlier.sum {
                return Err(ErrorKind::Configuration.because(if self.earlier.done { NOT_EMPTY } else { ANOTHER }));
            }
            match record {
                Record::End(_) => break,
                // Each page replaces them all.
                Record::Checkpoint(checkpoint) => self.rows.checkpoints.push(checkpoint.into()),
                _ if is_stored => {}
                Record::Event(event) => self.rows.events.push(event.into()),
                Record::Name(tenure) => self.rows.tenures.push(tenure.into()),
                Record::Command(command) => self.rows.commands.push(command.into()),
            }
            (last, bytes) = (number, bytes + line.len());
            if bytes >= PageSize::BYTES || records.is_multiple_of(PageSize::MOST as u64) {
                bytes = 0;
                if is_stored { tokio::task::yield_now().await } else { self.store().await? }
            }
        }
        if let Some((number, _)) = lines.next().transpose()? {
            return Err(invalid(format!("line {number} follows the end line, and a file holds one export")));
        }
        if self.earlier.done {
            return Ok(());
        }
        self.store().await?;
        // Only this write waits for the disk, and it takes the others with it.
        let done = Mark::after(&self.tally, self.rows.progress.revision, true);
        if self.log.save_checkpoint(&done).await? { Ok(()) } else { Err(overtaken()) }
    }

    async fn store(&mut self) -> Result<()> {
        let progress = Mark::after(&self.tally, self.rows.progress.revision, false);
        let next =
            Rows { checkpoints: self.rows.checkpoints.clone(), ..Rows::new(progress.position, progress.clone()) };
        let rows = Rows { progress, ..std::mem::replace(&mut self.rows, next) };
        if self.archive.restore(&rows).await? { Ok(()) } else { Err(overtaken()) }
    }
}

fn invalid(message: String) -> Error {
    ErrorKind::InvalidExport.because(message)
}

fn overtaken() -> Error {
    ErrorKind::Busy.because("another process has written to the store during the import; stop it, and run this again")
}
