//! Joining over HTTP: from the peer's snapshot where it has one that suits, and otherwise from its log.

use axum::body::Bytes;
use tempfile::{NamedTempFile, TempPath};
use tokio::fs::File;
use tokio::io::AsyncWriteExt;

use super::{HttpPeer, SNAPSHOT};
use crate::snapshot::is_snapshot_by;
use crate::{Error, ErrorKind, NodeId, Result, Synced};

/// What [`HttpPeer::join`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Joined {
    /// The replica started from a snapshot. [`Gossip`](crate::Gossip) backfills the entries that it stands for.
    pub from_snapshot: bool,
    /// The entries that were exchanged besides.
    pub synced: Synced,
}

impl HttpPeer {
    /// Makes the replica a member of the community that has invited it, through this peer.
    ///
    /// An empty replica starts from the peer's latest snapshot, so that it works before it has the whole log.
    ///
    /// A join that was cut short can be called again, unless that was while it stored the snapshot. Such a store is
    /// refused from then on, and must be deleted.
    pub async fn join(&self, community: NodeId) -> Result<Joined> {
        let is_empty = async || Ok::<_, Error>(self.replica.log.current().await?.last_row.is_none());
        let mut from_snapshot = false;
        if is_empty().await?
            && let Some(path) = self.download_snapshot(community).await?
        {
            match self.replica.start_from_snapshot(community, &path).await {
                Ok(suits) => from_snapshot = suits,
                Err(error) if is_empty().await? => {
                    tracing::warn!(peer = self.url(), %error, "the peer's snapshot is of no use; joining from its log");
                }
                Err(error) => return Err(error),
            }
        }
        match self.replica.join_through(community, self).await {
            Err(error) if error.kind() == ErrorKind::Pruned && is_empty().await? => {
                let advice = "lacks the start of the log, and has no snapshot that suits; \
                              run `replica snapshot` there, or join through another member";
                Err(self.failure(ErrorKind::Pruned, advice))
            }
            synced => Ok(Joined { from_snapshot, synced: synced? }),
        }
    }

    async fn download_snapshot(&self, community: NodeId) -> Result<Option<TempPath>> {
        let response = self.call(Some(community), SNAPSHOT, Bytes::new()).await?;
        let length =
            response.length.ok_or_else(|| self.failure(ErrorKind::Malformed, "did not sign its snapshot's length"))?;
        if length == 0 {
            return Ok(None);
        }
        let failed = |error| Error::file(&std::env::temp_dir(), &error);
        let (file, path) = NamedTempFile::new().map_err(failed)?.into_parts();
        let (mut file, mut body) = (File::from(file), response.body.limited_to(length));
        while let Some(chunk) = body.next().await.map_err(|error| self.cut_short(&error))? {
            file.write_all(&chunk).await.map_err(failed)?;
        }
        file.flush().await.map_err(failed)?;
        // The response signs only the length, so the file's own signature must be the server's.
        if !is_snapshot_by(&path, response.proof.node, community).await {
            tracing::warn!(peer = self.url(), "the snapshot is not the peer's own; joining from its log");
            return Ok(None);
        }
        Ok(Some(path))
    }
}
