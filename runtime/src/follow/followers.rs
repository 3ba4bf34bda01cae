//! The projections, reactions and views of a runtime: listed by the builder, started with it and stopped with it.

use std::any::Any;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Notify;
use tracing::Instrument;

use super::lease::{Lease, Process};
use super::projection::Consumer;
use super::runner::Runner;
use super::view_runner::AnyView;
use super::{Failure, Role, inbox};
use crate::adapter::{Bus, Positions};
use crate::base::{ErrorKind, Result, excerpt, random_token, suggest, telemetry};
use crate::runtime::Runtime;

const NAME_BYTES: usize = 128;

/// A projection, a reaction or a view of a running runtime.
pub(crate) struct Follower {
    pub(super) name: String,
    pub(super) role: Role,
    pub(super) view: Option<Arc<dyn AnyView>>,
    /// This process, as a lease names it.
    pub(super) process: Process,
    pub(super) takeover: Duration,
    /// Whether this process runs its followers.
    pub(super) runs_here: bool,
    /// Tells those who wait for it, in this process, that it has moved.
    pub(super) moved: Notify,
    /// Tells its runner, in this process, of a rebuild.
    pub(super) rebuild_requested: Notify,
    /// Why its runner in this process cannot use the store. The checkpoint cannot say so, since it is in that store.
    pub(super) store_failure: Mutex<Option<Failure>>,
}

type Followers = Vec<Arc<Follower>>;

/// What a follower does with events.
pub(crate) enum Work {
    Consumer(Box<dyn Consumer>),
    View(Arc<dyn AnyView>),
}

/// What the builder has been given.
pub(crate) struct FollowerSetup {
    listed: Vec<(String, Role, Work)>,
    /// The buses to take commands from.
    pub(crate) inboxes: Vec<Arc<dyn Bus>>,
    pub(crate) runs: bool,
    pub(crate) takeover: Duration,
}

impl Default for FollowerSetup {
    fn default() -> Self {
        Self { listed: Vec::new(), inboxes: Vec::new(), runs: true, takeover: Duration::from_secs(5) }
    }
}

impl FollowerSetup {
    pub(crate) fn add(&mut self, name: &str, role: Role, work: Work) {
        self.listed.push((name.to_owned(), role, work));
    }

    pub(crate) fn check(&self) -> Result<()> {
        for (place, (name, ..)) in self.listed.iter().enumerate() {
            let problem =
                if name.is_empty() || name.len() > NAME_BYTES || name.contains(|c: char| c == '/' || c.is_control()) {
                    format!("it must have 1 to {NAME_BYTES} bytes, and no `/` or control character")
                } else if self.listed[..place].iter().any(|(earlier, ..)| earlier == name) {
                    "another has it too".to_owned()
                } else {
                    continue;
                };
            let message = format!("`{}` cannot name a projection, reaction or view: {problem}", excerpt(name));
            return Err(ErrorKind::Configuration.because(message));
        }
        Ok(())
    }

    /// What [`Runtime::followers`] reads.
    pub(crate) fn followers(&self, node: &str) -> Box<dyn Any + Send + Sync> {
        let process = Process { node: node.to_owned(), token: random_token() >> 12 };
        let followers = self.listed.iter().map(|(name, role, work)| Follower {
            name: name.clone(),
            role: *role,
            view: if let Work::View(view) = work { Some(Arc::clone(view)) } else { None },
            process: process.clone(),
            takeover: self.takeover,
            runs_here: self.runs,
            moved: Notify::new(),
            rebuild_requested: Notify::new(),
            store_failure: Mutex::default(),
        });
        Box::new(followers.map(Arc::new).collect::<Followers>())
    }

    pub(crate) async fn prepare(&mut self, runtime: &Runtime) -> Result<()> {
        telemetry::describe_background_work();
        for (name, role, work) in &mut self.listed {
            prepare(runtime, name, *role, work).await.map_err(|error| match error.kind() {
                kind if error.is_retryable() || kind == ErrorKind::Store => error,
                _ => ErrorKind::Configuration.because(format!("`{name}` cannot run: {error}")),
            })?;
        }
        Ok(())
    }

    pub(crate) async fn start(self, runtime: &Runtime) {
        if !self.runs {
            return;
        }
        let tasks = &runtime.parts.background;
        for bus in self.inboxes {
            tasks.spawn(inbox::run(runtime.for_a_task(), bus)).await;
        }
        for ((name, _, work), follower) in self.listed.into_iter().zip(runtime.followers()) {
            let (runtime, follower) = (runtime.for_a_task(), Arc::clone(follower));
            let running = match work {
                Work::Consumer(consumer) => Box::pin(Runner::new(runtime, follower, consumer).run()),
                Work::View(view) => view.run(runtime, follower),
            };
            tasks.spawn(running.instrument(tracing::info_span!("projection", name))).await;
        }
    }
}

/// Finds the mistakes that would otherwise show only in the background, and marks where a new reaction begins before
/// any command can be sent.
async fn prepare(runtime: &Runtime, name: &str, role: Role, work: &mut Work) -> Result<()> {
    let checkpoints = &runtime.parts.checkpoints;
    let lease = Lease::read(checkpoints, name).await?;
    let events = match work {
        Work::Consumer(consumer) => consumer.events(runtime.events()),
        Work::View(view) => view.events(runtime.events()),
    };
    events.page(&Positions::default(), &Positions::default(), 1).await.1?;

    if role == Role::Reaction && lease.revision == 0 {
        let first = Lease { position: runtime.identify(&runtime.log_ends().await?).await?, ..Lease::default() };
        checkpoints.save_checkpoint(&first.next_checkpoint(name)).await?;
    }
    if let Work::Consumer(consumer) = work
        && consumer.is_transactional()
    {
        if runtime.parts.router.is_some() {
            let message = "it writes in the store's transactions, and a cluster has none; make it a `Projection<()>`";
            return Err(ErrorKind::Configuration.because(message));
        }
        let never_committed = Lease::default().next_checkpoint(&format!("trial/{name}"));
        if let Some(mut transaction) = checkpoints.begin_checkpoint(&never_committed).await? {
            let checked = consumer.check(transaction.connection());
            checked.map_err(|error| ErrorKind::Configuration.because(error.to_string()))?;
        }
    }
    Ok(())
}

impl Runtime {
    pub(super) fn followers(&self) -> &[Arc<Follower>] {
        self.parts.followers.downcast_ref::<Followers>().map_or(&[], Vec::as_slice)
    }

    pub(super) fn follower(&self, name: &str) -> Result<&Follower> {
        self.followers().iter().map(|follower| &**follower).find(|follower| follower.name == name).ok_or_else(|| {
            let advice = suggest(name, self.followers().iter().map(|follower| follower.name.as_str()));
            ErrorKind::UnknownProjection.because(format!("unknown projection `{}`{advice}", excerpt(name)))
        })
    }
}
