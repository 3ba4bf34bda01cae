//! Joining over HTTP: from the peer's snapshot where it has one that suits, and otherwise from its log.

use axum::body::Bytes;
use tempfile::{NamedTempFile, TempPath};
use tokio::fs::File;
use tokio::io::AsyncWriteExt;

use super::{HttpPeer, SNAPSHOT};
use crate::{Code, Error, NodeId, Result, Synced};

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
    /// Makes the replica a member of the community that has invited it, through this peer. It can be called again.
    ///
    /// An empty replica starts from the peer's latest snapshot, so that it works before it has the whole log.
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
        Ok(Joined { from_snapshot, synced: self.replica.join_through(community, self).await? })
    }

    async fn download_snapshot(&self, community: NodeId) -> Result<Option<TempPath>> {
        let response = self.call(Some(community), SNAPSHOT, Bytes::new()).await?;
        let length =
            response.length.ok_or_else(|| self.failure(Code::Malformed, "did not sign its snapshot's length"))?;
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
        Ok(Some(path))
    }
}
