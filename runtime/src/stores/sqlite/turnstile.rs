//! Makes the writers of different processes take turns.
//!
//! A writer that finds SQLite locked sleeps and retries, so a process that commits without a pause would always win. So
//! each writer locks a side file while it waits for the database, and the one that has just committed must wait too.

use std::fs::{File, Metadata, TryLockError};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::files::beside;

/// Where the file cannot be opened or locked, only fairness is lost.
pub(super) struct Turnstile(Option<Arc<File>>);

/// Keeps other writers back until it is dropped.
pub(super) struct TurnstileGuard(Option<Arc<File>>);

impl Turnstile {
    pub fn beside(database: &Path) -> Self {
        let file = open(database).inspect_err(|error| {
            tracing::warn!(
                "cannot open `{}-turn`: {error}; processes cannot take fair turns at writing until it has the owner \
                 and mode of the database",
                database.display()
            );
        });
        Self(file.ok().map(Arc::new))
    }

    /// Locks the file, or returns `None` at the deadline.
    pub async fn enter(&self, deadline: Instant) -> Option<TurnstileGuard> {
        while let Some(Err(TryLockError::WouldBlock)) = self.0.as_deref().map(File::try_lock) {
            if Instant::now() >= deadline {
                return None;
            }
            sleep(Duration::from_micros(500)).await;
        }
        Some(TurnstileGuard(self.0.clone()))
    }
}

impl Drop for TurnstileGuard {
    fn drop(&mut self) {
        let _ = self.0.as_deref().map(File::unlock);
    }
}

/// The file is always opened for reading. That is enough to lock it, and Windows cannot lock one that only appends.
fn open(database: &Path) -> io::Result<File> {
    let path = beside(database, "-turn")?;
    match File::options().read(true).write(true).create_new(true).open(&path) {
        Ok(file) => {
            copy_access(&database.metadata()?, &file);
            Ok(file)
        }
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => File::open(&path),
        Err(error) => Err(error),
    }
}

/// Lets whoever can use the database use the file, as far as this process may. Only root can give a file away.
#[cfg(unix)]
fn copy_access(database: &Metadata, file: &File) {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    let _ = file.set_permissions(std::fs::Permissions::from_mode(database.mode() & 0o666));
    let _ = fchown(file, None, Some(database.gid()));
    let _ = fchown(file, Some(database.uid()), None);
}

/// On Windows, both files inherit the folder's access rules.
#[cfg(not(unix))]
fn copy_access(_: &Metadata, _: &File) {}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn the_file_is_open_for_reading_as_a_lock_on_windows_needs() {
        let folder = tempfile::tempdir().unwrap();
        let database = folder.path().join("store.db");
        std::fs::write(&database, "").unwrap();
        for _when_new_and_when_it_exists in 0..2 {
            assert_eq!(open(&database).unwrap().read(&mut [0]).unwrap(), 0);
        }
    }
}
