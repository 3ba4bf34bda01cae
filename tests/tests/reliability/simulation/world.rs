//! One seed: random steps in bad weather, then calm, a last look at everything, and the checks.

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ensue::Recorded;
use ensue::adapter::Store;
use ensue_tests::naive::{IDS, random_command};
use fastrand::Rng;
use futures_util::TryStreamExt;
use serde_json::json;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::followers::{Followers, PROJECTION};
use super::journal::{Answer, Call, Command, Journal, Question};
use super::link::Link;
use super::process::{Process, Site};
use super::weather::{Tally, Trace, Weather};
use super::{PATIENCE, oracle};

const STEPS: usize = 40;
/// All but the last can be searched.
const ACTORS: [&str; 6] = ["unit", "crew", "archive", "gauge", "depot", "shadow"];

/// All that happened, without the ids that differ from run to run.
pub struct History {
    pub tally: Tally,
    pub trace: Trace,
    pub calls: Vec<Call>,
}

struct World {
    random: Rng,
    weather: Arc<Weather>,
    journal: Arc<Journal>,
    driver: Option<Handle>,
    site: Site,
    processes: Vec<Process>,
    shutting_down: JoinSet<()>,
    /// The fewer, the more that commands collide.
    ids: &'static [&'static str],
    /// The commands that were sent with a command id.
    resendable: Vec<Command>,
}

pub async fn run(seed: u64, stores: [Arc<dyn Store>; 2], driver: Option<Handle>) -> History {
    // The runtime's pauses between attempts come from this thread's generator.
    fastrand::seed(seed);
    let mut random = Rng::with_seed(seed);
    let (weather, journal) = (Arc::new(Weather::new(random.fork())), Arc::<Journal>::default());
    let followers = Followers::choose(&mut random, &journal);
    let site = Site { stores, outside_index: <_>::default(), cache: <_>::default(), followers };
    let (ids, processes, resendable) = (&IDS[..random.usize(2..=IDS.len())], Vec::new(), Vec::new());
    let shutting_down = JoinSet::new();
    let mut world = World { random, weather, journal, driver, site, processes, shutting_down, ids, resendable };
    for node in 0..2 {
        world.start(node).await;
    }
    for _ in 0..STEPS {
        world.step().await;
    }
    timeout(PATIENCE * 2, world.finish()).await.unwrap_or_else(|_| broken!(4, "a call or a shutdown never ended"))
}

impl World {
    async fn start(&mut self, node: usize) {
        let link = Link::new(&self.weather, &self.journal, self.driver.clone());
        self.processes.insert(node, self.site.start(node, link, &mut self.random).await);
    }

    async fn step(&mut self) {
        match self.random.u32(..50) {
            0..20 => {}
            20..49 => sleep(Duration::from_millis(self.random.u64(..25))).await,
            _ => sleep(Duration::from_millis(self.random.u64(..700))).await,
        }
        let node = self.random.usize(..2);
        let question = match self.random.u32(..100) {
            0..3 => {
                self.weather.count("process: killed");
                self.processes.remove(node).kill();
                return self.start(node).await;
            }
            3 => {
                self.weather.count("process: shut down");
                self.shutting_down.spawn(self.processes.remove(node).shut_down());
                return self.start(node).await;
            }
            4..7 if self.site.followers.has(PROJECTION) => {
                self.weather.count("process: ordered a rebuild");
                let runtime = self.processes[node].runtime.clone();
                self.processes[node].callers.spawn(async move { drop(runtime.rebuild(PROJECTION).await) });
                return;
            }
            7..16 => self.fetch(),
            16..23 => {
                let actor = self.random.choice(&ACTORS[..5]).unwrap();
                self.find(actor)
            }
            23..35 if !self.resendable.is_empty() => Question::Send(self.resend()),
            _ => Question::Send(self.command()),
        };
        let half_polls = if self.random.u32(..8) == 0 { self.random.u32(1..12) } else { u32::MAX };
        let (runtime, link) = (self.processes[node].runtime.clone(), self.processes[node].link.clone());
        self.processes[node].callers.spawn(async move {
            if !ends_within(half_polls, link.journal.ask(&runtime, question)).await {
                link.weather.count("process: dropped a future");
            }
        });
    }

