//! Standard error, written by a thread of its own. A pipe that nobody reads blocks whoever writes to it, and must stop
//! neither the work nor the end of the program. So lines wait in a bounded queue, and are dropped when that is full.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::{Condvar, LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use ensue::__private::extension::lock;

const QUEUE_BYTES: usize = 1 << 20;
/// How long a caller waits for its line, so that lines keep their order with other output, and precede a crash.
const BRIEFLY: Duration = Duration::from_millis(50);
/// A line that has not been taken in this time has no reader.
const ABANDONED: Duration = Duration::from_secs(3);

static QUEUE: Mutex<Queue> = Mutex::new(Queue { lines: VecDeque::new(), bytes: 0, dropped: 0, writing_since: None });
static CHANGED: Condvar = Condvar::new();
static HAS_THREAD: LazyLock<bool> =
    LazyLock::new(|| std::thread::Builder::new().name("standard-error".into()).spawn(write_queued).is_ok());

struct Queue {
    lines: VecDeque<String>,
    /// Those of the line that is being written count too.
    bytes: usize,
    dropped: u64,
    writing_since: Option<Instant>,
}

/// The writer for `tracing`, which gives it one whole message at a time.
pub(crate) struct Log;

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        write(String::from_utf8_lossy(bytes).into_owned());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Takes a line with its line break. Its styles reach only a terminal that wants them.
pub(crate) fn write(line: String) {
    if !*HAS_THREAD {
        return write_now(&line);
    }
    let mut queue = lock(&QUEUE);
    if queue.bytes >= QUEUE_BYTES {
        queue.dropped += 1;
        return;
    }
    let is_keeping_up = queue.bytes == 0;
    queue.push(line);
    CHANGED.notify_all();
    if is_keeping_up {
        drop(CHANGED.wait_timeout_while(queue, BRIEFLY, |queue| queue.bytes > 0));
    }
}

/// Waits for the lines so far, for as long as somebody takes them.
pub(crate) fn flush() {
    let mut queue = lock(&QUEUE);
    while queue.bytes > 0 && queue.writing_since.is_none_or(|since| since.elapsed() < ABANDONED) {
        queue = CHANGED.wait_timeout(queue, BRIEFLY).unwrap_or_else(PoisonError::into_inner).0;
    }
}

impl Queue {
    fn push(&mut self, line: String) {
        self.bytes += line.len();
        self.lines.push_back(line);
    }
}

fn write_queued() {
    let mut queue = lock(&QUEUE);
    loop {
        let Some(line) = queue.lines.pop_front() else {
            queue = CHANGED.wait(queue).unwrap_or_else(PoisonError::into_inner);
            continue;
        };
        queue.writing_since = Some(Instant::now());
        drop(queue);
        write_now(&line);
        queue = lock(&QUEUE);
        (queue.bytes, queue.writing_since) = (queue.bytes - line.len(), None);
        if queue.dropped > 0 && queue.bytes < QUEUE_BYTES / 2 {
            let dropped = std::mem::take(&mut queue.dropped);
            queue.push(format!("warning: standard error was not read in time; lines dropped: {dropped}\n"));
        }
        CHANGED.notify_all();
    }
}

fn write_now(line: &str) {
    let _nobody_reads = anstream::stderr().write_all(line.as_bytes());
}
