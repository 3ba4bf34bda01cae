//! A process with many commands in flight gets SIGKILL, again and again on one store. `ENSUE_KILLS` says how often.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use ensue::{ErrorKind, EventId, Recorded, Runtime};
use ensue_tests::dsl::actors;
use ensue_tests::dsl::conformance::account::Account;
use ensue_tests::dsl::conformance::vehicle::Vehicle;
use ensue_tests::servers::EmptyStore;
use fastrand::Rng;
use futures_util::TryStreamExt;
use futures_util::future::try_join_all;

const OPENING_BALANCE: i64 = 1 << 40;
const SIGKILL: i32 = 9;

/// A command that the writer began to send.
#[derive(Debug)]
struct Sent {
    id: String,
    topic: String,
    payload: String,
    /// The position of its last event, or the code of its error.
    answer: Option<Result<u64, String>>,
}

impl Sent {
    fn event_types(&self) -> &'static [&'static str] {
        match self.topic.as_str() {
            "account.withdraw" => &["account.withdrawn", "account.charged"],
            "trip.book" => &["trip.booked", "vehicle.reserved"],
            _ => &["product.listed"],
        }
    }
}

/// The process `busy-writer`, and what it has said, by command id.
struct Writer {
    child: Child,
    output: BufReader<ChildStdout>,
    sent: BTreeMap<String, Sent>,
}

impl Writer {
    fn start(url: &str, round: u32) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_busy-writer"));
        let mut child = command.args([url, &round.to_string()]).stdout(Stdio::piped()).spawn().unwrap();
        Self { output: BufReader::new(child.stdout.take().unwrap()), child, sent: BTreeMap::new() }
    }

    /// Whether the next line acknowledges a command. One that the kill cut short says nothing.
    fn hear(&mut self) -> Option<bool> {
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        let (key, answer) = match line.strip_suffix('\n')?.split(' ').collect::<Vec<_>>()[..] {
            ["sent", key, id, topic, payload] => {
                let sent = Sent { id: id.into(), topic: topic.into(), payload: payload.into(), answer: None };
                self.sent.insert(key.into(), sent);
                return Some(false);
            }
            ["stored", key, position] => (key, Ok(position.parse().unwrap())),
            ["failed", key, code] => (key, Err(code.to_owned())),
            _ => panic!("the writer said {line}"),
        };
        Some(self.sent.get_mut(key).unwrap().answer.insert(answer).is_ok())
    }

    /// Waits for some more acknowledgements, and then for a part of a commit's time.
    fn run_a_while(&mut self, least: u32, random: &mut Rng) {
        for _ in 0..least + random.u32(..100) {
            while !self.hear().unwrap_or_else(|| panic!("the writer ended by itself")) {}
        }
        std::thread::sleep(Duration::from_micros(random.u64(..20_000)));
    }

    fn kill(mut self) -> BTreeMap<String, Sent> {
        self.child.kill().unwrap();
        assert_eq!(self.child.wait().unwrap().signal(), Some(SIGKILL));
        while self.hear().is_some() {}
        self.sent
    }
}

/// What the rounds so far have left in the store.
#[derive(Default)]
struct Audit {
    log: Vec<Recorded>,
    commands: BTreeMap<String, i64>,
    tally: BTreeMap<String, u64>,
}

impl Audit {
    /// Reads the new events, which must be whole commands with no gap, and adds where each ends to `stored`.
    async fn read_on(&mut self, runtime: &Runtime, sent: &BTreeMap<String, Sent>, stored: &mut BTreeMap<String, u64>) {
        let since = self.log.last().map(Recorded::cursor).unwrap_or_default();
        let events: Vec<Recorded> = runtime.events().since(since).stream().try_collect().await.unwrap();
        let mut events = &events[..];
        while let Some(first) = events.first() {
            let key = first.provenance().initiated_by_id;
            let command = &sent[&key];
            let own = events.split_off(..command.event_types().len().min(events.len())).unwrap();
            let is_its = |event: &&Recorded| event.provenance().initiated_by_id == key;
            let types: Vec<&str> = own.iter().filter(is_its).map(Recorded::event_type).collect();
            assert_eq!(types, command.event_types(), "half of {command:?} is stored");
            for event in own {
                self.log.push(event.clone());
                assert_eq!(event.partition_sequence(), self.log.len() as u64, "the log has a gap");
            }
            assert_eq!(stored.insert(key, self.log.len() as u64), None, "{command:?} is stored twice");
            *self.commands.entry(command.topic.clone()).or_default() += 1;
        }
    }

