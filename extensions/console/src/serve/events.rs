//! `GET /events`, a page of the log, and `GET /events/stream`, which follows it as server-sent events.

use std::convert::Infallible;
use std::sync::Arc;

use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use ensue::{Cursor, Events, Point, Recorded, Runtime};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::commands::header_text;
use super::page::{self, Item, Page};
use super::request::Asked;
use super::{Answer, Problem, State};

/// The `actor` and `type` parameters of one request, each of which costs a reader or a test for every event.
pub(super) const MOST_FILTERS: usize = 64;

pub(super) async fn list(api: State, asked: Asked) -> Answer {
    asked.allow(&["actor", "type", "where", "since", "until", "newestFirst", "limit"])?;
    let mut events = chosen(&api.runtime, &asked)?;
    events = asked.parsed::<Point>("since")?.into_iter().fold(events, Events::since);
    events = asked.parsed::<Point>("until")?.into_iter().fold(events, Events::until);
    if page::is_newest_first(&asked)? {
        events = events.newest_first();
    }
    let items = events.stream().map(|event| event.map_err(Problem::from).and_then(|e| Item::new(e.cursor(), &e)));
    Page::of_log(items.boxed(), &asked).await
}

pub(super) async fn stream(api: State, asked: Asked, headers: HeaderMap) -> Answer {
    asked.allow(&["actor", "type", "where", "since"])?;
    let resumed = header_text(&headers, "Last-Event-ID")?.filter(|id| !id.is_empty()).map(str::parse).transpose();
    let resumed = resumed.map_err(|error| Problem::invalid(format_args!("the header `Last-Event-ID`: {error}")))?;
    let since = match resumed.or(asked.parsed("since")?) {
        Some(point) => check_start(&api.runtime, point).await?,
        None => api.runtime.cursor().await?.into(),
    };
    // Reading nothing finds the mistakes in the options while a status can still be sent.
    chosen(&api.runtime, &asked)?.since(since.clone()).until(Cursor::default()).stream().try_next().await?;
    let seat = Arc::clone(&api.streams).try_acquire_owned().map_err(|_| {
        Problem::new(StatusCode::TOO_MANY_REQUESTS, "too_many_streams", "this server has no room for another stream")
    })?;

    // With this id, a client that is cut off before the first event still resumes in the right place.
    let opening = match &since {
        Point::Cursor(cursor) => Event::default().id(cursor.to_string()),
        _ => Event::default().comment("open"),
    };
    let events = chosen(&api.runtime, &asked)?.since(since).subscribe().map(move |event| {
        let _held_while_open = &seat;
        frame(event).unwrap_or_else(|problem| Event::default().event("problem").data(problem.to_json()))
    });
    let frames = stream::iter([opening]).chain(events).take_until(api.closing.clone()).map(Ok::<_, Infallible>);
    Ok(([("x-accel-buffering", "no")], Sse::new(frames).keep_alive(KeepAlive::default())).into_response())
}

fn frame(event: ensue::Result<Recorded>) -> Result<Event, Problem> {
    let event = event?;
    Ok(Event::default().id(event.cursor().to_string()).data(serde_json::to_string(&event)?))
}

/// A cursor of another store, or from before a restore, may lie past the end, and waiting there would skip events.
async fn check_start(runtime: &Runtime, point: Point) -> Result<Point, Problem> {
    if let Point::Cursor(cursor) = &point
        && !runtime.cursor().await?.includes(cursor)
    {
        return Err(Problem::not_found("unknown_event", format_args!("the log has not reached the cursor `{cursor}`")));
    }
    Ok(point)
}

fn chosen(runtime: &Runtime, asked: &Asked) -> Result<Events, Problem> {
    if asked.all("actor").count().max(asked.all("type").count()) > MOST_FILTERS {
        return Err(Problem::invalid(format_args!("`actor` and `type` are each given at most {MOST_FILTERS} times")));
    }
    let mut events = asked.all("actor").fold(runtime.events(), |events, actor| match actor.split_once('/') {
        Some((actor, id)) => events.of_id_named(actor, id),
        None => events.of_named(actor),
    });
    events = asked.all("type").fold(events, Events::of_type_named);
    match (asked.text("where")?, &asked.all("type").collect::<Vec<_>>()[..]) {
        (None, _) => Ok(events),
        (Some(criteria), [event_type]) => Ok(events.matching_named(event_type, criteria)),
        (Some(_), _) => Err(Problem::invalid("the parameter `where` needs exactly one `type`")),
    }
}
