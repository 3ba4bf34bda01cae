//! The progress of a long batch, on standard error.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar};

use crate::meter::{input_length, start_bar};

/// A batch that ends sooner shows nothing.
const DELAY: Duration = Duration::from_millis(500);

pub(crate) struct Progress {
    /// When the bar appears. It never does while a person types the requests or watches the replies.
    due: Option<Instant>,
    bar: Option<ProgressBar>,
    requests: u64,
    errors: u64,
}

impl Progress {
    pub(crate) fn new() -> Self {
        let is_wanted = io::stderr().is_terminal() && !io::stdin().is_terminal() && !io::stdout().is_terminal();
        Self { due: is_wanted.then(|| Instant::now() + DELAY), bar: None, requests: 0, errors: 0 }
    }

    /// Counts a request that ends at byte `offset` of the input.
    pub(crate) fn advance(&mut self, offset: u64, is_error: bool) {
        self.requests += 1;
        self.errors += u64::from(is_error);
        if self.due.take_if(|due| *due <= Instant::now()).is_some() {
            self.bar = Some(start_bar(offset, input_length()));
        }
        if let Some(bar) = &self.bar {
            bar.set_position(offset);
            bar.set_message(format!("{} requests, {} failed", HumanCount(self.requests), HumanCount(self.errors)));
        }
    }
}
