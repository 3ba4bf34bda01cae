//! What handlers can take and return.

use std::io;
use std::sync::Arc;

use ensue::testing::Scenario;
use ensue::{Builder, ErrorKind, Fault, Outcome, Runtime, Stop, Timestamp};
use serde_json::json;

use crate::support::{accept, assert_fails, json, shown, state};

mod sample {
    use serde::{Deserialize, Serialize};

    #[derive(ensue::Actor, Clone, Default, Serialize, Deserialize)]
    #[actor(namespace = "ledger", event_threshold = 50)]
    struct Wallet {
        #[actor(id)]
        owner: String,
        #[actor(searchable)]
        balance: i64,
    }

    #[ensue::handlers]
    impl Wallet {
        fn covers(&self, amount: i64) -> bool {
            self.balance >= amount
        }

        #[command(when = covers)]
        fn spend(&self, amount: i64) -> Spent {
            Spent { amount }
        }

        #[event]
        fn spent(&mut self, amount: i64) {
            self.balance -= amount;
        }
    }

    #[tokio::test]
    async fn a_private_struct_with_serde_of_its_own_is_an_actor() {
        let runtime = ensue::Runtime::builder().actor::<Wallet>().start().await.unwrap();
        assert!(matches!(runtime.send("ada", Spend { amount: 1 }).await.unwrap(), ensue::Outcome::Unhandled));
        assert_eq!(runtime.send("ada", Spend { amount: -5 }).await.unwrap().accepted().unwrap().state.balance, 5);
        assert_eq!(runtime.find(Wallet::BALANCE.gt(4)).await.unwrap(), ["ada"]);
    }

    #[test]
    fn handlers_stay_plain_methods() {
        let mut wallet = Wallet::default();
        assert_eq!(wallet.spend(3), Spent { amount: 3 });
        wallet.spent(3);
        assert!(wallet.covers(-3) && !wallet.covers(-2));
    }
}

trait Printer: Send + Sync {
    fn print(&self, text: &str) -> io::Result<usize>;
}

struct Narrow;

impl Printer for Narrow {
    fn print(&self, text: &str) -> io::Result<usize> {
        if text.len() > 5 { Err(io::Error::other("paper jam")) } else { Ok(text.len()) }
    }
}

#[derive(Clone)]
struct Deadline(Timestamp);

/// Holds notes.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "office", name = "pad", event_threshold = 7, snapshot_on_read, store_event_pack)]
struct Notebook {
    #[actor(id)]
    number: u32,
    /// In the order written.
    notes: Vec<String>,
    #[actor(default = 4, name = "mostNotes")]
    room: usize,
    #[actor(default = "blank")]
    state: String,
    stamped: Option<Timestamp>,
}

#[derive(ensue::Rejection, Clone, Debug, PartialEq)]
enum Refusal {
    Empty,
    TooLong { most: usize },
}

/// Replaces a note.
#[derive(ensue::Value, Clone, Debug, PartialEq)]
struct Edit {
    place: usize,
    #[value(default = "?")]
    text: String,
}

fn refuse_empty(text: &str) -> Result<(), Refusal> {
    if text.is_empty() { Err(Refusal::Empty) } else { Ok(()) }
}

#[ensue::handlers]
impl Notebook {
    #[invariant]
    fn fits(&self) -> bool {
        self.notes.len() <= self.room
    }

    fn is_due(&self, #[now] now: Timestamp, #[dependency] deadline: Deadline) -> bool {
        now >= deadline.0
    }

    fn is_shouted(#[message] command: &Write) -> bool {
        command.text.ends_with('!')
    }

    #[command(name = write, when = is_shouted, exclusive = false)]
    fn hush(#[message] command: Write) -> Noted {
        Noted { text: format!("hush {}", command.times) }
    }

    /// Adds a note.
    #[command]
    fn write(
        &self,
        /// What it says.
        text: &str,
        #[field(default = 1)] times: usize,
    ) -> Result<Vec<Noted>, Refusal> {
        refuse_empty(text)?;
        if text.len() > 9 {
            return Err(Refusal::TooLong { most: 9 });
        }
        Ok(vec![Noted { text: format!("{text}{}", self.notes.len()) }; times])
    }

    #[command(when = place < self.notes.len())]
    fn edit(#[message] edit: &Edit, place: usize) -> Edited {
        Edited { place, text: edit.text.clone() }
    }

    #[command]
    fn copy(texts: &[String]) -> Vec<NotebookEvent> {
        let noted = texts.iter().map(|text| Noted { text: text.clone() }.into());
        [Cleared.into()].into_iter().chain(noted).collect()
    }

    #[command(when = is_due && !"blank")]
    fn stamp(#[now] at: Timestamp) -> [Stamped; 1] {
        [Stamped { at }]
    }

    #[command]
    async fn print(&self, text: String, #[dependency] printer: &Arc<dyn Printer>) -> Result<Noted, Stop<Refusal>> {
        refuse_empty(&text)?;
        tokio::task::yield_now().await;
        Ok(Noted { text: printer.print(&text).map_err(Fault::from)?.to_string() })
    }

    #[command]
    fn probe(text: &str, #[dependency] printer: &Arc<dyn Printer>) -> Result<(), Fault> {
        printer.print(text)?;
        Ok(())
    }

