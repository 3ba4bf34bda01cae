//! The checksum that is kept beside each copy of an event. It shows accidents, and is no signature.
//!
//! Its upper half covers only what a replay reads, so that a long replay can check it without reading the metadata. Its
//! lower half covers everything. It is part of the stored format, so it must never change.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::payloads::Payload;
use super::{Envelope, Logged, Position};
use crate::base::SystemId;

const UPPER_HALF: u64 = 0xffff_ffff << 32;
/// The largest prime that fits the lower half. Every bit of a position changes the remainder by it.
const PRIME: u64 = 4_294_967_291;

impl Payload<'_> {
    /// Its upper half is that of the event's checksum.
    pub(crate) fn hash(&self, stream: SystemId) -> u64 {
        let numbers = u128::from(self.version) << 64 | u128::from(self.revision);
        hash([u128::from(stream), numbers], [self.event_type, self.data])
    }
}

impl Envelope {
    /// The position is mixed in last and simply, so that a database can do that as it numbers events, given 0 here.
    pub(crate) fn checksum_at(&self, position: Position) -> u64 {
        let Self { id, name, system_id, version, event_type, revision, data, created_at, meta } = self;
        let payload = Payload { version: *version, revision: *revision, event_type, data }.hash(*system_id);
        let numbers = u128::from(payload) << 64 | u128::from(created_at.as_microsecond().cast_unsigned());
        let whole = hash([u128::from(*id), numbers], [&name.actor, &name.id, meta]);
        (payload & UPPER_HALF | whole & !UPPER_HALF) ^ (position % PRIME)
    }
}

impl Logged {
    pub(crate) fn checksum(&self) -> u64 {
        self.event.checksum_at(self.position)
    }
}

/// Each text is hashed with the hash before it as its seed, so that no byte can move from one text to the next unseen.
fn hash<const N: usize>(numbers: [u128; 2], texts: [&str; N]) -> u64 {
    let first = xxh3_64(numbers.map(u128::to_be_bytes).as_flattened());
    texts.iter().fold(first, |seed, text| xxh3_64_with_seed(text.as_bytes(), seed))
}
