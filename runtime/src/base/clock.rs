//! The time of decisions, and the ids minted from it.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use ulid::Ulid;

use super::{EventId, lock};

/// The top bit of a ULID's random part, which format 1 leaves clear. See [`EventId::is_of_format_1`].
const AFTER_FORMAT_1: u128 = 1 << 79;

pub(crate) type TimeSource = Arc<dyn Fn() -> Timestamp + Send + Sync>;

pub(crate) struct Clock {
    source: TimeSource,
    minter: Mutex<Minter>,
}

struct Minter {
    last: Ulid,
    random: fastrand::Rng,
}

impl Clock {
    pub(crate) fn new(source: TimeSource) -> Self {
        Self {
            source,
            minter: Mutex::new(Minter { last: Ulid::nil(), random: fastrand::Rng::with_seed(random_token()) }),
        }
    }

    pub(crate) fn now(&self) -> Timestamp {
        whole_microseconds((self.source)())
    }

    /// A new id, above `floor` and above this runtime's earlier ids from the same clock.
    pub(crate) fn mint(&self, now: Timestamp, floor: Option<EventId>) -> Ulid {
        let mut minter = lock(&self.minter);
        let Minter { last, random } = &mut *minter;
        // The step is random: two writers that continue one stream must never mint the same id, since a commit is
        // conditional on it.
        let step = u128::from(random.u64(1..));
        let millisecond = u64::try_from(now.as_millisecond()).unwrap_or(0);
        *last = if millisecond > last.timestamp_ms() {
            Ulid::from_parts(millisecond, random.u128(..) >> 50)
        } else {
            Ulid(last.0.saturating_add(step))
        };
        last.0 |= AFTER_FORMAT_1;
        // A floor from a clock that runs ahead lifts this id only, and drags no other stream along.
        match floor {
            Some(floor) if floor.0 >= *last => Ulid(floor.0.0.saturating_add(step) | AFTER_FORMAT_1),
            _ => *last,
        }
    }
}

impl EventId {
    /// Whether a release that writes format 1 minted it. Users have kept those events' cursors as bare positions.
    pub(crate) fn is_of_format_1(self) -> bool {
        self.0.0 & AFTER_FORMAT_1 == 0
    }

    /// Another id for each checksum, and never one of format 1.
    pub(crate) fn mixed_with(self, checksum: u64) -> Self {
        Self(Ulid((self.0.0 ^ (u128::from(checksum) << 32)) | AFTER_FORMAT_1))
    }
}

/// A time cut to what every store can keep.
pub fn whole_microseconds(time: Timestamp) -> Timestamp {
    Timestamp::from_microsecond(time.as_microsecond()).unwrap_or(time)
}

/// A number that no other process draws. `RandomState` is keyed by the operating system, and `fastrand` by the clock.
pub fn random_token() -> u64 {
    RandomState::new().hash_one(std::process::id())
}
