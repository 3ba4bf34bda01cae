//! Lists, a page at a time. A page is bounded in items and in bytes, and links to the next.

use std::pin::pin;

use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use bytes::Bytes;
use ensue::Cursor;
use futures_util::{Stream, TryStreamExt};
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use super::budget::{Budget, Share};
use super::request::Asked;
use super::{Answer, Problem};

pub(super) const DEFAULT_ITEMS: usize = 100;
pub(super) const MOST_ITEMS: usize = 1000;
/// A page takes no further item once it has this many bytes.
pub(super) const BYTES: usize = 8 << 20;

/// An item's place in its list, and its JSON.
pub(super) struct Item<P = Cursor> {
    pub(super) place: P,
    pub(super) json: Box<RawValue>,
}

impl<P> Item<P> {
    pub(super) fn new(place: P, value: &impl Serialize) -> Result<Self, Problem> {
        Ok(Self { place, json: to_raw_value(value)? })
    }
}

#[derive(Serialize)]
pub(super) struct Page {
    items: Vec<Box<RawValue>>,
    next: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) count: Option<u64>,
    #[serde(skip)]
    share: Share,
}

/// A page's JSON. It keeps its share of the budget until the client has taken the last byte, or has gone.
struct Unsent {
    json: Vec<u8>,
    _share: Share,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.json
    }
}

impl Page {
    /// `next` makes the link, from the places of the last item taken and the first one left.
    pub(super) async fn fill<P>(
        budget: &Budget,
        items: impl Stream<Item = Result<Item<P>, Problem>>,
        limit: usize,
        next: impl FnOnce(P, P) -> String,
    ) -> Result<Self, Problem> {
        let mut page = Self { items: Vec::new(), next: None, count: None, share: budget.share() };
        let (mut items, mut last, mut bytes) = (pin!(items), None, 0);
        while let Some(item) = items.try_next().await? {
            if page.items.len() >= limit || bytes >= BYTES || !page.share.grow(item.json.get().len()) {
                page.next = Some(next(last.ok_or_else(no_room)?, item.place));
                break;
            }
            bytes += item.json.get().len();
            page.items.push(item.json);
            last = Some(item.place);
            // Items that are in memory never make the task wait, and it must yield to notice that its client has gone.
            tokio::task::consume_budget().await;
        }
        Ok(page)
    }

    pub(super) fn into_answer(self) -> Answer {
        let items: usize = self.items.iter().map(|item| item.get().len() + 1).sum();
        let mut json = Vec::with_capacity(items + self.next.as_ref().map_or(0, String::len) + 64);
        serde_json::to_writer(&mut json, &self)?;
        let body = Bytes::from_owner(Unsent { json, _share: self.share });
        Ok(([(header::CONTENT_TYPE, "application/json")], body).into_response())
    }

    /// A page of something that follows the log, in either direction.
    pub(super) async fn of_log(
        budget: &Budget,
        items: impl Stream<Item = Result<Item, Problem>>,
        asked: &Asked,
    ) -> Answer {
        let newest_first = is_newest_first(asked)?;
        let next = |taken, left| if newest_first { asked.with("until", left) } else { asked.with("since", taken) };
        Self::fill(budget, items, limit(asked)?, next).await?.into_answer()
    }
}

fn no_room() -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, "busy", "too many large pages are waiting for their clients")
}

pub(super) fn is_newest_first(asked: &Asked) -> Result<bool, Problem> {
    Ok(asked.parsed("newestFirst")?.unwrap_or(false))
}

pub(super) fn limit(asked: &Asked) -> Result<usize, Problem> {
    let limit = asked.text("limit")?.map_or(Some(DEFAULT_ITEMS), |text| text.parse().ok());
    (limit.filter(|limit| (1..=MOST_ITEMS).contains(limit)))
        .ok_or_else(|| Problem::invalid(format_args!("the parameter `limit` is a number from 1 to {MOST_ITEMS}")))
}

pub(super) fn json(value: &impl Serialize) -> Answer {
    Ok(([(header::CONTENT_TYPE, "application/json")], serde_json::to_string(value)?).into_response())
}
