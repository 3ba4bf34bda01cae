//! Notices that the database, its write-ahead log or that log's index is no longer the file that was opened.
//!
//! SQLite goes on writing to a file that has been removed, and reports each commit as durable. So the files are looked
//! up by name around every commit. They are never opened here, since closing one would drop SQLite's locks on it.

use std::fs::Metadata;
use std::io;
use std::iter::zip;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use sqlx::{ConnectOptions, Connection, Executor, SqliteConnection};
use tokio::time::Instant;

use super::{SqliteOptions, driver};
use crate::adapter::{StoreError, StoreErrorKind};
use crate::base::lock;
use crate::stores::sql::Result;

/// How long reads rely on the last check. A read costs too little to pay for one of its own.
const BETWEEN_READ_CHECKS: Duration = Duration::from_millis(10);

/// The files of each store that this process has open. SQLite shares a log's index among a process's connections, so
/// a store that is opened beside one with a stale index would be given that index too.
static IN_THIS_PROCESS: Mutex<Vec<Weak<Identities>>> = Mutex::new(Vec::new());

pub(super) struct Files {
    options: SqliteOptions,
    /// `None` while the store is closed, when SQLite itself removes the log and its index.
    open: Mutex<Option<Arc<OpenFiles>>>,
}

struct OpenFiles {
    paths: [PathBuf; 3],
    identities: Identities,
    found_in_place: Mutex<Option<Instant>>,
    keeper: tokio::sync::Mutex<Option<Keeper>>,
}

/// An idle connection. While it lasts, no process removes the log, and no inode number can be used again.
struct Keeper {
    connection: SqliteConnection,
    _listed_in_this_process: Arc<Identities>,
}

/// A device and an inode.
type Identity = (u64, u64);
/// Those of the database, the log and its index.
type Identities = [Identity; 3];

impl Files {
    pub fn new(options: SqliteOptions) -> Self {
        Self { options, open: Mutex::default() }
    }

    /// Fails unless each name still leads to the file that is open.
    pub async fn check(&self) -> Result<()> {
        self.check_unless_within(Duration::ZERO).await
    }

    /// Like [`Self::check`], but it may be a moment late.
    pub async fn check_for_read(&self) -> Result<()> {
        self.check_unless_within(BETWEEN_READ_CHECKS).await
    }

    async fn check_unless_within(&self, period: Duration) -> Result<()> {
        if self.options.only_reads {
            return Ok(());
        }
        let open = lock(&self.open).clone();
        let files = match open {
            Some(files) => files,
            None => {
                let opened = Arc::new(Box::pin(OpenFiles::open(&self.options)).await?);
                Arc::clone(lock(&self.open).get_or_insert(opened))
            }
        };
        if lock(&files.found_in_place).is_some_and(|time| time.elapsed() < period) {
            return Ok(());
        }
        let change = files.first_change();
        *lock(&files.found_in_place) = change.is_none().then(Instant::now);
        let Some(error) = change else { return Ok(()) };
        Box::pin(files.save_log()).await;
        Err(error)
    }

    /// Call it after the store's other connections have closed.
    pub async fn close(&self) {
        let Some(files) = lock(&self.open).take() else { return };
        let keeper = files.keeper.lock().await.take();
        if let Some(connection) = files.release(keeper) {
            let _ = connection.close().await;
        }
    }
}

impl OpenFiles {
    async fn open(options: &SqliteOptions) -> Result<Self> {
        let mut connection = options.connection().connect().await.map_err(driver::failure)?;
        // The first read opens the log and its index.
        connection.execute("SELECT count(*) FROM sqlite_schema").await.map_err(driver::failure)?;
        let identify_all = || -> io::Result<_> {
            let paths = [options.path.clone(), beside(&options.path, "-wal")?, beside(&options.path, "-shm")?];
            Ok(([identify(&paths[0])?, identify(&paths[1])?, identify(&paths[2])?], paths))
        };
        let (identities, paths) = identify_all().map_err(|error| options.cannot_open(error))?;

        let (listed, mut all) = (Arc::new(identities), lock(&IN_THIS_PROCESS));
        all.retain(|other| other.strong_count() > 0);
        if all.iter().filter_map(Weak::upgrade).any(|other| other[0] == identities[0] && *other != identities) {
            return Err(options.cannot_open("its side files were replaced while this process had it open; restart"));
        }
        all.push(Arc::downgrade(&listed));
        let keeper = Some(Keeper { connection, _listed_in_this_process: listed }).into();
        Ok(Self { paths, identities, found_in_place: Mutex::default(), keeper })
    }

