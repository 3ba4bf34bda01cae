//! `GET /actors/{actor}`, which searches, and `GET /actors/{actor}/{id}`, which fetches.

use ensue::Fetched;
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::value::RawValue;

use super::page::{self, Item, Page};
use super::request::Asked;
use super::{Answer, Problem, State};
use crate::subcommands::Fetch;
use crate::text::excerpt;

/// The states that one search loads at once.
const CONCURRENT_LOADS: usize = 16;

#[derive(Serialize)]
struct Actor<'a> {
    id: &'a str,
    #[serde(flatten)]
    fetched: &'a Fetched<RawValue>,
}

pub(super) async fn fetch(api: State, asked: Asked) -> Answer {
    asked.allow(&["asOf"])?;
    let (actor, id) = (asked.segment("actor"), asked.id()?);
    let fetch = Fetch { actor: actor.to_owned(), id: id.to_owned(), as_of: asked.parsed("asOf")? };
    let fetched = fetch.fetch(&api.runtime).await?;
    if fetched.meta.events_applied() == 0 {
        let (id, tense) = (excerpt(id), if fetch.as_of.is_some() { "had" } else { "has" });
        return Err(Problem::not_found("not_found", format_args!("no `{actor}` {tense} the id `{id}`")));
    }
    page::json(&Actor { id, fetched: &fetched })
}

pub(super) async fn find(api: State, asked: Asked) -> Answer {
    asked.allow(&["where", "orderBy", "offset", "limit"])?;
    let (runtime, actor, criteria) = (&api.runtime, asked.segment("actor"), asked.text("where")?.unwrap_or("{}"));
    let (offset, limit) = (asked.parsed::<u32>("offset")?.map_or(0, u64::from), page::limit(&asked)?);

    let mut finding = runtime.find_json(actor, criteria).offset(offset).limit(limit as u64 + 1);
    if let Some(order) = asked.text("orderBy")? {
        finding = finding.order_by_named(order.strip_prefix('-').unwrap_or(order), order.starts_with('-'));
    }
    let actors = stream::iter((offset..).zip(finding.await?)).map(|(place, id): (u64, String)| async move {
        Item::new(place, &Actor { id: &id, fetched: &runtime.fetch_json(actor, &id).await? })
    });
    let mut page =
        Page::fill(&api.pages, actors.buffered(CONCURRENT_LOADS), limit, |_, left| asked.with("offset", left)).await?;
    page.count = Some(runtime.find_json(actor, criteria).count().await?);
    page.into_answer()
}
