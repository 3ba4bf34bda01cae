//! Commands on their way in from a bus. Those for one id run in the order that they arrive, and others side by side.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::join;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;
use xxhash_rust::xxh3::xxh3_64;

use super::runner::RETRY;
use crate::adapter::{Bus, Delivery, Settlement};
use crate::base::{Error, ErrorKind, Result, limits, telemetry};
use crate::builder::Builder;
use crate::decide::Outcomes;
use crate::runtime::{Runtime, Sending};

/// The deliveries that are in hand at once.
const UNSETTLED: usize = 256;
/// Each runs one command at a time.
const LANES: usize = 128;
/// A payload and its envelope.
const MESSAGE_BYTES: usize = limits::PAYLOAD_BYTES + (64 << 10);

impl Builder {
    /// Runs the commands that arrive on a bus, each a JSON object such as
    /// `{"id":"A-1","topic":"account.deposit","command":{"amount":5}}`, and replies with its outcomes.
    ///
    /// The message's id is the default command id, so a message that is delivered again applies once. One that fails
    /// for now comes again; one that is malformed, or fails for good, is answered with the error and set aside. A
    /// process that does not [run projections](Builder::run_projections) takes none.
    pub fn commands_from(mut self, bus: impl Bus) -> Self {
        self.followers.inboxes.push(Arc::new(bus));
        self
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase", expecting = "a JSON object with `id`, `topic` and `command`")]
struct Message<'a> {
    op: Option<String>,
    id: String,
    topic: String,
    #[serde(borrow)]
    command: Option<&'a RawValue>,
    command_id: Option<String>,
    correlation_id: Option<String>,
    causation_id: Option<String>,
    metadata: Option<BTreeMap<String, String>>,
    expected_partition_sequence: Option<u64>,
}

struct Job {
    delivery: Box<dyn Delivery>,
    sending: Result<Sending<Outcomes>>,
    _place: OwnedSemaphorePermit,
}

/// Runs until the runtime begins to stop, and then finishes the commands in hand.
pub(super) async fn run(runtime: Runtime, bus: Arc<dyn Bus>) {
    let (mut lanes, mut workers) = (Vec::new(), JoinSet::new());
    for _ in 0..LANES {
        let (lane, jobs) = mpsc::unbounded_channel();
        lanes.push(lane);
        workers.spawn(work(runtime.clone(), jobs));
    }
    join(runtime.core.followers.stopping.or(receive(&runtime, &*bus, lanes)), workers.join_all()).await;
}

async fn receive(runtime: &Runtime, bus: &dyn Bus, lanes: Vec<mpsc::UnboundedSender<Job>>) {
    let places = Arc::new(Semaphore::new(UNSETTLED));
    while let Ok(place) = Arc::clone(&places).acquire_owned().await {
        match bus.receive().await {
            Ok(delivery) => {
                let message = parse(delivery.body());
                let lane = message.as_ref().map_or(0, |message| xxh3_64(message.id.as_bytes()) as usize % LANES);
                let sending = message.map(|message| message.sending(runtime, delivery.id()));
                let _delivered_again_otherwise = lanes[lane].send(Job { delivery, sending, _place: place });
            }
            Err(error) => {
                tracing::warn!(%error, "the bus gives no commands, and will be asked again");
                tokio::time::sleep(RETRY).await;
            }
        }
    }
}

async fn work(runtime: Runtime, mut jobs: mpsc::UnboundedReceiver<Job>) {
    while let Some(Job { delivery, sending, _place }) = jobs.recv().await {
        let settlement = match sending {
            _ if runtime.core.followers.stopping.is_raised() => Settlement::Again,
            Ok(sending) => settlement(sending.await),
            Err(error) => settlement(Err(error)),
        };
        telemetry::count_delivery(&settlement);
        if let Settlement::Refused(reply) = &settlement {
            tracing::warn!(id = delivery.id(), reply, "a message from the bus is set aside");
        }
        if let Err(error) = delivery.settle(settlement).await {
            tracing::warn!(%error, "a message could not be settled, and will be delivered again");
        }
    }
}

fn settlement(answer: Result<Outcomes>) -> Settlement {
    let refusal = |error: Error| json!({ "error": { "code": error.kind().code(), "message": error.to_string() } });
    let may_pass = |kind| matches!(kind, ErrorKind::OutcomeUnknown | ErrorKind::ShutDown);
    match answer {
        Ok(outcomes) => Settlement::Answered(serde_json::to_string(&outcomes).unwrap_or_else(|error| {
            refusal(ErrorKind::OutcomeUnknown.because(format!("the outcome has no JSON form: {error}"))).to_string()
        })),
        Err(error) if error.is_retryable() || may_pass(error.kind()) => Settlement::Again,
        Err(error) => Settlement::Refused(refusal(error).to_string()),
    }
}

fn parse(body: &[u8]) -> Result<Message<'_>> {
    let malformed = |problem: &str| {
        let problem: String = problem.chars().take(300).map(|c| if c.is_control() { ' ' } else { c }).collect();
        ErrorKind::InvalidPayload.because(format!("the message is not a command: {problem}"))
    };
    if body.len() > MESSAGE_BYTES {
        let message = format!("the message has {} bytes, and the limit is {MESSAGE_BYTES}", body.len());
        return Err(ErrorKind::TooLarge.because(message));
    }
    let text = str::from_utf8(body).map_err(|_| malformed("it is not UTF-8"))?.trim_start_matches('\u{feff}');
    // Serde would also read the fields from an array.
    if !text.trim_start().starts_with('{') {
        return Err(malformed("it is not a JSON object"));
    }
    let message: Message<'_> = serde_json::from_str(text).map_err(|error| malformed(&error.to_string()))?;
    match message.op.as_deref() {
        None | Some("handle") => Ok(message),
        Some(_) => Err(malformed("its `op` is not `handle`")),
    }
}

impl Message<'_> {
    fn sending(self, runtime: &Runtime, message_id: &str) -> Sending<Outcomes> {
        runtime.handle(self.id, &self.topic, self.command.map_or("{}", RawValue::get)).with(|options| {
            options.command_id = self.command_id.or_else(|| Some(message_id.to_owned()));
            (options.correlation_id, options.causation_id) = (self.correlation_id, self.causation_id);
            (options.metadata, options.sequence) =
                (self.metadata.unwrap_or_default(), self.expected_partition_sequence);
        })
    }
}
