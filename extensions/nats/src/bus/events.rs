//! Publishes events in order, many at a time.

use async_nats::HeaderMap;
use ensue::Recorded;
use futures_util::future::join_all;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::failure::{Result, refused, unavailable};
use crate::link::{Link, Stored};

const IN_FLIGHT: usize = 128;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-');

/// One event goes alone, to learn the stream's sequence. Those after it go together, each expecting the one before,
/// so that none can overtake one that was lost, as long as nobody else writes to the stream.
pub(super) async fn publish(link: &Link, mut events: &[Recorded]) -> Result<()> {
    while let Some(first) = events.split_off_first() {
        let stored = send(link, first, None).await?;
        if !stored.duplicate {
            let together = (stored.sequence..).zip(events).take(IN_FLIGHT);
            let sent = join_all(together.map(|(after, event)| send(link, event, Some(after)))).await;
            events = &events[sent.iter().take_while(|sent| sent.is_ok()).count()..];
        }
    }
    Ok(())
}

async fn send(link: &Link, event: &Recorded, after: Option<u64>) -> Result<Stored> {
    let (id, mut headers) = (event.id(), HeaderMap::new());
    let body = serde_json::to_vec(event).map_err(|error| refused(format!("the event `{id}` has no JSON: {error}")))?;
    if body.len() > link.largest_payload() {
        let bytes = body.len();
        return Err(refused(format!("the event `{id}` has {bytes} bytes; raise the NATS servers' `max_payload`")));
    }
    headers.insert("Nats-Msg-Id", id.to_string());
    if let Some(after) = after {
        headers.insert("Nats-Expected-Last-Sequence", after.to_string());
    }
    let stored = link.store(&link.subject(subject(event.event_type())), headers, body.into()).await;
    stored
        .map_err(|trouble| unavailable(format!("cannot publish to the stream `{}`: {trouble}", link.stream("events"))))
}

/// Keeps a type's dots, and escapes whatever else means something in a subject.
fn subject(event_type: &str) -> String {
    let token = |part: &str| if part.is_empty() { "%".into() } else { utf8_percent_encode(part, ESCAPED).to_string() };
    format!("events.{}", event_type.split('.').map(token).collect::<Vec<_>>().join("."))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_type_stays_text_in_a_subject() {
        assert_eq!(super::subject("account.paid_in"), "events.account.paid_in");
        assert_eq!(super::subject("a b..*.>\r\né"), "events.a%20b.%.%2A.%3E%0D%0A%C3%A9");
    }
}
