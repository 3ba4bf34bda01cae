//! Commands on their way in from a bus. Those for one id run in the order that they arrive, and others side by side.

use std::sync::Arc;

use futures_util::future::join;
use serde_json::json;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;
use xxhash_rust::xxh3::xxh3_64;

use super::runner::RETRY;
use crate::adapter::{Bus, Delivery, Settlement};
use crate::base::{Error, ErrorKind, Result, limits, telemetry};
use crate::decide::Outcomes;
use crate::model::Members;
use crate::runtime::{JsonCommand, Runtime, Sending};

/// The deliveries that are in hand at once.
const UNSETTLED: usize = 256;
/// The number of workers. All commands for one id go to the same worker.
const LANES: usize = 128;
/// A payload and its envelope.
const MESSAGE_BYTES: usize = limits::PAYLOAD_BYTES + (64 << 10);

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
    join(runtime.stopping().or(receive(&runtime, &*bus, lanes)), workers.join_all()).await;
}

async fn receive(runtime: &Runtime, bus: &dyn Bus, lanes: Vec<mpsc::UnboundedSender<Job>>) {
    let places = Arc::new(Semaphore::new(UNSETTLED));
    while let Ok(place) = Arc::clone(&places).acquire_owned().await {
        match bus.receive().await {
            Ok(delivery) => {
                let message = parse(delivery.body());
                let lane = message.as_ref().map_or(0, |message| xxh3_64(message.id.as_bytes()) as usize % LANES);
                let sending = message.map(|mut message| {
                    message.options.command_id.get_or_insert_with(|| delivery.id().to_owned());
                    message.send(runtime)
                });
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
            _ if runtime.stopping().is_raised() => Settlement::Again,
            Ok(sending) => settlement(sending.await),
            Err(error) => settlement(Err(error)),
        };
        telemetry::count_delivery(match settlement {
            Settlement::Answered(_) => "answered",
            Settlement::Refused(_) => "refused",
            Settlement::Again => "again",
        });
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
        Err(error) if awaits_an_operator(&error) => {
            tracing::warn!(%error, "a message from the bus cannot run here, and will be delivered again");
            Settlement::Again
        }
        Err(error) => Settlement::Refused(refusal(error).to_string()),
    }
}

/// Whether the fault is this process's or the store's, so that the same message works after an upgrade or a repair.
fn awaits_an_operator(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::UnreadableEvent | ErrorKind::Configuration | ErrorKind::Store)
        && !error.is_refused_by_store()
}

fn parse(body: &[u8]) -> Result<JsonCommand<'_>> {
    let malformed = |problem: &str| {
        let problem: String = problem.chars().take(300).map(|c| if c.is_control() { ' ' } else { c }).collect();
        ErrorKind::InvalidPayload.because(format!("the message is not a command: {problem}"))
    };
    if body.len() > MESSAGE_BYTES {
        let message = format!("the message has {} bytes, and the limit is {MESSAGE_BYTES}", body.len());
        return Err(ErrorKind::TooLarge.because(message));
    }
    let text = str::from_utf8(body).map_err(|_| malformed("it is not UTF-8"))?.trim_start_matches('\u{feff}');

    if !text.trim_start().starts_with('{') {
        return Err(malformed("it is not a JSON object"));
    }
    let members: Members<'_> = serde_json::from_str(text).map_err(|error| malformed(&error.to_string()))?;
    let read = members.text("op").and_then(|op| match op.as_deref() {
        None | Some("handle") => JsonCommand::read(&members),
        Some(_) => Err("its `op` is not `handle`".to_owned()),
    });
    read.map_err(|problem| malformed(&problem))
}
