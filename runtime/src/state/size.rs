//! An estimate of how much memory a state takes, cheap enough to keep up with every event.

use crate::actor::AnyState;
use crate::base::guard;

/// A state is measured only once it has taken in this many bytes of events.
const LEAST_MEASURED: usize = 8 << 10;

/// The length of a state's JSON when it was last measured, and the payloads applied since, which may all be in it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    measured: usize,
    applied: usize,
}

impl Size {
    pub(crate) fn measured(bytes: usize) -> Self {
        Self { measured: bytes, applied: 0 }
    }

    /// Small events are left out until the next measurement, since most of them only change a value.
    pub(crate) fn bytes(self) -> usize {
        self.measured + self.applied.saturating_sub(LEAST_MEASURED)
    }

    /// Counts a payload. It measures again when the estimate has doubled, so the cost is in proportion to the events.
    pub(super) fn add(&mut self, payload: usize, state: &dyn AnyState) {
        self.applied += payload;
        if self.applied > self.measured.max(LEAST_MEASURED) {
            let json = guard::catch(|| state.json()).ok().and_then(Result::ok);
            *self = Self::measured(json.map_or(self.measured + self.applied, |json| json.len()));
        }
    }
}
