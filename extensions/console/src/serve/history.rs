//! `GET /actors/{actor}/{id}/history`: each event with the state before and after it.
//!
//! A fold only runs forwards. To go newest first, it is run over ever earlier stretches of the log, and the last steps
//! of each are kept. So a page costs one replay from the nearest snapshot, and not the actor's whole life.

use std::collections::VecDeque;
use std::sync::Arc;

use ensue::{Cursor, Events, History, Point, Recorded, Runtime, Step};
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use serde::Serialize;
use serde_json::value::RawValue;

use super::page::{self, Item, Page};
use super::request::Asked;
use super::{Answer, Problem, State};

#[derive(Serialize)]
struct Change {
    #[serde(flatten)]
    step: Step<RawValue>,
    original: Arc<RawValue>,
}

#[derive(Clone)]
struct Stretch<'a> {
    runtime: &'a Runtime,
    actor: &'a str,
    id: &'a str,
    since: Option<Point>,
    until: Option<Point>,
}

impl Stretch<'_> {
    /// Whether the actor has events before the stretch, and its changes within it.
    async fn fold(&self) -> Result<(bool, BoxStream<'static, Result<Item, Problem>>), Problem> {
        let mut history = self.runtime.history_json(self.actor, self.id);
        history = self.since.iter().cloned().fold(history, History::since);
        let mut steps = self.until.iter().cloned().fold(history, History::until).stream();
        let Some(baseline) = steps.try_next().await? else { return Ok((false, stream::empty().boxed())) };
        let mut state = baseline.state;
        let changes = steps.map(move |step| {
            let step = step?;
            let original = std::mem::replace(&mut state, Arc::clone(&step.state));
            Item::new(step.event.as_ref().map(Recorded::cursor).unwrap_or_default(), &Change { step, original })
        });
        Ok((baseline.meta.events_applied() > 0, changes.boxed()))
    }

    /// Newest first, the events that the actor may have applied: its own, and all of its sources' types.
    async fn candidates(&self, sources: &[&str]) -> Result<BoxStream<'static, ensue::Result<Recorded>>, Problem> {
        let own = self.runtime.events().of_id_named(self.actor, self.id).newest_first();
        let mut events = sources.iter().fold(own, |events, source| events.of_named(source));
        let mut until = self.until.clone();
        if until.is_none() && !sources.is_empty() {
            // The sources may have gone on long after the actor stopped following them.
            until = self.runtime.fetch_json(self.actor, self.id).await?.meta.last_event().map(|(id, _)| id.into());
        }
        events = self.since.iter().cloned().fold(events, Events::since);
        Ok(until.into_iter().fold(events, Events::until).stream())
    }
}

struct Backwards<'a> {
    /// What is still to be yielded.
    rest: Stretch<'a>,
    candidates: BoxStream<'static, ensue::Result<Recorded>>,
    /// Where the stretch in hand begins. `None` is where `rest` does.
    cut: Option<Cursor>,
    stride: usize,
    wanted: usize,
}

impl Backwards<'_> {
    async fn step_back(&mut self) -> Result<(), Problem> {
        self.cut = self.candidates.by_ref().skip(self.stride).try_next().await?.map(|event| event.cursor());
        self.stride = self.stride.saturating_mul(4);
        Ok(())
    }

    /// The next changes, newest first, and whether there may be more.
    async fn next(&mut self) -> Result<(Vec<Item>, bool), Problem> {
        let since = self.cut.clone().map(Point::from).or_else(|| self.rest.since.clone());
        let (has_past, mut changes) = Stretch { since, ..self.rest.clone() }.fold().await?;
        let (mut kept, mut bytes, mut dropped) = (VecDeque::new(), 0, None);
        while let Some(change) = changes.try_next().await? {
            // Lets the task notice that its client has gone.
            tokio::task::consume_budget().await;
            bytes += change.json.get().len();
            kept.push_back(change);
            while kept.len() > self.wanted || (kept.len() > 2 && bytes > 2 * page::BYTES) {
                let Some(Item { place, json }) = kept.pop_front() else { break };
                (bytes, dropped) = (bytes - json.get().len(), Some(place));
            }
        }
        let is_spent = dropped.is_none();
        let until = dropped.or_else(|| self.cut.clone().filter(|_| has_past));
        self.wanted = self.wanted.saturating_sub(kept.len());
        let has_more = until.is_some() && self.wanted > 0;
        self.rest.until = until.map(Point::from);
        if has_more && is_spent {
            self.step_back().await?;
        }
        Ok((kept.into_iter().rev().collect(), has_more))
    }
}

pub(super) async fn list(api: State, asked: Asked) -> Answer {
    asked.allow(&["since", "until", "newestFirst", "limit"])?;
    let (actor, since, until) = (asked.segment("actor"), asked.parsed("since")?, asked.parsed("until")?);
    let rest = Stretch { runtime: &api.runtime, actor, id: asked.id()?, since, until };
    if !page::is_newest_first(&asked)? {
        return Page::of_log(&api.pages, rest.fold().await?.1, &asked).await;
    }

    // One more than a page, to know where the next begins.
    let wanted = page::limit(&asked)? + 1;
    let candidates = rest.candidates(api.actor(actor).map_or(&[], |model| &model.aggregate_from)).await?;
    let mut backwards = Backwards { rest, candidates: candidates.fuse().boxed(), cut: None, stride: wanted, wanted };
    backwards.step_back().await?;
    let runs = stream::try_unfold(Some(backwards), |backwards| async {
        let Some(mut backwards) = backwards else { return Ok::<_, Problem>(None) };
        let (changes, has_more) = backwards.next().await?;
        Ok(Some((stream::iter(changes).map(Ok), has_more.then_some(backwards))))
    });
    Page::of_log(&api.pages, runs.try_flatten().boxed(), &asked).await
}
