//! The program, run as its users run it: a process for each command, and one that serves.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

struct Laptop(TempDir);

/// `replica serve`, which is killed when this is dropped.
struct Server {
    process: Child,
    url: String,
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).unwrap();
    }
}

impl Laptop {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_field-notes"));
        command.current_dir(&self.0).env_clear().args(words.split_whitespace());
        command
    }

    #[track_caller]
    fn run(&self, words: &str) -> String {
        let output = self.command(words).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "`{words}`: {output:?}");
        String::from_utf8(output.stdout).unwrap().trim_end().to_owned()
    }

    #[track_caller]
    fn fails(&self, words: &str, status: i32, cause: &str) {
        let output = self.command(words).output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(output.status.code() == Some(status) && printed.contains(cause), "`{words}`: {printed}");
    }

    fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{words} --json"))).unwrap()
    }

    fn marsh(&self) -> Value {
        self.json("fetch note marsh")["state"].take()
    }

    fn serve(&self, options: &str) -> Server {
        let mut command = self.command(&format!("replica serve --listen 0 {options}"));
        let mut server = Server { process: command.stdout(Stdio::piped()).spawn().unwrap(), url: String::new() };
        let line = BufReader::new(server.process.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        server.url = line.strip_prefix("listening on ").unwrap().to_owned();
        server
    }

    /// Returns what `join` says.
    fn admit(&self, newcomer: &Self, server: &Server) -> String {
        self.run(&format!("replica invite {}", newcomer.run("replica key")));
        let status = self.json("replica status");
        newcomer.run(&format!("replica join {} {}", status["community"].as_str().unwrap(), server.url))
    }
}

/// The limit only keeps a failure from hanging.
#[track_caller]
fn eventually(holds: impl Fn() -> bool) {
    assert!((0..1000).inspect(|_| std::thread::sleep(Duration::from_millis(100))).any(|_| holds()));
}

#[test]
fn two_processes_edit_apart_and_merge() {
    let laptop = Laptop::new();
    let story = laptop.run("");
    let (_, ending) = story.split_once(": sent 3 entries, received 3").unwrap();
    for told in ["[bittern, heron, rail]", "nests    14", "batteries: changed apart, and merged; breaks the invariant"]
    {
        assert_eq!(ending.matches(told).count(), 2, "{story}");
    }
    laptop.run("replica --help");
    assert_eq!(laptop.0.path().read_dir().unwrap().count(), 0);
}

#[test]
fn the_higher_of_two_counts_stands_even_if_it_is_the_old_one() {
    let [camp, ridge] = [(); 2].map(|()| Laptop::new());
    camp.run("replica create");
    camp.run("handle marsh note.count nests=10");
    let server = camp.serve("");
    camp.admit(&ridge, &server);
    // A branch with no count has no say.
    for (at_camp, at_ridge, merged) in
        [("count nests=10", "count nests=5", 10), ("sight species=rail", "count nests=5", 5)]
    {
        camp.run(&format!("handle marsh note.{at_camp}"));
        ridge.run(&format!("handle marsh note.{at_ridge}"));
        ridge.run(&format!("replica sync {}", server.url));
        assert_eq!([&camp.marsh()["nests"], &ridge.marsh()["nests"]], [merged; 2]);
    }
}

#[test]
fn three_processes_split_one_and_two_write_heal_and_agree() {
    let [alone, hub, spoke] = [(); 3].map(|()| Laptop::new());
    hub.run("replica create");
    hub.run("handle marsh note.count nests=5");
    let hub_server = hub.serve("");
    hub.admit(&alone, &hub_server);
    hub.admit(&spoke, &hub_server);
    let to_hub = format!("--peer {} --every 200ms", hub_server.url);
    let (cut_off, _linked) = (alone.serve(""), spoke.serve(&to_hub));

    alone.run("handle marsh note.sight species=rail");
    alone.run("handle marsh note.count nests=9");
    hub.run("handle marsh note.sight species=heron");
    spoke.run("handle marsh note.sight species=bittern");
    let pair = json!({ "site": "marsh", "species": ["bittern", "heron"], "nests": 5 });
    eventually(|| hub.marsh() == pair && spoke.marsh() == pair);
    assert_eq!(alone.marsh()["species"], json!(["rail"]));

    drop(cut_off);
    let _healed = alone.serve(&to_hub);
    let all = json!({ "site": "marsh", "species": ["bittern", "heron", "rail"], "nests": 9 });
    for laptop in [&alone, &hub, &spoke] {
        eventually(|| laptop.marsh() == all);
        assert_eq!(laptop.run("find note species=rail"), "marsh");
        assert_eq!(laptop.run("replica verify"), "10 entries and 5 events are as they were signed");
        assert!(laptop.run(&format!("replica status {}", hub_server.url)).ends_with(": in step"));
    }
}

