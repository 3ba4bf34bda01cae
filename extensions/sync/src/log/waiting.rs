//! Entries that came before what they follow. Losing one costs nothing, since its sender's heads still show it.

use std::sync::Arc;

use hashlink::LinkedHashMap;

use crate::bytes::Digest;
use crate::entry::Entry;
use crate::limits::{WAITING_BYTES, WAITING_ENTRIES};

#[derive(Default)]
pub(super) struct Waiting {
    /// Oldest first.
    entries: LinkedHashMap<Digest, Arc<Entry>>,
    bytes: usize,
}

impl Waiting {
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Arc<Entry>> {
        self.entries.values()
    }

    pub(super) fn keep(&mut self, entry: &Arc<Entry>) {
        if !self.entries.contains_key(&entry.link.hash) {
            self.bytes += entry.text.len();
            self.entries.insert(entry.link.hash, Arc::clone(entry));
        }
        while self.entries.len() > WAITING_ENTRIES || self.bytes > WAITING_BYTES {
            let Some((_, oldest)) = self.entries.pop_front() else { break };
            self.bytes -= oldest.text.len();
        }
    }

    pub(super) fn remove(&mut self, entry: &Entry) {
        self.bytes -= self.entries.remove(&entry.link.hash).map_or(0, |entry| entry.text.len());
    }
}
