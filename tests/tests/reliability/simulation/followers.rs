//! A subscriber, a projection, a view and a reaction, each of which must get the whole log.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use ensue::adapter::Position;
use ensue::follow::{BoxError, Projection, Reaction, View, async_trait};
use ensue::{Builder, Recorded, Runtime};
use fastrand::Rng;
use futures_util::TryStreamExt;
use serde_json::json;

use super::PATIENCE;
use super::journal::{Answer, Command, Journal};
use crate::fleet::crew::Report;
use crate::fleet::unit::Retagged;

pub const PROJECTION: &str = "projection";
const VIEW: &str = "view";
const REACTION: &str = "reaction";

/// Which of them a seed has. They cost more than the commands do, so it seldom has all.
pub struct Followers {
    names: Vec<&'static str>,
    projected: Reader,
}

/// How far into the log something has been told of every event.
#[derive(Clone)]
pub struct Reader {
    journal: Arc<Journal>,
    reached: Arc<AtomicU64>,
}

impl Reader {
    pub fn new(journal: &Arc<Journal>) -> Self {
        Self { journal: Arc::clone(journal), reached: Arc::default() }
    }

    pub fn reached(&self) -> Position {
        self.reached.load(Relaxed)
    }

    fn take(&self, who: &str, event: &Recorded, may_repeat: bool) {
        let position = self.journal.see(who, event);
        let reached = self.reached.fetch_max(position, Relaxed);
        if position > reached + 1 || (position <= reached && !may_repeat) {
            self.journal.pages().broken.push((6, format!("{who} that held {reached} events got event {position}")));
        }
    }

    pub async fn subscribe(self, runtime: Runtime) {
        let mut events = runtime.events().subscribe();
        while let Some(event) = events.try_next().await.unwrap() {
            self.take("a subscriber", &event, false);
        }
    }
}

#[async_trait]
impl Projection for Reader {
    async fn reset(&mut self, (): &mut ()) -> Result<(), BoxError> {
        self.reached.store(0, Relaxed);
        Ok(())
    }

    async fn apply(&mut self, (): &mut (), event: &Recorded) -> Result<(), BoxError> {
        self.take("a projection", event, true);
        Ok(())
    }
}

#[derive(Default)]
struct Positions(Vec<Position>);

impl View for Positions {
    fn apply(&mut self, event: &Recorded) -> Result<(), BoxError> {
        self.0.push(event.partition_sequence());
        Ok(())
    }

    fn snapshot(&self) -> Option<String> {
        serde_json::to_string(&self.0).ok()
    }

    fn restore(&mut self, snapshot: &str) -> Result<(), BoxError> {
        self.0 = serde_json::from_str(snapshot)?;
        Ok(())
    }
}

async fn react(journal: Arc<Journal>, reaction: Reaction) -> Result<(), BoxError> {
    let (id, cause) = (reaction.event().actor_id(), journal.see("a reaction", reaction.event()));
    // It stands for the id that the runtime derives.
    let command_id = Some(format!("reaction to {cause}"));
    let command = Command { id: id.into(), topic: "crew.report", payload: json!({}), command_id, sequence: None };
    match journal.send(command, reaction.send(id, Report {}).outcomes()).await {
        Answer::Handled { .. } => Ok(()),
        answer => Err(format!("{answer:?}").into()),
    }
}

impl Followers {
    pub fn choose(random: &mut Rng, journal: &Arc<Journal>) -> Self {
        let names = [REACTION, PROJECTION, VIEW].into_iter().filter(|_| random.u32(..3) == 0).collect();
        Self { names, projected: Reader::new(journal) }
    }

    pub fn has(&self, name: &str) -> bool {
        self.names.contains(&name)
    }

    pub fn enrol(&self, builder: Builder) -> Builder {
        self.names.iter().fold(builder.projection_takeover(Duration::from_millis(400)), |builder, &name| match name {
            PROJECTION => builder.projection(name, self.projected.clone()),
            VIEW => builder.view::<Positions>(name),
            _ => {
                let journal = Arc::clone(&self.projected.journal);
                builder.reaction(name, move |_: Retagged, reaction| react(Arc::clone(&journal), reaction))
            }
        })
    }

    /// The reaction comes first, since it adds to the log.
    pub async fn catch_up(&self, runtime: &Runtime) -> ensue::Result<()> {
        for name in &self.names {
            runtime.wait_for(name, &runtime.cursor().await?, PATIENCE).await?;
        }
        Ok(())
    }

    pub fn check(&self, runtime: &Runtime, log: &[Recorded]) {
        let (length, projected) = (log.len() as Position, self.projected.reached());
        require!(6, !self.has(PROJECTION) || projected == length, "a projection holds {projected} of {length} events");
        if self.has(VIEW) {
            let viewed = runtime.read_view(|view: &Positions| view.0.clone()).unwrap();
            require!(6, viewed.iter().copied().eq(1..=length), "a view holds {viewed:?} of {length} events");
        }
        if self.has(REACTION) {
            let reports = log.iter().filter(|event| event.event_type() == "crew.reported");
            let causes: Vec<String> = reports.map(|event| event.provenance().causation_id).collect();
            for event in log.iter().filter(|event| event.is::<Retagged>()) {
                let times = causes.iter().filter(|cause| **cause == event.id().to_string()).count();
                require!(5, times == 1, "the reaction to {event:?} applied {times} times");
            }
        }
    }
}