#[test]
fn membership_changes_while_another_process_serves() {
    let [founder, deputy, guest] = [(); 3].map(|()| Laptop::new());
    founder.run("replica create");
    founder.run("handle marsh note.sight species=heron");
    let server = founder.serve("");
    let sync = format!("replica sync {}", server.url);
    assert!(founder.admit(&deputy, &server).ends_with(", with 3 entries"));
    assert!(founder.run("replica snapshot").starts_with("notes.db.snapshots"));
    assert!(founder.admit(&guest, &server).ends_with(", with a snapshot and 1 entry"));
    assert!(guest.run("replica status").contains("backfills"));
    assert!(guest.run(&sync).ends_with(", backfilled 4"));
    assert_eq!(guest.run("replica verify"), "6 entries and 1 event are as they were signed");

    let [deputy_key, guest_key] = [&deputy, &guest].map(|laptop| laptop.run("replica key"));
    deputy.fails(&format!("replica invite {}", Laptop::new().run("replica key")), 1, "only an administrator");
    assert!(founder.run(&format!("replica promote {deputy_key}")).ends_with("is an administrator"));
    assert!(
        deputy.run(&format!("replica status {}", server.url)).ends_with("at least 0 entries to send and 3 to receive")
    );
    deputy.run(&sync);
    assert!(deputy.run(&format!("replica revoke {guest_key}")).ends_with("is revoked"));
    deputy.run(&sync);
    guest.fails(&format!("{sync} --json"), 1, r#""code":"revoked_author""#);

    assert!(founder.run(&format!("replica demote {deputy_key}")).ends_with("is a member"));
    deputy.run("handle marsh note.sight species=rail");
    let own = deputy.serve("");
    deputy.fails(&format!("replica retire {}", own.url), 1, "is this node");
    for _ in 0..2 {
        assert!(deputy.run(&format!("replica retire {}", server.url)).ends_with("is retired"));
    }
    deputy.fails("handle marsh note.count nests=1", 2, "has retired");
    assert_eq!(founder.json("replica status")["members"][&deputy_key], "retired");
    assert_eq!(founder.marsh()["species"], json!(["heron", "rail"]));
}

#[test]
fn a_lost_key_is_replaced_on_the_same_store_and_void_events_are_counted_together() {
    let [founder, witness, careless] = [(); 3].map(|()| Laptop::new());
    let community = founder.run("replica create");
    let server = founder.serve("");
    founder.admit(&witness, &server);
    founder.admit(&careless, &server);
    let lost = careless.run("replica key");
    careless.run("handle marsh note.sight species=rail");
    careless.run("handle marsh note.sight species=heron");
    let doomed = careless.serve("");
    witness.run(&format!("replica sync {}", doomed.url));
    drop(doomed);
    founder.run(&format!("replica revoke {lost}"));
    witness.run(&format!("replica sync {}", server.url));
    assert!(founder.run("replica conflicts").ends_with(&format!("marsh: 2 events void, since {lost} had left")));

    std::fs::remove_file(careless.0.path().join("notes.db.key")).unwrap();
    careless.fails("handle fen note.count nests=1", 2, "invite it, and join");
    assert!(founder.admit(&careless, &server).contains(&community));
    careless.run("handle fen note.count nests=1");
}

#[test]
fn mistakes_name_their_cause() {
    let laptop = Laptop::new();
    laptop.fails("handle marsh note.count nests=1", 2, "in no community yet");
    laptop.fails("replica serve --listen 0", 1, "in no community yet");
    laptop.run("replica create");
    laptop.fails("replica create", 1, "already in a community");
    laptop.fails("replica invite nobody", 2, "is not an id");
    laptop.fails("replica sync camp:7070", 2, "http://host:7070");
    laptop.fails("replica serve", 2, "`--listen`, `--peer`");
    laptop.fails("replica serve --listen 0 --every soon", 2, "expected a time");
    laptop.fails("replica snapshot --lag 1000", 1, "shorter than the lag");
    laptop.fails("replica snapshot --store memory:", 2, "`--snapshots PATH`");
    laptop.fails("replica key --store postgres://127.0.0.1/notes", 2, "`--key PATH`");
    laptop.fails("--key other.key handle marsh note.count nests=1", 2, "is not a member's");
    assert_eq!(laptop.run("replica key --key notes.db.key"), laptop.run("replica key"));
}
