//! Takes commands from a work queue that all processes share, a few ahead of need.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use async_nats::StatusCode;
use async_nats::jetstream::{self, consumer::pull};
use ensue::adapter::Delivery;
use futures_util::StreamExt;
use serde_json::json;
use tokio::sync::{Mutex, mpsc};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::commands::{Received, failed};
use super::garbled;
use crate::failure::Result;
use crate::link::{Link, ONE_TRY};

pub(super) const CONSUMER: &str = "ensue";
/// A message comes again when the process that took it has said nothing of it for this long.
const UNSETTLED: Duration = Duration::from_secs(10);
const ONE_PULL: usize = 16;
const LONGEST_PULL: Duration = Duration::from_secs(3);
const IDLE: Duration = Duration::from_secs(1);

/// Holds its messages while anybody waits for one or has one in hand, and then lets them go to other processes.
pub(super) struct Queue {
    waiting: Mutex<mpsc::Receiver<Result<Received>>>,
    _pulling: JoinSet<()>,
}

/// After an error, `slot` is empty, so that the next call starts afresh.
pub(super) async fn receive(link: &Arc<Link>, slot: &mut Weak<Queue>) -> Result<Box<dyn Delivery>> {
    let queue = std::mem::take(slot).upgrade().unwrap_or_else(|| Queue::start(Arc::clone(link)));
    let mut received = queue.waiting.lock().await.recv().await.ok_or_else(|| failed("the subscription ended"))??;
    *slot = Arc::downgrade(&queue);
    received.queue = Some(queue);
    Ok(Box::new(received))
}

impl Queue {
    fn start(link: Arc<Link>) -> Arc<Self> {
        let ((arrivals, waiting), mut pulling) = (mpsc::channel(2 * ONE_PULL), JoinSet::new());
        pulling.spawn(async move {
            if let Err(error) = keep_pulling(&link, &arrivals).await {
                garbled::sweep(&link).await;
                let _nobody_asks = arrivals.send(Err(error)).await;
            }
        });
        let queue = Arc::new(Self { waiting: Mutex::new(waiting), _pulling: pulling });
        let kept = Arc::clone(&queue);
        tokio::spawn(async move {
            let mut idle_looks = 0;
            while idle_looks < 2 {
                sleep(IDLE).await;
                idle_looks = if Arc::strong_count(&kept) == 1 { idle_looks + 1 } else { 0 };
            }
        });
        queue
    }
}

/// Asks only for what there is room for, so that every message is read, and reminded of, as soon as it comes.
async fn keep_pulling(link: &Arc<Link>, arrivals: &mpsc::Sender<Result<Received>>) -> Result<()> {
    let (client, stream) = (&link.client, link.stream("commands"));
    let config = pull::Config { durable_name: Some(CONSUMER.into()), ack_wait: UNSETTLED, ..pull::Config::default() };
    let (context, inbox) = (jetstream::new(client.clone()), client.new_inbox());
    context.create_consumer_on_stream(config, &stream).await.map_err(failed)?;
    let mut messages = link.subscribe(inbox.clone()).await?;
    let subject = format!("$JS.API.CONSUMER.MSG.NEXT.{stream}.{CONSUMER}");
    let pull = json!({ "batch": ONE_PULL, "expires": LONGEST_PULL.as_nanos() as u64 }).to_string();
    let connections = || client.statistics().connects.load(Ordering::Relaxed);
    while let Ok(places) = arrivals.reserve_many(ONE_PULL).await {
        let connections_before = connections();
        client.publish_with_reply(subject.clone(), inbox.clone(), pull.clone().into()).await.map_err(failed)?;
        for place in places {
            let message = timeout(LONGEST_PULL + ONE_TRY, messages.next()).await.ok().flatten();
            let message = message.ok_or_else(|| failed("it did not answer"))?;
            // A sender can give its message a status, but only the server's own have nowhere to reply to.
            match message.status.filter(|_| message.reply.is_none()) {
                None => place.send(Ok(Received::new(link, jetstream::Message { message, context: context.clone() })?)),
                Some(StatusCode::TIMEOUT) => break,
                Some(status) => return Err(failed(format!("{status} {}", message.description.unwrap_or_default()))),
            }
        }
        // A pull can outlive the connection that a garbled message ended.
        if connections() != connections_before {
            garbled::sweep(link).await;
        }
    }
    Ok(())
}
