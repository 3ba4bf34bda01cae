//! The progress of a long batch, on standard error.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressFinish, ProgressStyle};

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
            self.bar = Some(start_bar(offset));
        }
        if let Some(bar) = &self.bar {
            bar.set_position(offset);
            bar.set_message(format!("{} requests, {} failed", HumanCount(self.requests), HumanCount(self.errors)));
        }
    }
}

fn start_bar(offset: u64) -> ProgressBar {
    let (bar, template) = match input_length() {
        Some(length) => (ProgressBar::new(length), "{bar:30.cyan} {percent:>3}%  {msg}, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner:.cyan} {msg}, in {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = bar.with_style(style).with_position(offset).with_finish(ProgressFinish::AndClear);
    bar.reset_eta();
    bar
}

/// The size of standard input, when that is a file.
fn input_length() -> Option<u64> {
    #[cfg(unix)]
    let handle = std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned();
    #[cfg(windows)]
    let handle = std::os::windows::io::AsHandle::as_handle(&io::stdin()).try_clone_to_owned();
    let metadata = std::fs::File::from(handle.ok()?).metadata().ok()?;
    metadata.is_file().then_some(metadata.len())
}
