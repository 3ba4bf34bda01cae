//! What the runtime logs.

use std::io;
use std::sync::{Mutex, Once};

use tracing::{Instrument, Level};

static LOG: Mutex<String> = Mutex::new(String::new());

struct Writer;

impl io::Write for Writer {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        LOG.lock().unwrap().push_str(&String::from_utf8_lossy(line));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Runs a call, which must log one warning with these words. A span tells its lines from those of other tests.
pub async fn warning_of<T>(words: &str, call: impl IntoFuture<Output = T>) -> T {
    static LISTENING: Once = Once::new();
    LISTENING.call_once(|| tracing_subscriber::fmt().with_max_level(Level::WARN).with_writer(|| Writer).init());
    let mark = fastrand::u128(..).to_string();
    let result = call.into_future().instrument(tracing::warn_span!("call", mark)).await;
    let lines = Vec::from_iter(LOG.lock().unwrap().lines().filter(|line| line.contains(&mark)).map(str::to_owned));
    assert!(matches!(&lines[..], [line] if line.contains("WARN") && line.contains(words)), "{lines:?}");
    result
}