    fn command(&mut self) -> Command {
        let random = &mut self.random;
        let ([id, other], by) = ([(); 2].map(|()| self.ids[random.usize(..self.ids.len())]), random.i64(1..10));
        let (topic, payload) = match random.u32(..24) {
            0..3 => ("depot.stock", json!({"by": by})),
            3..5 => ("depot.supply", json!({"tag": other, "by": by})),
            5..7 => ("depot.lend", json!({"tag": other, "by": by})),
            7 => ("depot.weigh", json!({"by": by})),
            _ => random_command(random, other),
        };
        // A few ids come up again by chance, mostly with another payload.
        let command_id = random.bool().then(|| format!("k{}", random.u32(..12)));
        let sequence = (random.u32(..25) == 0).then(|| self.journal.pages().length);
        let command = Command { id: id.into(), topic, payload, command_id, sequence };
        self.resendable.extend(command.command_id.is_some().then(|| command.clone()));
        command
    }

    /// Mostly a recent one, whose first copy may still be under way.
    fn resend(&mut self) -> Command {
        let [a, b] = [(); 2].map(|()| self.random.usize(..self.resendable.len()));
        self.resendable[a.max(b)].clone()
    }

    fn fetch(&mut self) -> Question {
        let as_of = self.random.choice(&self.journal.pages().seen).map(|(position, _)| *position);
        let (actor, id) = (self.random.choice(ACTORS).unwrap(), self.random.choice(self.ids).unwrap());
        Question::Fetch { actor, id, as_of: as_of.filter(|_| self.random.u32(..3) == 0) }
    }

    fn find(&mut self, actor: &'static str) -> Question {
        Question::Find { actor, least: self.random.i64(0..16) * if actor == "gauge" { 1 << 40 } else { 1 } }
    }

    /// With the weather calm, whatever is in doubt is sent again, and all actors of three types are read. None of it may fail.
    fn last_questions(&mut self) -> Vec<Question> {
        let is_in_doubt = |call: &&Call| {
            matches!(call.answer, Answer::Unknown | Answer::None)
                && matches!(&call.question, Question::Send(command) if self.resendable.contains(command))
        };
        let mut questions: Vec<_> =
            self.journal.pages().calls.iter().filter(is_in_doubt).map(|call| call.question.clone()).collect();
        for actor in self.random.choose_multiple(ACTORS, 3) {
            questions.extend(self.ids.iter().map(|id| Question::Fetch { actor, id, as_of: None }));
            questions.extend((actor != "shadow").then(|| self.find(actor)));
        }
        questions
    }

    async fn finish(mut self) -> History {
        for process in &mut self.processes {
            std::mem::take(&mut process.callers).join_all().await;
        }
        std::mem::take(&mut self.shutting_down).join_all().await;
        self.weather.calm().await;
        let mut failed = None;
        for question in self.last_questions() {
            let runtime = &self.processes[self.random.usize(..2)].runtime;
            if let Answer::Failed | Answer::Unknown = self.journal.ask(runtime, question.clone()).await {
                failed = Some(question);
            }
        }
        let runtime = &self.processes[self.random.usize(..2)].runtime;
        let caught_up = self.site.followers.catch_up(runtime).await;
        // A subscriber may be pausing after an error.
        if self.processes.iter().any(|process| process.subscriber.is_some()) {
            sleep(Duration::from_millis(300)).await;
        }
        let log: ensue::Result<Vec<Recorded>> = runtime.events().stream().try_collect().await;
        let log = log.unwrap_or_else(|error| broken!(7, "the log cannot be read: {error}"));

        oracle::check(&self.journal.pages(), &log, &self.weather);
        require!(4, failed.is_none(), "{failed:?} failed when nothing was wrong any more");
        require!(6, caught_up.is_ok(), "{caught_up:?}");
        self.site.followers.check(runtime, &log);
        for reached in self.processes.iter().filter_map(|process| Some(process.subscriber.as_ref()?.reached())) {
            require!(6, reached == log.len() as u64, "a subscriber stopped at {reached} of {} events", log.len());
        }
        let (tally, trace) = self.weather.take_records();
        History { tally, trace, calls: std::mem::take(&mut self.journal.pages().calls) }
    }
}

/// Drops a call right after a poll if `half_polls` is odd, and otherwise when it has been woken for the next.
async fn ends_within(mut half_polls: u32, call: impl Future) -> bool {
    let mut call = pin!(call);
    std::future::poll_fn(|context| match half_polls {
        0 => Poll::Ready(false),
        _ if call.as_mut().poll(context).is_ready() => Poll::Ready(true),
        1 => Poll::Ready(false),
        _ => {
            half_polls -= 2;
            Poll::Pending
        }
    })
    .await
}
