//! Catches up an actor that has no sources, whose fold is one stream.
//!
//! Of a long stream only the payloads are read, each page while the one before is applied. If anything goes wrong with
//! that, the same events are read again whole, which either works or gives the precise error.

use tokio::task::JoinSet;

use super::loader::{Loader, Start};
use super::shared_caches::EventRun;
use crate::adapter::{PAGE_BYTES, Position, Range};
use crate::base::{Result, SystemId};

/// The events read whole in one call. After the first such page, only payloads are read.
const PAGE: usize = 128;
const PAYLOAD_PAGE: usize = 8192;

impl Loader {
    pub(crate) async fn read_own_events(&self, start: &mut Start, end: Position, run: &mut EventRun) -> Result<()> {
        let Some(stream) = start.instance.system_id() else { return Ok(()) };
        let mut may_read_payloads = true;
        loop {
            let range = Range { bytes: PAGE_BYTES, ..Range::of_stream(stream, start.position, end, PAGE) };
            let page = self.log.read(&range).await?;
            let is_last = !range.is_filled_by(&page);
            may_read_payloads &= page.len() == PAGE;
            for logged in page {
                start.instance.replay_own(&logged.event)?;
                start.position = logged.position;
                run.record(logged.event);
            }
            if is_last {
                return Ok(());
            }
            if std::mem::take(&mut may_read_payloads)
                && let Some(caught_up) = self.replay_payloads(start, stream, end).await
            {
                (*start, *run) = (caught_up, EventRun::default());
                return Ok(());
            }
        }
    }

    async fn replay_payloads(&self, start: &Start, stream: SystemId, end: Position) -> Option<Start> {
        // A `JoinSet` aborts the read of the next page when this future is dropped.
        let mut reading = JoinSet::new();
        let read = |after| {
            let log = self.log.clone();
            async move {
                log.payloads(&Range { bytes: PAGE_BYTES, ..Range::of_stream(stream, after, end, PAYLOAD_PAGE) }).await
            }
        };
        let (mut instance, mut position) = (start.instance.clone(), start.position);
        reading.spawn(read(position));
        while let Some(page) = reading.join_next().await?.ok()?.ok()? {
            position = Some(page.last).filter(|last| *last > position)?;
            reading.spawn(read(position));
            // Yields so that the read of the next page starts now.
            tokio::task::yield_now().await;
            instance.replay_payloads(&page)?;
        }
        let last = self.log.read(&Range::of_stream(stream, position - 1, position, 1)).await.ok()?.pop()?;
        (last.event.version == instance.progress.version).then(|| instance.note_own(&last.event))?;
        Some(Start { instance, position })
    }
}
