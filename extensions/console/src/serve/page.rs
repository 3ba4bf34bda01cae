//! Lists, a page at a time. A page is bounded in items and in bytes, and links to the next.

use std::pin::pin;

use axum::http::header;
use axum::response::IntoResponse;
use ensue::Cursor;
use futures_util::{Stream, TryStreamExt};
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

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

#[derive(Default, Serialize)]
pub(super) struct Page {
    items: Vec<Box<RawValue>>,
    next: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) count: Option<u64>,
}

impl Page {
    /// `next` makes the link, from the places of the last item taken and the first one left.
    pub(super) async fn fill<P>(
        items: impl Stream<Item = Result<Item<P>, Problem>>,
        limit: usize,
        next: impl FnOnce(P, P) -> String,
    ) -> Result<Self, Problem> {
        let (mut items, mut page, mut last, mut bytes) = (pin!(items), Self::default(), None, 0);
        while let Some(item) = items.try_next().await? {
            if page.items.len() >= limit || bytes >= BYTES {
                page.next = last.map(|last| next(last, item.place));
                break;
            }
            bytes += item.json.get().len();
            page.items.push(item.json);
            last = Some(item.place);
        }
        Ok(page)
    }

    /// A page of something that follows the log, in either direction.
    pub(super) async fn of_log(items: impl Stream<Item = Result<Item, Problem>>, asked: &Asked) -> Answer {
        let newest_first = is_newest_first(asked)?;
        let next = |taken, left| if newest_first { asked.with("until", left) } else { asked.with("since", taken) };
        json(&Self::fill(items, limit(asked)?, next).await?)
    }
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
