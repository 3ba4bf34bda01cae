//! `POST /commands/{topic}/{id}`.

use std::time::Duration;

use axum::body::{Body, BodyDataStream, HttpBody};
use axum::http::{HeaderMap, StatusCode, header};
use ensue::Handled;
use ensue::limits::PAYLOAD_BYTES;
use futures_util::TryStreamExt;
use tokio::time::timeout;

use super::request::Asked;
use super::{Answer, Problem, State, page};
use crate::subcommands::Envelope;

/// How long the client of a body that is too large may pause before it is answered.
const PAUSE: Duration = Duration::from_secs(1);

pub(super) async fn send(api: State, asked: Asked, headers: HeaderMap, body: Body) -> Answer {
    if api.is_read_only {
        return Err(Problem::new(StatusCode::FORBIDDEN, "read_only", "this server is read-only"));
    }
    let body = receive(body, &headers, api.client_timeout).await?;
    asked.allow(&[])?;
    let topic = asked.segment("topic");
    let expected = header_text(&headers, "Expected-Partition-Sequence")?.map(str::parse).transpose();
    let envelope = Envelope {
        id: asked.id()?.to_owned(),
        topic: topic.to_owned(),
        command_id: header_text(&headers, "Idempotency-Key")?.map(unquoted),
        correlation_id: header_text(&headers, "Correlation-Id")?.map(str::to_owned),
        causation_id: header_text(&headers, "Causation-Id")?.map(str::to_owned),
        metadata: Vec::new(),
        expected_partition_sequence: expected
            .map_err(|_| Problem::invalid("the header `Expected-Partition-Sequence` is a whole number from 0"))?,
    };
    let outcomes = envelope.send(&api.runtime, payload(&headers, &body)?).await?;
    if outcomes.results().iter().any(Handled::is_accepted) {
        page::json(&outcomes)
    } else {
        Err(Problem::refused(topic, &outcomes))
    }
}

async fn receive(body: Body, headers: &HeaderMap, patience: Duration) -> Result<Vec<u8>, Problem> {
    let (is_announced_too_large, mut chunks) =
        (body.size_hint().lower() > PAYLOAD_BYTES as u64, body.into_data_stream());
    let too_slow = |_| Problem::new(StatusCode::REQUEST_TIMEOUT, "too_slow", "the body did not arrive in time");
    if !is_announced_too_large && let Some(bytes) = timeout(patience, read(&mut chunks)).await.map_err(too_slow)?? {
        return Ok(bytes);
    }
    // Most clients read no reply until they have sent everything, unless they asked for leave to begin.
    if !(is_announced_too_large && headers.contains_key(header::EXPECT)) {
        let discard = async { while let Ok(Ok(Some(_))) = timeout(PAUSE, chunks.try_next()).await {} };
        let _answered_anyway = timeout(patience, discard).await;
    }
    Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", format!("a body has at most {PAYLOAD_BYTES} bytes")))
}

/// `None` as soon as it is too large.
async fn read(chunks: &mut BodyDataStream) -> Result<Option<Vec<u8>>, Problem> {
    let mut bytes = Vec::new();
    while let Some(chunk) = chunks.try_next().await.map_err(|_| Problem::invalid("the body is cut short"))? {
        if bytes.len() + chunk.len() > PAYLOAD_BYTES {
            return Ok(None);
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(Some(bytes))
}

/// A form on another site cannot send this content type.
fn payload<'a>(headers: &HeaderMap, body: &'a [u8]) -> Result<&'a str, Problem> {
    let media_type = header_text(headers, header::CONTENT_TYPE.as_str())?.and_then(|value| value.split(';').next());
    if !media_type.map_or(body.is_empty(), |name| name.trim().eq_ignore_ascii_case("application/json")) {
        let detail = "send a command with `Content-Type: application/json`";
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "unsupported_media_type", detail));
    }
    let text =
        str::from_utf8(body).map_err(|error| Problem::invalid(format_args!("the body is not UTF-8: {error}")))?;
    Ok(if text.is_empty() { "{}" } else { text.trim_start_matches('\u{feff}') })
}

pub(super) fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>, Problem> {
    let mut values = headers.get_all(name).iter();
    let value = values.next().map(|value| str::from_utf8(value.as_bytes())).transpose();
    match (value, values.next()) {
        (Ok(value), None) => Ok(value),
        (Ok(_), Some(_)) => Err(Problem::invalid(format_args!("the header `{name}` is given twice"))),
        (Err(_), _) => Err(Problem::invalid(format_args!("the header `{name}` is not UTF-8"))),
    }
}

/// The header's specification quotes the key, and most clients do not.
fn unquoted(key: &str) -> String {
    serde_json::from_str(key).unwrap_or_else(|_| key.to_owned())
}
