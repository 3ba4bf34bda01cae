//! Fills a store from an export, a page to a transaction. Each also writes a record of how far the file has been
//! stored, so the next run can tell whether its file is the same one, and carry on.

use std::io::{BufReader, Read};

use super::format::Tally;
use super::import_progress::{ImportProgress, PROGRESS, written_during_import};
use super::records::Record;
use super::{Moved, archive, format, length, pages};
use crate::adapter::{Archive, Checkpoint, EventStore, Name, Rows};
use crate::base::{EXPORT_LINE_BYTES, Error, ErrorKind, Line, Lines, Result};

const NOT_EMPTY: &str = "the store is not empty, and an import replaces nothing; name a new file or schema";
const ANOTHER: &str =
    "the store holds part of another export; import that one again to finish it, or name a new file or schema";

struct Import<'a> {
    log: &'a dyn EventStore,
    archive: &'a dyn Archive,
    /// As an earlier run left it.
    earlier: ImportProgress,
    tally: Tally,
    /// What has been read and not stored. Its length and its progress are those that the store has.
    rows: Rows,
}

/// The lines that follow a good header and are not blank, trimmed and with their numbers.
pub(crate) fn after_header(export: impl Read + Send) -> Result<impl Iterator<Item = Result<(u64, String)>> + Send> {
    let unreadable = |error| ErrorKind::Io.because(format!("cannot read the export: {error}"));
    let mut input = Lines::new(BufReader::new(export), EXPORT_LINE_BYTES).map_err(unreadable)?;
    let mut lines = std::iter::from_fn(move || input.read_filled().transpose()).map(move |line| {
        let Line { number, text, .. } = line.map_err(unreadable)?;
        text.map(|text| (number, text)).map_err(|bad| match number {
            1 => invalid("the file is no export: it is not text; unpack it if it is compressed".into()),
            _ => invalid(format!("line {number}: {bad}")),
        })
    });
    let (_, header) = lines.next().ok_or_else(|| invalid("the file is empty".to_owned()))??;
    format::check_header(&header).map_err(|problem| invalid(format!("the file {problem}")))?;
    Ok(lines)
}

pub(crate) async fn import(
    log: &dyn EventStore,
    lines: impl Iterator<Item = Result<(u64, String)>> + Send,
    progress: impl FnMut(&Moved) + Send,
) -> Result<Moved> {
    let mut import = Import::begin(log).await?;
    import.run(lines, progress).await.map_err(|error| match error.kind() {
        ErrorKind::InvalidExport if !import.earlier.done => {
            invalid(format!("{error}; run the import again with a sound file, and it carries on"))
        }
        _ => error,
    })?;
    Ok(Moved { resumed: import.earlier.records, ..import.tally.moved })
}

impl<'a> Import<'a> {
    async fn begin(log: &'a dyn EventStore) -> Result<Self> {
        let (archive, mark, length) = (archive(log)?, ImportProgress::read(log).await?, length(log).await?);
        let none = || Checkpoint { name: PROGRESS.to_owned(), revision: 0, position: 0, body: String::new() };
        let (stored, mut earlier) =
            mark.unwrap_or_else(|| (none(), ImportProgress { done: true, ..ImportProgress::default() }));
        if length != stored.position && !earlier.done {
            return Err(written_during_import(stored.position));
        }
        // An import of nothing has left the store as good as new.
        let is_new = earlier.records == 0;
        if is_new {
            earlier = ImportProgress { sum: Tally::default().sum, ..ImportProgress::default() };
        }
        if length != stored.position || (is_new && !archive.list_tenures((&Name::least(), 0), 1).await?.is_empty()) {
            return Err(ErrorKind::Configuration.because(NOT_EMPTY));
        }
        // A reaction that is running would take the imported events for new ones.
        if let Some(held) =
            archive.list_checkpoints().await?.iter().find(|it| !earlier.done && crate::follow::is_held(it))
        {
            return Err(ErrorKind::Configuration.because(format!(
                "a process runs `{}` on this store, or died doing so; stop it, or name a new file or schema",
                held.name
            )));
        }
        Ok(Self { log, archive, earlier, tally: Tally::default(), rows: Rows::new(length, stored) })
    }

    async fn run(
        &mut self,
        mut lines: impl Iterator<Item = Result<(u64, String)>> + Send,
        mut progress: impl FnMut(&Moved) + Send,
    ) -> Result<()> {
        if self.earlier.records == 0 {
            // From here on no runtime starts, so none takes the store for imported if the file is bad.
            self.store().await?;
        }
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
            if bytes >= pages::BYTES || records.is_multiple_of(pages::ROWS as u64) {
                bytes = 0;
                if is_stored {
                    tokio::task::yield_now().await
                } else {
                    self.store().await?
                }
                progress(&self.tally.moved);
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
        let done = ImportProgress::after(&self.tally, self.rows.progress.revision, true);
        if self.log.save_checkpoint(&done).await? { Ok(()) } else { Err(overtaken(self.log).await) }
    }

    async fn store(&mut self) -> Result<()> {
        let progress = ImportProgress::after(&self.tally, self.rows.progress.revision, false);
        let next =
            Rows { checkpoints: self.rows.checkpoints.clone(), ..Rows::new(progress.position, progress.clone()) };
        let rows = Rows { progress, ..std::mem::replace(&mut self.rows, next) };
        if self.archive.restore(&rows).await? { Ok(()) } else { Err(overtaken(self.log).await) }
    }
}

fn invalid(message: String) -> Error {
    ErrorKind::InvalidExport.because(message)
}

async fn overtaken(log: &dyn EventStore) -> Error {
    match Import::begin(log).await {
        Ok(_) => ErrorKind::Busy.because("another import is writing to the store"),
        Err(error) => error,
    }
}
