//! The file of a snapshot: JSON lines, of which the first is a header and the last a signature of all before it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ensue::__private::replica::Base;
use ensue::adapter::{Name, Position};
use ensue::{EventId, SystemId, Timestamp};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use tokio::fs::File;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, BufWriter};

use crate::entry::{SCHEMA_VERSION, SignedRecord};
use crate::key_file::sync_folder;
use crate::keys::Signature;
use crate::ledger::Chains;
use crate::ledger::rows::{Fact, Holder, Stamped, Tail, json};
use crate::{Error, ErrorKind, NodeId, NodeKey, Replica, Result};

const PURPOSE: &str = "ensue snapshot";
const EXTENSION: &str = "snapshot";
const UNFINISHED: &str = ".unfinished-snapshot-";
/// An unfinished file that has not grown for this long was left by a process that died.
const ABANDONED: Duration = Duration::from_secs(60 * 60);
/// An actor whose state is longer than half of this is carried as its events.
pub(super) const LINE_BYTES: usize = 64 << 20;

/// A snapshot on disk.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SnapshotFile {
    /// Where it is.
    pub path: PathBuf,
    /// Its signer's Lamport clock at the point that it covers.
    pub lamport: u64,
}

/// The snapshots in a folder, oldest first. A folder that does not exist has none.
pub async fn snapshots_in(folder: impl AsRef<Path>) -> Result<Vec<SnapshotFile>> {
    let (folder, mut files) = (folder.as_ref(), Vec::new());
    let mut listing = match tokio::fs::read_dir(folder).await {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(files),
        listing => listing.map_err(|error| Error::file(folder, &error))?,
    };
    while let Some(path) = listing.next_entry().await.map_err(|error| Error::file(folder, &error))?.map(|it| it.path())
    {
        let stem = path.file_stem().filter(|_| path.extension().is_some_and(|extension| extension == EXTENSION));
        let lamport = stem.and_then(|stem| stem.to_str()?.parse().ok());
        files.extend(lamport.map(|lamport| SnapshotFile { path, lamport }));
    }
    files.sort_by_key(|file| file.lamport);
    Ok(files)
}

/// Goes by the header alone. Whoever reads the rest checks that the signature is that signer's.
pub(crate) async fn is_snapshot_by(path: &Path, signer: NodeId, community: NodeId) -> bool {
    Reader::open(path).await.is_ok_and(|(header, _)| header.signer == signer && header.community_id == community)
}

impl Replica {
    /// Those in a folder that it wrote, oldest first. Any other is neither served, counted nor deleted.
    pub(crate) async fn own_snapshots(&self, folder: &Path) -> Result<Vec<SnapshotFile>> {
        let (community, mut own) = (self.log.current().await?.roster.community, Vec::new());
        let Some(community) = community else { return Ok(own) };
        for file in snapshots_in(folder).await? {
            if is_snapshot_by(&file.path, self.id(), community).await {
                own.push(file);
            }
        }
        Ok(own)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) schema_version: u32,
    pub(super) community_id: NodeId,
    pub(super) signer: NodeId,
    pub(super) wall_clock: Timestamp,
    /// The point of its signer's own store.
    pub(super) position: Position,
    /// What it covers, with no `runs` and no `own`.
    pub(super) chains: Chains,
}

/// The facts come first.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Item {
    Fact(Fact),
    Base { name: Name, stream: SystemId, base: Base, tail: Tail },
    Row(Box<Row>),
    Record { record: SignedRecord, holder: Holder, is_pruned: bool },
    Signature(Signature),
}

/// An event or a note of an actor that is carried whole.
#[derive(Serialize, Deserialize)]
pub(super) struct Row {
    pub(super) id: EventId,
    pub(super) name: Name,
    pub(super) stream: SystemId,
    pub(super) version: u64,
    pub(super) event_type: Arc<str>,
    pub(super) revision: u32,
    pub(super) data: Box<str>,
    pub(super) created_at: Timestamp,
    pub(super) meta: Stamped,
}

/// Writes beside the final file, which appears whole or not at all.
pub(super) struct Writer {
    folder: PathBuf,
    temporary: tempfile::TempPath,
    file: BufWriter<File>,
    hasher: Sha256,
}

impl Writer {
    pub(super) async fn create(folder: &Path) -> Result<Self> {
        let failed = |error| Error::file(folder, &error);
        tokio::fs::create_dir_all(folder).await.map_err(failed)?;
        remove_abandoned(folder).await.map_err(failed)?;
        let (file, temporary) =
            tempfile::NamedTempFile::with_prefix_in(UNFINISHED, folder).map_err(failed)?.into_parts();
        Ok(Self { folder: folder.to_owned(), temporary, file: BufWriter::new(file.into()), hasher: Sha256::new() })
    }

