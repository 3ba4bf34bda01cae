//! A node's key on disk: one line, which other users must not be able to read.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use ed25519_zebra::SigningKey;
use ensue::__private::extension::ascii_in;

use crate::bytes::Bytes;
use crate::{Error, ErrorKind, NodeKey, Result};

/// Unlike an id's prefix, so that nobody hands out the one for the other.
const PREFIX: &str = "ed25519-secret:";
const MOST_BYTES: u64 = 1024;

impl NodeKey {
    /// Reads the key in a file, first making one if there is no such file.
    ///
    /// On Unix the file is made with mode 600, and one that its group or others can reach is refused. The exception is
    /// mode 440, with which Kubernetes mounts a secret for a process that does not own it.
    pub fn load_or_create(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if !path.try_exists().map_err(|error| Error::file(path, &error))? {
            let line = format!("{PREFIX}{}\n", Bytes(Self::generate()?.0.to_bytes()));
            match create(path, &line) {
                Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(Error::file(path, &error)),
                _ => {}
            }
        }
        let mut bytes = Vec::new();
        let read = open_private(path).and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes));
        read.map_err(|error| Error::file(path, &error))?;

        let secret = ascii_in(&bytes).trim().strip_prefix(PREFIX).and_then(Bytes::parse).ok_or_else(|| {
            let form = format!("`{PREFIX}` and 43 characters of base64url");
            ErrorKind::Malformed.because(format!("`{}` is not a node's key, which is {form}", path.display()))
        })?;
        Ok(Self(SigningKey::from_bytes(&secret.0)))
    }
}

/// Whole or not at all, and never over the key of a process that was quicker. A temporary file has mode 600.
fn create(path: &Path, line: &str) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(line.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    sync_folder(folder)
}

/// Makes a rename in a folder durable.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}

fn open_private(path: &Path) -> io::Result<File> {
    let metadata = path.metadata()?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a file"));
    }
    #[cfg(unix)]
    {
        let mode = std::os::unix::fs::MetadataExt::mode(&metadata) & 0o777;
        if mode & 0o077 != 0 && mode != 0o440 {
            let advice = "run `chmod 600` on it, or mount it with mode 0440";
            return Err(io::Error::other(format!("others than its owner can reach this secret; {advice}")));
        }
    }
    File::open(path)
}
