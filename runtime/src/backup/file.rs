//! An export on disk, which has its name only once it is whole, and which the next run carries on with until then.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use super::export::Export;
use super::format::Tally;
use super::records::Record;
use super::{Moved, format, pages};
use crate::adapter::{EventStore, Position};
use crate::base::{EXPORT_LINE_BYTES, Error, ErrorKind, Result};

pub(crate) async fn export(
    log: &dyn EventStore,
    path: &Path,
    mut progress: impl FnMut(&Moved) + Send,
) -> Result<Moved> {
    if path.symlink_metadata().is_ok() || path.file_name().is_none() {
        let message = format!("`{}` is there already, and an export replaces nothing; name a new file", path.display());
        return Err(ErrorKind::Configuration.because(message));
    }
    let (mut export, partial) = (Export::begin(log).await?, path.with_added_extension("partial"));
    let failed = |error| cannot_use(&partial, &error);
    let mut file =
        File::options().read(true).write(true).create(true).truncate(false).open(&partial).map_err(failed)?;
    // A file system that has no locks is no reason to refuse.
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        return Err(ErrorKind::Busy.because(format!("another export is writing `{}`", partial.display())));
    }

    let mut kept = usable_start(&file, &partial, export.end, &mut progress).await?;
    if let Some((position, id)) = kept.tally.last_event
        && (position > export.end || log.position_of(id).await? != Some(position))
    {
        // It is of another store.
        kept = Kept::default();
    }
    file.set_len(kept.bytes).and_then(|()| file.seek(SeekFrom::End(0))).map_err(failed)?;
    let written = export.write(kept.tally, &mut file, progress).await;
    if export.has_met_damage {
        // The lines written so far may be damaged too, and a run after a restore would keep them.
        fs::remove_file(&partial).map_err(failed)?;
    }
    let moved = written?;
    file.sync_all().and_then(|()| fs::rename(&partial, path)).map_err(failed)?;
    if cfg!(unix) {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        File::open(folder).and_then(|folder| folder.sync_all()).map_err(|error| cannot_use(folder, &error))?;
    }
    Ok(moved)
}

#[derive(Default)]
struct Kept {
    bytes: u64,
    tally: Tally,
}

/// The sound lines that an unfinished file starts with, as far as they still hold for a log of this length.
///
/// The file's events always hold, and its checkpoints never do. Names and command ids hold unless the log has grown.
async fn usable_start(
    file: &File,
    path: &Path,
    end: Position,
    progress: &mut (impl FnMut(&Moved) + Send),
) -> Result<Kept> {
    let (mut reader, mut kept) = (BufReader::new(file), Kept::default());
    let mut next_line = || {
        let mut line = Vec::new();
        let read = reader.by_ref().take(EXPORT_LINE_BYTES as u64).read_until(b'\n', &mut line);
        read.map_err(|error| cannot_use(path, &error))?;
        Ok::<_, Error>(line)
    };
    let header = next_line()?;
    // A power cut may leave zeros.
    if format::header().1.as_bytes().starts_with(&header) || header.iter().all(|byte| *byte == 0) {
        return Ok(kept);
    }
    format::check_header(String::from_utf8_lossy(&header).trim_end()).map_err(|problem| {
        ErrorKind::InvalidExport.because(format!("`{}` is in the way, and {problem}", path.display()))
    })?;
    let (mut bytes, mut tally) = (header.len() as u64, Tally::default());
    while let Some(line) = String::from_utf8(next_line()?).ok().filter(|line| line.ends_with('\n')) {
        match tally.read(line.trim_end()) {
            Ok(Record::Event(_)) => {}
            Ok(Record::Name(_) | Record::Command(_)) if tally.position() == end && end > 0 => {}
            _ => break,
        }
        bytes += line.len() as u64;
        kept = Kept { bytes, tally: tally.clone() };
        if tally.records().is_multiple_of(pages::ROWS as u64) {
            progress(&Moved { events_left: end.saturating_sub(tally.position()), ..tally.moved });
            tokio::task::yield_now().await;
        }
    }
    Ok(kept)
}

fn cannot_use(path: &Path, error: &io::Error) -> Error {
    ErrorKind::Io.because(format!("cannot write `{}`: {error}", path.display()))
}