    #[command]
    fn shrink(by: usize) -> Shrunk {
        Shrunk { by }
    }

    #[event]
    fn noted(&mut self, #[field(indexed)] text: &str) {
        self.notes.push(text.into());
        self.state = "used".into();
    }

    #[event]
    fn edited(&mut self, place: usize, text: String) {
        self.notes[place] = text;
    }

    #[event]
    fn cleared(&mut self) {
        self.notes.clear();
    }

    #[event]
    fn stamped(&mut self, at: Timestamp) {
        self.stamped = Some(at);
    }

    #[event]
    fn shrunk(&mut self, by: usize) -> Result<(), &'static str> {
        self.notes.clear();
        self.room = self.room.checked_sub(by).ok_or("there is not that much room")?;
        Ok(())
    }
}

const NOON: Timestamp = Timestamp::constant(1_800_000_000, 0);

fn office() -> Builder {
    let printer: Arc<dyn Printer> = Arc::new(Narrow);
    Runtime::builder().actor::<Notebook>().dependency(printer).dependency(Deadline(NOON)).clock(|| NOON)
}

#[tokio::test]
async fn arms_run_in_order_and_a_rejection_takes_all_back() {
    let runtime = office().start().await.unwrap();
    let written = accept(&runtime, "1", "pad.write", r#"{"text": "a!", "times": 2}"#).await;
    assert_eq!(written[0].state::<Notebook>().unwrap().notes, ["hush 2", "a!1", "a!1"]);

    let refused = runtime.handle("2", "pad.write", r#"{"text": "far too long!"}"#).await.unwrap();
    assert_eq!(json(&refused)["results"][0]["reason"], json!({ "code": "too_long", "data": { "most": 9 } }));
    let blank = json!({ "number": 2, "notes": [], "mostNotes": 4, "state": "blank", "stamped": null });
    assert_eq!(state(&runtime, "pad", "2").await, blank);
    assert_eq!((json(&Refusal::Empty), Refusal::Empty.code()), (json!({ "code": "empty" }), "empty"));
}

#[tokio::test]
async fn a_message_may_be_a_struct_of_the_users_and_a_list_may_mix_events() {
    let runtime = office().start().await.unwrap();
    let copied = accept(&runtime, "1", "pad.copy", r#"{"texts": ["a"]}"#).await;
    assert_eq!(shown(copied[0].events()), ["pad.cleared {}", r#"pad.noted {"text":"a"}"#]);
    accept(&runtime, "1", "pad.edit", r#"{"place": 0}"#).await;
    assert_eq!(runtime.fetch::<Notebook>("1").await.unwrap().state.notes, ["?"]);
    assert!(matches!(runtime.send("1", Edit { place: 1, text: "b".into() }).await.unwrap(), Outcome::Unhandled));
    assert_fails(runtime.handle("1", "pad.edit", r#"{"plcae": 0}"#).await, ErrorKind::InvalidPayload, "`place`");
}

#[tokio::test]
async fn a_failure_is_an_error_and_a_rejection_is_not() {
    let runtime = office().start().await.unwrap();
    let print = |text: &str| runtime.send("1", Print { text: text.into() });
    assert_eq!(print("abc").await.unwrap().accepted().unwrap().state.notes, ["3"]);
    assert!(matches!(print("").await.unwrap(), Outcome::Rejected(Refusal::Empty)));
    assert_fails(print("abcdef").await, ErrorKind::HandlerFailed, "paper jam");
    assert_fails(runtime.send("1", Probe { text: "abcdef".into() }).await, ErrorKind::HandlerFailed, "paper jam");
    assert!(runtime.send("1", Probe { text: "a".into() }).await.unwrap().accepted().unwrap().events.is_empty());
    assert_fails(runtime.send("1", Shrink { by: 5 }).await, ErrorKind::HandlerFailed, "not that much room");
    assert_fails(runtime.send("1", Write { text: "a".into(), times: 4 }).await, ErrorKind::InvariantBroken, "`fits`");
    assert_eq!(runtime.fetch::<Notebook>("1").await.unwrap().state.notes, ["3"]);
}

#[test]
fn a_guard_may_read_the_clock_a_dependency_and_a_state_that_is_text() {
    let used = || Scenario::<Notebook>::new().dependency(Deadline(NOON)).given(Noted { text: "a".into() });
    used().when(Stamp).then_unhandled();
    used().at(NOON).when(Stamp).then_emitted(Stamped { at: NOON });
    Scenario::<Notebook>::new().dependency(Deadline(NOON)).at(NOON).when(Stamp).then_unhandled();
}

#[test]
fn settings_and_doc_comments_reach_the_model() {
    let pad = office().model().remove(0);
    assert_eq!((pad.namespace, pad.name, pad.doc, pad.identified_by), ("office", "pad", "Holds notes.", "number"));
    assert_eq!((pad.event_threshold, pad.snapshot_on_read, pad.store_event_pack), (7, true, true));
    assert_eq!(pad.fields[1].doc, "In the order written.");
    let write = &pad.commands[0];
    assert_eq!((write.name.as_str(), write.doc, write.fields[0].doc), ("pad.write", "Adds a note.", "What it says."));
    assert_eq!(write.fields.iter().map(|field| field.required).collect::<Vec<_>>(), [true, false]);
    assert!(pad.events[0].fields[0].indexed);
}
