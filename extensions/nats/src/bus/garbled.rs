//! Sets aside commands whose headers the client cannot parse. It ends the connection at each, so they can never be
//! received or settled, and are read through JetStream's API instead.

use async_nats::{HeaderName, StatusCode};
use ensue::ErrorKind;
use serde::Deserialize;
use serde_json::{Value, json};

use super::commands::{REPLY_TO, failed, reply, set_aside};
use super::queue::CONSUMER;
use crate::failure::Result;
use crate::link::Link;
use crate::publish::look_up;

/// NATS delivers no more while this many are unsettled.
const MOST_UNSETTLED: usize = 1000;

#[derive(Deserialize)]
struct Consumer {
    ack_floor: Place,
    delivered: Place,
}

#[derive(Deserialize)]
struct Place {
    stream_seq: u64,
}

pub(super) async fn sweep(link: &Link) {
    if let Err(error) = try_sweep(link).await {
        tracing::warn!(%error, "cannot look for commands with unreadable headers");
    }
}

/// Looks at every unsettled message, since sound ones that are still in hand may be older.
async fn try_sweep(link: &Link) -> Result<()> {
    let (stream, subject) = (link.stream("commands"), link.subject("commands"));
    let consumer = format!("CONSUMER.INFO.{stream}.{CONSUMER}");
    let Consumer { ack_floor, delivered } = link.api(&consumer, &Value::Null).await.map_err(failed)?;
    let mut sequence = ack_floor.stream_seq;
    for _ in 0..MOST_UNSETTLED {
        let next = look_up(link, &stream, &json!({ "seq": sequence + 1, "next_by_subj": subject })).await;
        let Some(found) = next.map_err(failed)?.filter(|found| found.sequence <= delivered.stream_seq) else { break };
        sequence = found.sequence;
        if can_parse(&found.headers) {
            continue;
        }
        let message = "the message's headers are not UTF-8, or not `NAME: VALUE`";
        let error = json!({ "error": { "code": ErrorKind::InvalidPayload.code(), "message": message } }).to_string();
        let id = format!("{stream}-{sequence}-{}", found.time);
        tracing::warn!(id, reply = error, "a message from the bus is set aside");
        set_aside(link, &id, &found.payload, &error).await?;
        let headers = String::from_utf8_lossy(&found.headers);
        let reply_to = headers.lines().find_map(|line| line.strip_prefix(REPLY_TO)?.strip_prefix(':'));
        reply(link, reply_to.map(str::trim), error).await;
        let which = json!({ "seq": sequence, "no_erase": true });
        link.api::<Value>(&format!("STREAM.MSG.DELETE.{stream}"), &which).await.map_err(failed)?;
    }
    Ok(())
}

/// The client's rules, which it does not export.
fn can_parse(headers: &[u8]) -> bool {
    let Ok(mut lines) = str::from_utf8(headers).map(|text| text.lines().peekable()) else { return false };
    let Some(first) = lines.next() else { return true };
    let Some(rest) = first.strip_prefix("NATS/1.0").map(str::trim) else { return false };
    let status = rest.split_once(' ').map_or(rest, |(status, _)| status.trim());
    while let Some(line) = lines.find(|line| !line.is_empty()) {
        if line.split_once(':').is_none_or(|(name, _)| name.parse::<HeaderName>().is_err()) {
            return false;
        }
        while lines.next_if(|more| more.starts_with(char::is_whitespace)).is_some() {}
    }
    status.is_empty() || status.parse::<StatusCode>().is_ok()
}
