//! The progress of long work, on standard error.

use std::fmt::Display;
use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::standard_error;

/// Work of fewer items shows nothing.
const FEW: u64 = 1000;
const BETWEEN_REDRAWS: Duration = Duration::from_millis(50);
const BETWEEN_LINES: Duration = Duration::from_secs(5);

/// A bar at a terminal, and elsewhere a line now and then.
#[derive(Default)]
pub(crate) struct Meter {
    bar: Option<ProgressBar>,
    due: Option<Instant>,
}

impl Meter {
    /// Shows that `items` are done, which takes the work to `position` of `length`.
    pub(crate) fn show(&mut self, items: u64, (position, length): (u64, Option<u64>), message: impl Display) {
        if items < FEW || self.due.is_some_and(|due| Instant::now() < due) {
            return;
        }
        if io::stderr().is_terminal() {
            let bar = self.bar.get_or_insert_with(|| start_bar(position, length));
            bar.set_position(position);
            bar.set_message(message.to_string());
            self.due = Some(Instant::now() + BETWEEN_REDRAWS);
        } else {
            let share = length.and_then(|length| position.saturating_mul(100).checked_div(length));
            let share = share.map(|percent| format!("{percent:>3}%  ")).unwrap_or_default();
            standard_error::write(format!("{share}{message}\n"));
            self.due = Some(Instant::now() + BETWEEN_LINES);
        }
    }

    /// Takes the bar off the screen, so that a line can be printed.
    pub(crate) fn clear(&mut self) {
        self.bar = None;
    }
}

/// It clears itself when it is dropped.
pub(crate) fn start_bar(position: u64, length: Option<u64>) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), "{bar:30.cyan} {percent:>3}%  {msg}, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner:.cyan} {msg}, in {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = bar.with_style(style).with_position(position).with_finish(ProgressFinish::AndClear);
    bar.reset_eta();
    bar
}

/// The size of standard input, when that is a file.
pub(crate) fn input_length() -> Option<u64> {
    #[cfg(unix)]
    let handle = std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned();
    #[cfg(windows)]
    let handle = std::os::windows::io::AsHandle::as_handle(&io::stdin()).try_clone_to_owned();
    file_length(&handle.ok()?.into())
}

/// `None` for a pipe or a device.
pub(crate) fn file_length(file: &std::fs::File) -> Option<u64> {
    file.metadata().ok().filter(std::fs::Metadata::is_file).map(|metadata| metadata.len())
}
