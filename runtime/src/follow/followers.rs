//! The projections, reactions and views of a runtime: listed by the builder, started with it and stopped with it.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::{Mutex, Notify};
use tokio::task::JoinHandle;
use tracing::Instrument;

use super::lease::{Lease, Process};
use super::projection::Consumer;
use super::runner::Runner;
use super::view_runner::AnyView;
use super::{Role, inbox};
use crate::adapter::Bus;
use crate::base::{ErrorKind, Result, Signal, excerpt, random_token, suggest, telemetry};
use crate::builder::Builder;
use crate::runtime::Runtime;
use crate::state::Positions;

const NAME_BYTES: usize = 128;
/// How long shutdown waits for the event in hand.
const GRACE: Duration = Duration::from_secs(5);

pub(super) struct Follower {
    pub(super) name: String,
    pub(super) role: Role,
    pub(super) view: Option<Arc<dyn AnyView>>,
    /// Tells those who wait for it, in this process, that it has moved.
    pub(super) moved: Notify,
    /// Tells its runner, in this process, of a rebuild.
    pub(super) rebuild_requested: Notify,
}

type Listed = (Arc<Follower>, Option<Box<dyn Consumer>>);

/// What the builder has been given.
pub(crate) struct FollowerSetup {
    listed: Vec<Listed>,
    /// The buses to take commands from.
    pub(super) inboxes: Vec<Arc<dyn Bus>>,
    runs: bool,
    takeover: Duration,
}

/// What the running runtime keeps.
pub(crate) struct Followers {
    pub(super) all: Vec<Arc<Follower>>,
    pub(super) holder: Process,
    pub(super) takeover: Duration,
    pub(crate) stopping: Signal,
    tasks: Mutex<Vec<JoinHandle<()>>>,
}

impl Builder {
    /// Sets whether this process runs its projections, reactions, views and buses. One that does not can still report on
    /// them, wait for them and rebuild them. The default is to run them.
    pub fn run_projections(mut self, runs: bool) -> Self {
        self.followers.runs = runs;
        self
    }

    /// Sets how long a projection's or a reaction's process may be silent before another takes over, from 0.1 seconds
    /// to an hour. Give every process the same. The default is 5 seconds.
    pub fn projection_takeover(mut self, silence: Duration) -> Self {
        self.followers.takeover = silence.clamp(Duration::from_millis(100), Duration::from_secs(3600));
        self
    }
}

impl Default for FollowerSetup {
    fn default() -> Self {
        Self { listed: Vec::new(), inboxes: Vec::new(), runs: true, takeover: Duration::from_secs(5) }
    }
}

impl FollowerSetup {
    pub(super) fn add(&mut self, name: &str, role: Role, consumer: Box<dyn Consumer>) {
        self.listed.push((follower(name, role, None), Some(consumer)));
    }

    pub(super) fn add_view(&mut self, name: &str, view: Arc<dyn AnyView>) {
        self.listed.push((follower(name, Role::View, Some(view)), None));
    }

    pub(crate) fn check(&self) -> Result<()> {
        for (place, (follower, _)) in self.listed.iter().enumerate() {
            let name = &follower.name;
            let problem =
                if name.is_empty() || name.len() > NAME_BYTES || name.contains(|c: char| c == '/' || c.is_control()) {
                    format!("it must have 1 to {NAME_BYTES} bytes, and no `/` or control character")
                } else if self.listed[..place].iter().any(|(earlier, _)| earlier.name == *name) {
                    "another has it too".to_owned()
                } else {
                    continue;
                };
            let message = format!("`{}` cannot name a projection, reaction or view: {problem}", excerpt(name));
            return Err(ErrorKind::Configuration.because(message));
        }
        Ok(())
    }

    pub(crate) fn followers(&self, node: &str) -> Followers {
        Followers {
            all: self.listed.iter().map(|(follower, _)| Arc::clone(follower)).collect(),
            holder: Process { node: node.to_owned(), token: random_token() >> 12 },
            takeover: self.takeover,
            stopping: Signal::default(),
            tasks: Mutex::default(),
        }
    }

