//! The checks that need nothing but the entry: its signature, and that every store can keep what it holds.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::Arc;

use ensue::__private::extension::is_id;
use ensue::__private::replica::RESERVED;
use ensue::adapter::Name;
use ensue::limits::{EVENTS_PER_COMMAND, PAYLOAD_BYTES};
use foldhash::HashMap;
use futures_util::future::join_all;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::{Command, Content, Entry, Glimpse, SignedEvent, malformed};
use crate::keys::Signed;
use crate::{ErrorKind, Refusal, Result, limits};

/// Fewer entries than this are not worth another thread.
const LEAST_PER_THREAD: usize = 32;
/// The years 1 to 9999, in seconds.
const STORABLE_TIMES: RangeInclusive<i64> = -62_135_596_800..=253_402_300_799;
/// Counts stay clear of what a store's signed integers hold.
pub(crate) const LARGEST_COUNT: u64 = 1 << 62;

pub(crate) type Checked = Result<Arc<Entry>, Refusal>;

/// Checks entries on as many threads as the machine has, and returns them in the order given.
pub(crate) async fn check_all(mut texts: Vec<Box<RawValue>>) -> Result<Vec<Checked>> {
    if texts.len() < LEAST_PER_THREAD {
        return Ok(check_each(&texts));
    }
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let (share, mut tasks) = (texts.len().div_ceil(threads).max(LEAST_PER_THREAD), Vec::new());
    while !texts.is_empty() {
        let part: Vec<_> = texts.drain(..share.min(texts.len())).collect();
        tasks.push(tokio::task::spawn_blocking(move || check_each(&part)));
    }
    let parts = join_all(tasks).await.into_iter().collect::<Result<Vec<_>, _>>();
    let parts = parts.map_err(|error| ErrorKind::Store.because(format!("cannot check signatures: {error}")))?;
    Ok(parts.into_iter().flatten().collect())
}

fn check_each(texts: &[Box<RawValue>]) -> Vec<Checked> {
    let signed =
        |entry: &Entry| Signed { signer: entry.body.author, digest: entry.link.hash, signature: entry.signature };
    let parsed: Vec<Result<Entry>> = texts.iter().map(|text| Entry::parse(text.get())).collect();
    let are_all_signed = Signed::all_hold(&parsed.iter().flatten().map(signed).collect::<Vec<_>>());
    let check = |entry: Entry| {
        if !are_all_signed && !signed(&entry).holds() {
            return Err(ErrorKind::InvalidSignature.because(format!("{} did not sign this entry", entry.body.author)));
        }
        entry.check_form().map(|()| Arc::new(entry))
    };
    let refusal = |text: &str, error| Refusal::new(Glimpse::of(text).event_id, &error);
    texts
        .iter()
        .zip(parsed)
        .map(|(text, entry)| entry.and_then(check).map_err(|error| refusal(text.get(), error)))
        .collect()
}

impl Entry {
    /// Whatever fails here on a peer must fail on the author too, or its chain could never be taken in.
    pub(crate) fn check_form(&self) -> Result<()> {
        let body = &self.body;
        require((1..LARGEST_COUNT).contains(&body.sequence), "its sequence is out of range")?;
        require((1..LARGEST_COUNT).contains(&body.lamport), "its Lamport time is out of range")?;
        require((body.sequence == 1) == body.previous.is_none(), "all but a chain's first must name the previous")?;
        require(body.after.len() <= limits::TIPS, "it follows too many entries")?;
        require(body.clock.get(&self.link.chain.to_string()) == body.sequence, "its clock does not count it")?;
        let is_in_range = STORABLE_TIMES.contains(&body.wall_clock.as_second());
        require(is_in_range && body.wall_clock.subsec_nanosecond() % 1000 == 0, "its time cannot be stored")?;
        require(is_id(&body.event_type), "its type is empty or too long")?;
        let Content::Command(Command { events, record }) = &self.content else { return Ok(()) };

        require(events.first().is_some_and(|first| first.id == body.event_id), "it is not named for its first event")?;
        require(events.len() <= EVENTS_PER_COMMAND, "it has too many events")?;
        require(events.is_sorted_by(|a, b| a.id < b.id), "the ids of its events do not ascend")?;
        let is_keyed = record.iter().all(|it| is_type(&it.actor) && is_id(&it.actor_id) && is_id(&it.command_id));
        require(is_keyed, "its command id cannot be stored")?;
        require(record.iter().all(|it| is_object_of_its_own(&it.body)), "its command's record is no object")?;
        events.iter().try_for_each(check_event)
    }
}

fn check_event(event: &SignedEvent) -> Result<()> {
    if event.data.get().len() > PAYLOAD_BYTES {
        return Err(ErrorKind::TooLarge.because(format!("the event {} has more than {PAYLOAD_BYTES} bytes", event.id)));
    }
    require(is_type(&event.actor) && is_type(&event.event_type), "an event's type is empty, too long or reserved")?;
    require(is_id(&event.actor_id) && event.renames_to.iter().all(|id| is_id(id)), "an actor's id cannot be stored")?;
    require((1..LARGEST_COUNT).contains(&event.depth), "an event's depth is out of range")?;
    require((event.depth == 1) == event.parents.is_empty(), "only an actor's first event has no parent")?;
    require(event.parents.len() <= limits::TIPS, "an event has too many parents")?;
    require(event.parents.is_sorted_by(|a, b| a < b), "an event's parents do not ascend")?;
    require(is_object_of_its_own(&event.meta), "an event's metadata is no object")
}

/// Whether a replica can add its own keys to it.
fn is_object_of_its_own(json: &RawValue) -> bool {
    let keys = serde_json::from_str::<HashMap<Cow<'_, str>, IgnoredAny>>(json.get());
    keys.is_ok_and(|keys| !keys.contains_key("_replica") && !keys.contains_key("_sync"))
}

fn require(holds: bool, problem: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(malformed(problem)) }
}

pub(crate) fn is_storable(name: &Name) -> bool {
    is_type(&name.actor) && is_id(&name.id)
}

fn is_type(text: &str) -> bool {
    is_id(text) && !text.starts_with(RESERVED) && !text.contains(char::is_control)
}