    pub(super) async fn line(&mut self, value: &(impl Serialize + Sync)) -> Result<()> {
        let line = json(value)? + "\n";
        self.hasher.update(&line);
        self.file.write_all(line.as_bytes()).await.map_err(|error| Error::file(&self.folder, &error))
    }

    pub(super) async fn sign(mut self, key: &NodeKey, lamport: u64) -> Result<SnapshotFile> {
        self.line(&Item::Signature(key.sign(PURPOSE, &self.hasher.clone().finalize()))).await?;
        let path = self.folder.join(format!("{lamport:020}.{EXTENSION}"));
        let finish = async {
            self.file.flush().await?;
            self.file.get_ref().sync_all().await?;
            self.temporary.persist(&path)?;
            sync_folder(&self.folder)
        };
        finish.await.map_err(|error| Error::file(&path, &error))?;
        Ok(SnapshotFile { path, lamport })
    }
}

async fn remove_abandoned(folder: &Path) -> std::io::Result<()> {
    let mut listing = tokio::fs::read_dir(folder).await?;
    while let Some(file) = listing.next_entry().await? {
        let age = file.metadata().await.ok().and_then(|it| it.modified().ok()?.elapsed().ok());
        if file.file_name().to_string_lossy().starts_with(UNFINISHED) && age >= Some(ABANDONED) {
            let _another_process_may_have = tokio::fs::remove_file(file.path()).await;
        }
    }
    Ok(())
}

pub(super) struct Reader {
    path: PathBuf,
    file: BufReader<File>,
    hasher: Sha256,
    signer: Option<NodeId>,
    /// How much of the file has been read.
    pub(super) bytes: usize,
}

impl Reader {
    pub(super) async fn open(path: &Path) -> Result<(Header, Self)> {
        #[derive(Deserialize)]
        struct Versioned {
            schema_version: u32,
        }
        let file = BufReader::new(File::open(path).await.map_err(|error| Error::file(path, &error))?);
        let mut reader = Self { path: path.to_owned(), file, hasher: Sha256::new(), signer: None, bytes: 0 };
        let line = reader.line().await?;
        let Versioned { schema_version } = reader.parse(&line)?;
        if schema_version != SCHEMA_VERSION {
            let problem = format!("has format {schema_version}, and this release reads {SCHEMA_VERSION}");
            return Err(reader.refusal(ErrorKind::SchemaUnknown, &problem));
        }
        let header: Header = reader.parse(&line)?;
        reader.hasher.update(&line);
        reader.signer = Some(header.signer);
        Ok((header, reader))
    }

    /// `None` once the signature has been found good.
    pub(super) async fn next(&mut self) -> Result<Option<Item>> {
        let line = self.line().await?;
        let item = self.parse(&line)?;
        let Item::Signature(signature) = item else {
            self.hasher.update(&line);
            return Ok(Some(item));
        };
        let hash = self.hasher.clone().finalize();
        let is_signed = self.signer.is_some_and(|signer| signer.has_signed(PURPOSE, &hash, &signature));
        if is_signed { Ok(None) } else { Err(self.refusal(ErrorKind::InvalidSignature, "is not as it was signed")) }
    }

    async fn line(&mut self) -> Result<Vec<u8>> {
        let mut line = Vec::new();
        let read = (&mut self.file).take(LINE_BYTES as u64).read_until(b'\n', &mut line).await;
        match read.map_err(|error| Error::file(&self.path, &error))? {
            LINE_BYTES => {
                Err(self.refusal(ErrorKind::TooLarge, &format!("has a line of more than {LINE_BYTES} bytes")))
            }
            0 => Err(self.refusal(ErrorKind::Malformed, "ends before its signature")),
            bytes => {
                self.bytes += bytes;
                Ok(line)
            }
        }
    }

    fn parse<T: DeserializeOwned>(&self, line: &[u8]) -> Result<T> {
        let malformed = |error: serde_json::Error| {
            format!("is damaged: {}", ensue::__private::extension::excerpt(&error.to_string()))
        };
        serde_json::from_slice(line).map_err(|error| self.refusal(ErrorKind::Malformed, &malformed(error)))
    }

    pub(super) fn refusal(&self, code: ErrorKind, problem: &str) -> Error {
        code.because(format!("the snapshot `{}` {problem}", self.path.display()))
    }
}
