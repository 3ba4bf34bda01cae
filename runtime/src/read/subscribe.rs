//! Following the log as it grows. A subscriber reads the log itself, at its own pace, so commands never wait for one
//! and nothing queues up for it. Notifications only wake it.

use std::time::Duration;

use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};

use super::Events;
use super::scan::Scan;
use crate::actor::Event;
use crate::adapter::{Positions, Recorded};
use crate::base::{ErrorKind, Result, run_to_end};
use crate::load::Span;
use crate::runtime::wait_for_events;

/// The pause before a store that failed is tried again.
const RETRY: Duration = Duration::from_millis(250);

struct Subscription {
    options: Events,
    /// Every event up to here has been yielded or passed over. The scan may be further.
    after: Positions,
    scan: Option<Scan>,
}

impl Events {
    /// The stored events and then each new one as it is committed, by any process, with no gap and no repeat.
    ///
    /// It waits out a store that is unavailable. It ends at shutdown, at an `until` that is an event or a cursor, or
    /// after any other error, such as [`LogWentBack`](ErrorKind::LogWentBack) when the log loses what it has read.
    /// For new events only, start it `since` [`Runtime::cursor`](crate::Runtime::cursor).
    pub fn subscribe(mut self) -> BoxStream<'static, Result<Recorded>> {
        if self.newest_first || self.by_lamport.is_some() {
            let message = "a subscription cannot run newest first, or by Lamport time";
            self.window.note::<()>(Err(ErrorKind::InvalidQuery.because(message)));
        }
        stream::try_unfold(Subscription { options: self, after: Positions::default(), scan: None }, |next| {
            run_to_end(next.advance())
        })
        .boxed()
    }

    /// [`Events::subscribe`] to the events of type `E`, each with its payload.
    pub fn subscribe_to<E: Event>(self) -> BoxStream<'static, Result<(E, Recorded)>> {
        let typed = |event: Recorded| std::future::ready(Ok(event.get().map(|payload| (payload, event))));
        self.of_type::<E>().subscribe().try_filter_map(typed).boxed()
    }

    /// At most `limit` events from a part of the log, up to the first that cannot be read. The result
    /// says whether they are all that it has.
    pub(crate) async fn page(
        mut self,
        after: &Positions,
        until: &Positions,
        limit: usize,
    ) -> (Vec<Recorded>, Result<bool>) {
        self.window.range = Some((after.clone(), Some(until.clone())));
        (self.newest_first, self.by_lamport, self.refuses_unknown) = (false, None, true);
        let mut events = Vec::new();
        let is_all = async { self.open().await?.fill(&self, &mut events, limit).await }.await;
        (events, is_all)
    }
}

/// A part of a replica's log, by Lamport time.
pub(crate) struct RankedPages {
    options: Events,
    scan: Scan,
    pub(crate) span: Span,
}

impl Events {
    pub(crate) async fn ranked_pages(mut self, after: &Positions, until: &Positions) -> Result<RankedPages> {
        self.window.range = Some((after.clone(), Some(until.clone())));
        (self.newest_first, self.by_lamport, self.refuses_unknown) = (false, Some(0), true);
        let scan = self.open().await?;
        Ok(RankedPages { span: scan.span(), options: self, scan })
    }
}

impl RankedPages {
    /// At most `limit` events, and whether they are the last.
    pub(crate) async fn next(&mut self, limit: usize) -> Result<(Vec<Recorded>, bool)> {
        let mut events = Vec::new();
        self.scan.fill(&self.options, &mut events, limit).await.map(|is_last| (events, is_last))
    }
}

impl Subscription {
    async fn advance(mut self) -> Result<Option<(Recorded, Self)>> {
        let runtime = self.options.runtime.clone();
        loop {
            match runtime.closing().or(self.next()).await {
                Some(Ok(Some(event))) => return Ok(Some((event, self))),
                Some(Err(error)) if error.is_retryable() => {
                    tracing::warn!(%error, "a subscription cannot read the log, and will try again");
                    self.end_scan(false);
                    runtime.closing().or(tokio::time::sleep(RETRY)).await;
                }
                Some(Err(error)) if !runtime.closing().is_raised() => return Err(error),
                _ => return Ok(None),
            }
        }
    }

    async fn next(&mut self) -> Result<Option<Recorded>> {
        loop {
            let scan = match &mut self.scan {
                Some(scan) => scan,
                None => {
                    self.options.window.range = Some((self.after.clone(), None));
                    self.scan.insert(self.options.open().await?)
                }
            };
            if let Some(event) = scan.next(&self.options).await? {
                return Ok(Some(event));
            }
            self.end_scan(true);

            let mut partitions = self.options.partitions().to_vec();
            if let Some(until) = &self.options.window.until {
                let until = self.options.runtime.locate(until).await?;
                partitions.retain(|partition| !until.is_reached(partition, self.after.get(partition.number)));
            }
            if partitions.is_empty() {
                return Ok(None);
            }
            wait_for_events(&partitions, &self.after).await;
        }
    }

    fn end_scan(&mut self, is_spent: bool) {
        if let Some(scan) = self.scan.take() {
            self.after = scan.advance(std::mem::take(&mut self.after), is_spent);
        }
    }
}
