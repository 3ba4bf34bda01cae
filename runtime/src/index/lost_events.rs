//! Keeps events that the log has lost out of the indexes.
//!
//! An index in the event store goes back together with the log. One outside it does not.
//! Beside each of those lies an index with no entries, whose state names the last event that any entry may reflect:
//! its position, and a hash of its id in place of a fingerprint.

use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::Indexes;
use crate::adapter::{Bookmark, IndexState, IndexUpdate};
use crate::base::Result;

impl Indexes {
    pub(super) async fn holds_lost_events(&self, index: &str) -> Result<bool> {
        if self.is_index_in_commits {
            return Ok(false);
        }
        let Some(last) = self.store.index_state(&last_event_of(index)).await? else { return Ok(false) };
        let is_reached = self.loader().log.has(Bookmark::at(last.position)).await?;
        let now = self.loader().log.identify(Bookmark::at(last.position)).await?;
        Ok(!is_reached || now.event.is_some() && state_naming(now) != last)
    }

    /// Applies an update whose entries reflect events up to `last`, and returns whether it did.
    pub(super) async fn update(&self, mut update: IndexUpdate, last: Bookmark) -> Result<bool> {
        if self.is_index_in_commits {
            let is_applied = self.store.update_index(&update).await;
            // The write may have reached the store only after the log went back.
            if !self.loader().log.has(last).await? {
                while let Some(state) = self.store.index_state(&update.index).await?
                    && !self.clear(&update, Some(state)).await?
                {}
                return Ok(false);
            }
            return Ok(is_applied?);
        }
        let record = last_event_of(&update.index);
        let recorded = self.store.index_state(&record).await?;
        if update.clear {
            // The record of a lost event must stay until the entries that came from it are gone.
            if !self.clear(&update, update.expected).await? {
                return Ok(false);
            }
            (update.expected, update.clear) = (Some(empty(&update)), false);
        } else if self.holds_lost_events(&update.index).await? {
            return Ok(false);
        }
        let is_covered =
            update.expected != Some(empty(&update)) && recorded.is_some_and(|it| it.position > last.position);
        let recording = IndexUpdate::new(record, recorded, state_naming(last), false, Vec::new());
        let is_recorded = match is_covered {
            true => self.loader().log.has(last).await?,
            false => self.store.update_index(&recording).await?,
        };
        Ok(is_recorded && self.store.update_index(&update).await?)
    }

    async fn clear(&self, update: &IndexUpdate, expected: Option<IndexState>) -> Result<bool> {
        let clearing = IndexUpdate::new(Arc::clone(&update.index), expected, empty(update), true, Vec::new());
        Ok(self.store.update_index(&clearing).await?)
    }
}

fn empty(update: &IndexUpdate) -> IndexState {
    IndexState { fingerprint: update.next.fingerprint, position: 0, live: false }
}

fn last_event_of(index: &str) -> Arc<str> {
    format!("{index}/$last").into()
}

fn state_naming(at: Bookmark) -> IndexState {
    let fingerprint = xxh3_64(&at.event.map_or(0, u128::from).to_be_bytes());
    IndexState { fingerprint, position: at.position, live: false }
}
