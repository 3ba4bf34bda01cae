//! The batch protocol without standard input and output. Only cargo-fuzz builds this.

use ensue::Runtime;

use crate::Failure;
use crate::batch::answer;
use crate::failure::ErrorReply;
use crate::lines::{lines_of, unreadable};
use crate::output::to_json;
use crate::text::printable_json;

/// Runs a batch, and hands over each reply before the next request is read.
pub async fn batch(input: &[u8], runtime: &Runtime, mut take: impl AsyncFnMut(String)) -> Result<(), Failure> {
    let mut lines = lines_of(input).map_err(unreadable)?;
    while let Some(line) = lines.read_filled().map_err(unreadable)? {
        let reply = answer(line, runtime).await.or_else(|failure| to_json(&ErrorReply { error: &failure }))?;
        take(printable_json(reply)).await;
    }
    Ok(())
}