    async fn check_round(&mut self, runtime: &Runtime, sent: &BTreeMap<String, Sent>) {
        let mut stored = BTreeMap::new();
        self.read_on(runtime, sent, &mut stored).await;
        for (key, command) in sent {
            let (position, unknown) = (stored.get(key), ErrorKind::OutcomeUnknown.code());
            let said = match &command.answer {
                Some(Ok(acknowledged)) => {
                    assert_eq!(position, Some(acknowledged), "{command:?} is lost");
                    "acknowledged"
                }
                Some(Err(code)) => {
                    assert!(code == unknown || position.is_none(), "{command:?} failed, and is stored");
                    code
                }
                None => "no answer",
            };
            *self.tally.entry(format!("{said}, {}", position.map_or("not stored", |_| "stored"))).or_default() += 1;
        }

        let resend =
            |(key, sent): (&String, &Sent)| runtime.handle(&sent.id, &sent.topic, &sent.payload).command_id(key);
        let replies = try_join_all(sent.iter().map(resend).map(IntoFuture::into_future)).await.unwrap();
        // A server may finish a dead client's commit after the read above, so an unseen command can be a repeat too.
        assert!(sent.keys().zip(&replies).all(|(key, reply)| reply.is_repeat() || !stored.contains_key(key)));
        self.read_on(runtime, sent, &mut stored).await;
        for (key, reply) in sent.keys().zip(&replies) {
            let last = reply.results()[0].events().last().map(Recorded::partition_sequence);
            assert_eq!(last, Some(stored[key]), "the resend of {:?}", sent[key]);
        }
        self.check_states(runtime).await;
    }

    /// States come from snapshots, and the count from index rows, that the killed process wrote.
    async fn check_states(&self, runtime: &Runtime) {
        let count = |topic: &str| self.commands.get(topic).copied().unwrap_or_default();
        let balance = runtime.fetch::<Account>("A").await.unwrap().state.balance;
        assert_eq!(balance, OPENING_BALANCE - 102 * count("account.withdraw"));
        let vehicles = runtime.fetch_all::<Vehicle>((0..16).map(|number| format!("V{number}"))).await.unwrap();
        assert_eq!(vehicles.iter().map(|vehicle| vehicle.state.holds).sum::<i64>(), count("trip.book"));
        let found = runtime.find_json("product", r#"{"price": 5}"#).count().await.unwrap();
        assert_eq!(found as i64, count("product.list"));
    }
}

/// Nothing else has the store open during a kill, so that the next to open it has to recover it.
fn with_runtime<T>(url: &str, work: impl AsyncFnOnce(&Runtime) -> T) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let runtime = actors().connect(url).await.unwrap();
        let value = work(&runtime).await;
        runtime.shutdown().await;
        value
    })
}

async fn whole_log(runtime: &Runtime) -> Vec<Recorded> {
    runtime.events().stream().try_collect().await.unwrap()
}

/// In every fourth round `kill_server`, if there is one, comes first, and the writer goes on for a while after it.
fn kill_writers(url: &str, mut kill_server: Option<&mut dyn FnMut()>) {
    let rounds = std::env::var("ENSUE_KILLS").map_or(4, |count| count.parse().unwrap());
    let log = with_runtime(url, async |runtime| {
        let opening = format!(r#"{{"holder": "Inés", "amount": {OPENING_BALANCE}}}"#);
        assert!(runtime.handle("A", "account.open", &opening).await.unwrap().results()[0].is_accepted());
        whole_log(runtime).await
    });
    let mut audit = Audit { log, ..Audit::default() };
    for round in 0..rounds {
        let (mut writer, mut random) = (Writer::start(url, round), Rng::with_seed(round.into()));
        writer.run_a_while(1, &mut random);
        if let Some(kill_server) = kill_server.as_mut().filter(|_| round % 4 == 1) {
            kill_server();
            // More than it is likely to have printed before the server died.
            writer.run_a_while(200, &mut random);
        }
        let sent = writer.kill();
        with_runtime(url, async |runtime| audit.check_round(runtime, &sent).await);
    }
    let ids = |log: &[Recorded]| log.iter().map(Recorded::id).collect::<Vec<EventId>>();
    assert!(ids(&with_runtime(url, whole_log)) == ids(&audit.log), "a later kill changed an earlier round's events");
    assert!(audit.tally.keys().any(|what| what.starts_with("no answer")), "no kill met a command in flight");
    println!("{rounds} kills, {} events: {:#?}", audit.log.len(), audit.tally);
}

#[test]
fn sqlite_keeps_what_a_killed_process_acknowledged() {
    kill_writers(EmptyStore::sqlite().url(), None);
}

#[cfg(feature = "servers")]
#[test]
fn postgres_keeps_what_a_killed_process_or_server_acknowledged() {
    let mut server = ensue_test_servers::Postgres::start();
    let url = server.empty_store();
    let mut kill_and_resume = || {
        server.kill();
        server.resume();
    };
    kill_writers(&url, Some(&mut kill_and_resume));
}