    fn first_change(&self) -> Option<StoreError> {
        let (path, change) = zip(&self.paths, self.identities).find_map(|(path, opened)| match identify(path) {
            Ok(found) if found == opened => None,
            Ok(_) => Some((path, "was replaced".to_owned())),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Some((path, "was moved or removed".to_owned())),
            Err(error) => Some((path, format!("went out of reach ({error})"))),
        })?;
        let advice = "stop every process that uses the store, put the right files in place, and start again";
        let message = format!("`{}` {change} while the store was open; {advice}", path.display());
        Some(StoreError::new(StoreErrorKind::Unavailable, message))
    }

    fn is_any_replaced(&self) -> bool {
        zip(&self.paths, self.identities).any(|(path, opened)| identify(path).is_ok_and(|found| found != opened))
    }

    /// Copies the latest commits to the database, since the log may have been removed, or left behind by a move.
    async fn save_log(&self) {
        if let Some(keeper) = &mut *self.keeper.lock().await
            && !self.is_any_replaced()
        {
            let _tried_again_next_time = keeper.connection.execute("PRAGMA wal_checkpoint(PASSIVE)").await;
        }
    }

    /// The keeper's connection, if it is safe to close.
    ///
    /// The last connection to close copies the log, as it knows it, into the database, and removes the log by name.
    /// Once another process has made new files, that would destroy its commits. So the keeper is then left open.
    fn release(&self, keeper: Option<Keeper>) -> Option<SqliteConnection> {
        if self.is_any_replaced() {
            std::mem::forget(keeper);
            return None;
        }
        keeper.map(|keeper| keeper.connection)
    }
}

impl Drop for OpenFiles {
    fn drop(&mut self) {
        let keeper = self.keeper.get_mut().take();
        self.release(keeper);
    }
}

/// The size and time of a database that no process has open, and that is read without locks.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Closed(u64, SystemTime);

impl Closed {
    /// `None` if the write-ahead log holds anything, since the database alone may then lack commits.
    pub fn of(database: &Path) -> Option<Self> {
        let is_log_empty = match beside(database, "-wal").ok()?.metadata() {
            Ok(log) => log.len() == 0,
            Err(error) => error.kind() == io::ErrorKind::NotFound,
        };
        let file = database.metadata().ok().filter(|_| is_log_empty)?;
        Some(Self(file.len(), file.modified().ok()?))
    }

    /// Fails if a process has written to the database since, which may have torn what was read.
    pub fn check(&self, database: &Path) -> Result<()> {
        if Self::of(database).as_ref() == Some(self) {
            return Ok(());
        }
        let message = "another process began to write to the store while it was read without locks; try again";
        Err(StoreError::new(StoreErrorKind::Unavailable, message))
    }
}

/// The path of one of a database's side files. SQLite puts them beside the target of a symbolic link.
pub(super) fn beside(database: &Path, suffix: &str) -> io::Result<PathBuf> {
    let mut path = database.canonicalize()?.into_os_string();
    path.push(suffix);
    Ok(path.into())
}

fn identify(path: &Path) -> io::Result<Identity> {
    path.metadata().map(|file| identity(&file))
}

#[cfg(unix)]
fn identity(file: &Metadata) -> Identity {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

/// Windows does not let a file that SQLite has open be moved or replaced.
#[cfg(not(unix))]
fn identity(_: &Metadata) -> Identity {
    (0, 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_database_is_closed_only_until_it_or_its_log_is_written() {
        for written in ["store.db", "store.db-wal"] {
            let folder = tempfile::tempdir().unwrap();
            let database = folder.path().join("store.db");
            std::fs::write(&database, "").unwrap();
            let closed = Closed::of(&database).unwrap();
            closed.check(&database).unwrap();
            std::fs::write(folder.path().join(written), "a page").unwrap();
            assert!(closed.check(&database).unwrap_err().to_string().contains("try again"));
        }
    }

    #[cfg(unix)]
    #[tokio::test]
    async fn a_process_with_a_stale_log_index_cannot_open_the_store_again() {
        use crate::adapter::EventStore;
        use crate::stores::SqliteStore;
        let folder = tempfile::tempdir().unwrap();
        let [database, index] = ["store.db", "store.db-shm"].map(|name| folder.path().join(name));
        let store = SqliteStore::open(&database).await.unwrap();
        std::fs::remove_file(&index).unwrap();
        std::fs::write(&index, "").unwrap();
        store.close().await;
        assert!(SqliteStore::open(&database).await.unwrap_err().to_string().ends_with("restart"));
    }
}
