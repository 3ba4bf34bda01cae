//! Opens a copy and brings it up to date. One that is missing or damaged is rebuilt from the stream. One that holds
//! what the stream does not is refused untouched, since it may be all that is left of acknowledged events.

use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use ensue::adapter::{EventStore, StoreError, StoreErrorKind};
use ensue::stores::{SqliteOptions, SqliteStore};
use tokio::sync::{Mutex, Notify, SetOnce, watch};
use tokio::time::Instant;

use super::{Host, Stored, Tail};
use crate::failure::{Result, unavailable};
use crate::log::{Header, Known, Log, Reader};
use crate::meters;

impl Host {
    pub async fn open(log: &Arc<Log>, folder: &Path) -> Result<Self> {
        match Self::open_as_it_is(log, folder).await {
            Err((cause, true)) => {
                Self::set_aside(log, folder, &cause)?;
                Self::open_as_it_is(log, folder).await.map_err(|(cause, _)| cause)
            }
            opened => opened.map_err(|(cause, _)| cause),
        }
    }

    /// Moves a damaged copy out of the way, in place of any earlier one.
    pub fn set_aside(log: &Log, folder: &Path, cause: &StoreError) -> Result<()> {
        let aside = folder.with_extension("damaged");
        tracing::warn!(
            "rebuilding the copy of `{}`, and keeping the old as `{}`: {cause}",
            log.stream,
            aside.display()
        );
        meters::rebuilt(log.partition);
        let _usually_absent = fs::remove_dir_all(&aside);
        fs::rename(folder, aside).map_err(|error| cannot_write(folder, &error))
    }

    /// An error comes with whether the file is damaged.
    async fn open_as_it_is(log: &Arc<Log>, folder: &Path) -> Result<Self, (StoreError, bool)> {
        let local = |error: StoreError| {
            let is_damaged = error.kind() == StoreErrorKind::Unreadable;
            (error, is_damaged)
        };
        fs::create_dir_all(folder).map_err(|error| local(cannot_write(folder, &error)))?;
        let options = SqliteOptions::new(folder.join("copy.db")).lose_commits_on_power_failure();
        let store = SqliteStore::open_with(options).await.map_err(local)?;
        let (stored, length_at_start) = match Stored::of(&store).await {
            Ok(found) => found,
            Err(error) => {
                store.close().await;
                return Err(local(error));
            }
        };
        let mark = stored.mark;
        let host = Self {
            id: crate::token(),
            store,
            log: Arc::clone(log),
            length_at_start,
            tail: Mutex::new(Tail { reader: Reader::at(mark), moved: Instant::now(), last_event: None }),
            backlog: Default::default(),
            unstored_commands: Default::default(),
            stored: Mutex::new(stored),
            applied: watch::Sender::new(Known { sequence: mark.sequence, length: mark.length }),
            is_awaited: Notify::new(),
            retired: SetOnce::new(),
        };
        let Err(mut error) = host.join_the_stream().await else { return Ok(host) };
        if error.to_string() == host.lost_by_the_stream().to_string() {
            let advice = "it is of another cluster, or the stream has lost them; to go on without them, move away";
            error = StoreError::new(error.kind(), format!("{error}: {advice} `{}`", folder.display()));
        }
        host.store.close().await;
        Err((error, host.retired.get().is_some_and(|retirement| retirement.is_damaged)))
    }

    async fn join_the_stream(&self) -> Result<()> {
        let mut tail = self.tail.lock().await;
        let (mark, end) = (tail.reader.mark, self.end().await?);
        if mark.sequence > 0 {
            let marked = self.log.fetch(mark.sequence, mark.sequence).await?.concat();
            if !Header::take(&mut &marked[..]).is_ok_and(|header| header.token == mark.token) {
                return Err(self.lost_by_the_stream());
            }
        }
        if end - mark.sequence > 1000 {
            tracing::info!("applying {} messages of `{}`", end - mark.sequence, self.log.stream);
        }
        self.catch_up(&mut tail, end).await?;
        if self.length_at_start > tail.reader.mark.length { Err(self.lost_by_the_stream()) } else { Ok(()) }
    }
}

fn cannot_write(folder: &Path, error: &io::Error) -> StoreError {
    unavailable(format!("cannot write to `{}`: {error}", folder.display()))
}
