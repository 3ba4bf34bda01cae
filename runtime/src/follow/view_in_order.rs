//! Keeps a view on a store or a cluster, where each event comes after all that the view holds.

use super::runner::STEP_POSITIONS;
use super::view_runner::{START, ViewRunner, apply_all, empty_view};
use super::{Failure, View};
use crate::adapter::Positions;
use crate::base::{ErrorKind, Result, guard};

impl<V: View> ViewRunner<'_, V> {
    pub(super) async fn step_in_order(&mut self) -> Result<()> {
        if self.view().is_none() {
            self.restore().await?;
        }
        let Some((end, earlier)) = self.next_task(false).await? else { return Ok(()) };
        let failure = self.apply_toward(&end, earlier.as_ref()).await?;
        self.end_step(failure).await
    }

    async fn apply_toward(&mut self, end: &Positions, failure: Option<&Failure>) -> Result<Option<Failure>> {
        let until = self.runtime.identify(&self.position.toward(end, STEP_POSITIONS)).await?;
        let (events, is_all) = V::events(self.runtime.events()).page(&self.position, &until, usize::MAX).await;
        if let Some(error) =
            is_all.clone().err().filter(|error| error.is_retryable() || error.kind() == ErrorKind::LogWentBack)
        {
            return Err(error);
        }
        let fail = |event, problem: &str| Some(Failure::after(failure, &self.follower.name, event, problem));
        let applied = apply_all(&mut self.view(), &events);
        Ok(match (applied, is_all) {
            (Ok(()), Ok(is_all)) => {
                self.position = if is_all { until } else { self.position.past(&events) };
                None
            }
            (Ok(()), Err(error)) => {
                let failure = fail(None, &error.to_string());
                self.position = self.position.past(&events);
                failure
            }
            (Err((done, problem)), _) => {
                let failure = fail(events.get(done), &problem);
                self.position = self.runtime.identify(&self.position.just_before(&events, done)).await?;
                failure
            }
        })
    }

    /// Makes a whole view again, from the stored snapshot or from nothing, and brings it to where the last one was.
    async fn restore(&mut self) -> Result<()> {
        let is_first = self.saved.is_none() && self.position == START;
        let latest = if is_first { self.runtime.log_ends().await? } else { self.position.clone() };
        let (mut view, mut reached) = match self.stored(&latest).await? {
            Some((view, position, _)) => (Some(view), position),
            None => (guard::catch(empty_view::<V>).ok(), START),
        };
        self.saved = self.saved.take().or(Some(reached.clone()).filter(|reached| *reached != START));
        while reached.events_until(&self.position) > 0 && view.is_some() {
            let until = self.runtime.identify(&reached.toward(&self.position, STEP_POSITIONS)).await?;
            let (events, is_all) = V::events(self.runtime.events()).page(&reached, &until, usize::MAX).await;
            let until = if is_all? { until } else { reached.past(&events) };
            reached = match apply_all(&mut view, &events) {
                Ok(()) => until,
                Err((done, _)) => reached.just_before(&events, done),
            };
        }
        (*self.view(), self.position) = (view, reached);
        self.publish(|_| {});
        Ok(())
    }
}
