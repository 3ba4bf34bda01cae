//! Letting reactions finish before a short-lived process ends.

use std::time::{Duration, Instant};

use ensue::Runtime;
use ensue::follow::Role;

/// Longer than it takes to take over from a process that died.
const PATIENCE: Duration = Duration::from_secs(10);
/// The longest chain of reactions that is waited for. Another process may keep the log growing for ever.
const ROUNDS: usize = 32;

/// Waits until every reaction and publisher has dealt with the whole log, what reactions add to it included.
pub(crate) async fn reactions(runtime: &Runtime) -> ensue::Result<()> {
    let (started, mut all) = (Instant::now(), runtime.projections().await?);
    all.retain(|status| matches!(status.role, Role::Reaction | Role::Publisher));
    let mut reached = None;
    for _ in 0..if all.is_empty() { 0 } else { ROUNDS } {
        let end = runtime.cursor().await?;
        if reached.as_ref() == Some(&end) {
            break;
        }
        for reaction in &all {
            let left = PATIENCE.saturating_sub(Duration::from_secs(started.elapsed().as_secs()));
            runtime.wait_for(&reaction.name, &end, left).await?;
        }
        reached = Some(end);
    }
    Ok(())
}
