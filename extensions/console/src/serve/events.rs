//! `GET /events`, a page of the log, and `GET /events/stream`, which follows it as server-sent events.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use ensue::{Cursor, Events, Point, Recorded, Runtime};
use futures_util::{Stream, StreamExt, TryStreamExt, stream};

use super::commands::header_text;
use super::page::{self, Item, Page};
use super::request::Asked;
use super::{Answer, Problem, State};

/// The `actor` and `type` parameters of one request, each of which costs a reader or a test for every event.
pub(super) const MOST_FILTERS: usize = 64;

/// A silent stream gets a comment this often, so that proxies keep it open.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

pub(super) async fn list(api: State, asked: Asked) -> Answer {
    asked.allow(&["actor", "type", "where", "since", "until", "newestFirst", "limit"])?;
    let mut events = chosen(&api.runtime, &asked)?;
    events = asked.parsed::<Point>("since")?.into_iter().fold(events, Events::since);
    events = asked.parsed::<Point>("until")?.into_iter().fold(events, Events::until);
    if page::is_newest_first(&asked)? {
        events = events.newest_first();
    }
    let items = events.stream().map(|event| event.map_err(Problem::from).and_then(|e| Item::new(e.cursor(), &e)));
    Page::of_log(&api.pages, items.boxed(), &asked).await
}

pub(super) async fn stream(api: State, asked: Asked, headers: HeaderMap) -> Answer {
    // An `EventSource` gives up for good at any status but 200, and comes back after a stream that ends. So one that
    // knows where to resume is told of a passing problem in a stream.
    let accepts_events = |accept: &str| accept.contains("text/event-stream");
    let can_resume = headers.get(header::ACCEPT).is_some_and(|accept| accept.to_str().is_ok_and(accepts_events))
        && (headers.get("Last-Event-ID").is_some_and(|id| !id.is_empty()) || asked.all("since").next().is_some());
    match open_stream(api, asked, headers).await {
        Err(problem) if can_resume && problem.is_temporary() => Ok(respond(stream::iter([problem_frame(&problem)]))),
        answer => answer,
    }
}

async fn open_stream(api: State, asked: Asked, headers: HeaderMap) -> Answer {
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

    // With this id, a client that is cut off before the first event still resumes in the right place. Some clients
    // ignore the id of a frame with no data. A bare `data` is empty data, and is no line that a client takes for JSON.
    let opening = match &since {
        Point::Cursor(cursor) => format!("event: start\nid: {cursor}\ndata\n\n"),
        _ => ": open\n\n".to_owned(),
    };
    let events = chosen(&api.runtime, &asked)?.since(since).subscribe().map(move |event| {
        let _held_while_open = &seat;
        frame(event).unwrap_or_else(|problem| problem_frame(&problem))
    });
    let events = stream::unfold(events, async |mut events| {
        let frame = tokio::time::timeout(KEEP_ALIVE, events.next()).await.unwrap_or_else(|_| Some(":\n\n".to_owned()));
        Some((frame?, events))
    });
    Ok(respond(stream::iter([opening]).chain(events.take_until(api.closing.clone()))))
}

/// The server takes a frame only when it has room to send it, so a client that reads nothing holds about one.
fn respond(frames: impl Stream<Item = String> + Send + 'static) -> Response {
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    (headers, Body::from_stream(frames.map(Ok::<_, Infallible>))).into_response()
}

fn frame(event: ensue::Result<Recorded>) -> Result<String, Problem> {
    let event = event?;
    // A payload that was imported may have line breaks between its tokens.
    let json = serde_json::to_string(&event)?.replace(['\r', '\n'], " ");
    Ok(format!("id: {}\ndata: {json}\n\n", event.cursor()))
}

fn problem_frame(problem: &Problem) -> String {
    format!("event: problem\ndata: {}\n\n", problem.to_json())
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
