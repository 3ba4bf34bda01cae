//! Keeps a view on a replica, where an event may arrive after others that it precedes. The view is then built again
//! beside the one that is being read: from its snapshot if nothing is late for that, or else from nothing.

use super::view_runner::{START, ViewRunner, apply_all, empty_view};
use super::{Failure, View};
use crate::adapter::replica::Rank;
use crate::adapter::{Positions, Recorded};
use crate::base::{ErrorKind, Result, guard};
use crate::read::RankedPages;

/// Up to this many new events are applied to the view in place.
const PAGE: usize = 1000;

/// The event that could not be applied, if it could be read, and why.
type Stopped = (Option<Recorded>, String);

impl<V: View> ViewRunner<'_, V> {
    pub(super) async fn step_by_lamport(&mut self) -> Result<()> {
        let is_unbuilt = self.view().is_none();
        let Some((end, earlier)) = self.next_task(is_unbuilt).await? else { return Ok(()) };
        let failure = self.merge_to(&end, earlier.as_ref()).await?;
        self.end_step(failure).await
    }

    /// Brings the view to `end`, or returns why it stays where it was.
    async fn merge_to(&mut self, end: &Positions, earlier: Option<&Failure>) -> Result<Option<Failure>> {
        let stopped = match self.apply_in_place(end).await {
            Ok(true) => Ok(None),
            Ok(false) => self.build_beside(end).await,
            Err(error) => Err(error),
        };
        let (event, problem) = match stopped {
            Ok(None) => return Ok(None),
            Ok(Some(stopped)) => stopped,
            Err(error) if error.is_retryable() || error.kind() == ErrorKind::LogWentBack => return Err(error),
            Err(error) => (None, error.to_string()),
        };
        Ok(Some(Failure::after(earlier, &self.follower.name, event.as_ref(), &problem)))
    }

    /// The events after a place, unless one of them belongs at or before `through`.
    async fn following(
        &self,
        after: &Positions,
        through: Option<Rank>,
        end: &Positions,
    ) -> Result<Option<RankedPages>> {
        let pages = V::events(self.runtime.events()).ranked_pages(after, end).await?;
        Ok(Some(pages).filter(|pages| *after == START || pages.span.earliest.is_none_or(|rank| Some(rank) > through)))
    }

    async fn apply_in_place(&mut self, end: &Positions) -> Result<bool> {
        if self.view().is_none() {
            return Ok(false);
        }
        let Some(mut pages) = self.following(&self.position, self.through, end).await? else { return Ok(false) };
        let (events, is_last) = pages.next(PAGE).await?;
        let is_applied = is_last && apply_all(&mut self.view(), &events).is_ok();
        if is_applied {
            (self.position, self.through) = (end.clone(), self.through.max(pages.span.latest));
        }
        Ok(is_applied)
    }

    async fn build_beside(&mut self, end: &Positions) -> Result<Option<Stopped>> {
        self.runtime.partitions()[0].loader.check_log_whole().await?;
        let mut start = None;
        if let Some((view, position, through)) = self.stored(end).await? {
            start = self.following(&position, through, end).await?.map(|pages| (Some(view), position, through, pages));
        }
        let (mut view, saved, through, mut pages) = match start {
            Some(start) => start,
            None => {
                let pages = V::events(self.runtime.events()).ranked_pages(&START, end).await?;
                (guard::catch(empty_view::<V>).ok(), START, None, pages)
            }
        };
        loop {
            let (mut events, is_last) = pages.next(PAGE).await?;
            if let Err((done, problem)) = apply_all(&mut view, &events) {
                return Ok(Some((Some(events.swap_remove(done)), problem)));
            }
            if is_last {
                break;
            }
            tokio::task::yield_now().await;
        }
        *self.view() = view;
        (self.position, self.saved, self.through) = (end.clone(), Some(saved), through.max(pages.span.latest));
        Ok(None)
    }
}