    pub(crate) async fn prepare(&mut self, runtime: &Runtime) -> Result<()> {
        telemetry::describe_background_work();
        for (follower, consumer) in &mut self.listed {
            prepare(runtime, follower, consumer.as_mut()).await.map_err(|error| match error.kind() {
                kind if error.is_retryable() || kind == ErrorKind::Store => error,
                _ => ErrorKind::Configuration.because(format!("`{}` cannot run: {error}", follower.name)),
            })?;
        }
        Ok(())
    }

    pub(crate) async fn start(self, runtime: &Runtime) {
        let mut tasks = runtime.core.followers.tasks.lock().await;
        let inboxes = self.inboxes.into_iter().filter(|_| self.runs);
        tasks.extend(inboxes.map(|bus| tokio::spawn(inbox::run(runtime.for_a_task(), bus))));
        for (follower, consumer) in self.listed.into_iter().filter(|_| self.runs) {
            let (runtime, span) = (runtime.for_a_task(), tracing::info_span!("projection", name = follower.name));
            tasks.extend(match (consumer, follower.view.clone()) {
                (Some(consumer), _) => {
                    Some(tokio::spawn(Runner::new(runtime, follower, consumer).run().instrument(span)))
                }
                (None, view) => view.map(|view| tokio::spawn(view.run(runtime, follower).instrument(span))),
            });
        }
    }
}

fn follower(name: &str, role: Role, view: Option<Arc<dyn AnyView>>) -> Arc<Follower> {
    Arc::new(Follower { name: name.to_owned(), role, view, moved: Notify::new(), rebuild_requested: Notify::new() })
}

/// Finds the mistakes that would otherwise show only in the background, and marks where a new reaction begins before
/// any command can be sent.
async fn prepare(runtime: &Runtime, follower: &Follower, consumer: Option<&mut Box<dyn Consumer>>) -> Result<()> {
    let (log, name) = (&*runtime.core.log, &follower.name);
    let lease = Lease::read(log, name).await?;
    let events = match (&consumer, &follower.view) {
        (Some(consumer), _) => consumer.events(runtime.events()),
        (None, view) => view.iter().fold(runtime.events(), |all, view| view.events(all)),
    };
    events.page(&Positions::default(), &Positions::default(), 1).await.1.map_or(Ok(()), Err)?;

    if follower.role == Role::Reaction && lease.revision == 0 {
        let first = Lease { position: runtime.log_ends().await?, ..Lease::default() };
        log.save_checkpoint(&first.next_checkpoint(name)).await?;
    }
    if let Some(consumer) = consumer.filter(|consumer| consumer.is_transactional()) {
        if runtime.partitions.is_some() {
            let message = "it writes in the store's transactions, and a cluster has none; make it a `Projection<()>`";
            return Err(ErrorKind::Configuration.because(message));
        }
        let never_committed = Lease::default().next_checkpoint(&format!("trial/{name}"));
        if let Some(mut transaction) = log.begin_checkpoint(&never_committed).await? {
            consumer
                .check(transaction.connection())
                .map_err(|error| ErrorKind::Configuration.because(error.to_string()))?;
        }
    }
    Ok(())
}

impl Followers {
    pub(super) fn named(&self, name: &str) -> Result<&Follower> {
        self.all.iter().map(|follower| &**follower).find(|follower| follower.name == name).ok_or_else(|| {
            let advice = suggest(name, self.all.iter().map(|follower| follower.name.as_str()));
            ErrorKind::UnknownProjection.because(format!("unknown projection `{}`{advice}", excerpt(name)))
        })
    }

    /// Lets each runner finish its event and give up its lease.
    pub(crate) async fn stop(&self) {
        self.stopping.raise();
        let mut tasks = self.tasks.lock().await;
        tasks.retain(|task| !task.is_finished());
        let _in_time = tokio::time::timeout(GRACE, join_all(tasks.iter_mut())).await;
        tasks.drain(..).for_each(|task| task.abort());
    }
}
