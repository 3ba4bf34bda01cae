//! A store with one of everything, for the tests of `export`, `import` and `verify`.

use std::process::Command;

use ensue::adapter::{Checkpoint, CommandKey, CommandRecord, Logged, Name, Range, Tenure};
use ensue_tests::servers::{self, EmptyStore};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::program::{Program, Run, finish, handle, lines, piped};

/// More than one page of an export or an import, and more bytes than a pipe holds.
pub const NOTES: usize = 2500;

pub const HEADER: &str = "{\"format\":\"ensue-export\",\"version\":1,\"sum\":\"55796159080fbb4f\"}\n";

/// The program with a reaction, a projection and an actor that is renamed. [`Program`] has none of them, and it alone
/// knows products.
#[derive(Clone, Copy)]
pub struct Museum<'a>(pub &'a str);

impl Museum<'_> {
    pub fn command(self, arguments: &str) -> Command {
        let mut command = piped(env!("CARGO_BIN_EXE_served"), arguments);
        command.args(["--store", self.0]);
        command
    }

    pub fn run(self, arguments: &str) -> Run {
        finish(&mut self.command(arguments), b"")
    }

    #[track_caller]
    pub fn json(self, arguments: &str) -> Vec<Value> {
        self.run(&format!("--json {arguments}")).succeeded().values()
    }

    #[track_caller]
    pub fn batch(self, requests: impl IntoIterator<Item = Value>) -> Run {
        finish(&mut self.command("batch"), lines(requests).as_bytes()).succeeded()
    }

    /// The reaction `siphon` takes a negative refuelling up to zero. It must leave `before` alone, has dealt with `seen`
    /// and has yet to deal with `unseen`.
    pub fn fill(self, notes: usize) -> Self {
        let refuel = |id| handle(id, "vehicle.refuel", json!({ "fuel": -2 }));
        let product = json!({ "name": "tea", "price": 3, "stock": 9, "tags": ["dry"], "country": "IN", "rating": 5 });
        Program(self.0).batch([refuel("before"), handle("P", "product.list", product)]);
        let mut awkward = once("a'\"\\ 🦀", annotate("%é\n", &["\0\r\n\u{2028}\"\\ 🦀"]));
        awkward["metadata"] = json!({ "by": "Inés\t" });
        self.batch([
            once("first", annotate("S", &vec!["old"; notes])),
            recode("S", "T"),
            annotate("S", &["new", "new"]),
            awkward,
            refuel("seen"),
            handle("R", "trip.book", json!({ "vehicle_id": "seen" })),
        ]);
        Program(self.0).batch([refuel("unseen")]);
        self
    }
}

pub fn annotate(id: &str, notes: &[&str]) -> Value {
    handle(id, "specimen.annotate", json!({ "notes": notes }))
}

pub fn recode(id: &str, code: &str) -> Value {
    handle(id, "specimen.recode", json!({ "code": code }))
}

pub fn once(command_id: &str, mut request: Value) -> Value {
    request["commandId"] = command_id.into();
    request
}

/// An empty store of the other kind, where there is one.
pub fn other_than(url: &str) -> EmptyStore {
    match url.starts_with("sqlite") {
        #[cfg(feature = "servers")]
        true => ensue_tests::empty_store!(postgres),
        _ => EmptyStore::sqlite(),
    }
}

/// The path of a file that does not exist, in a folder of its own.
pub fn new_file() -> (String, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    (folder.path().join("export.jsonl").display().to_string(), folder)
}

/// All that cannot be rebuilt, read through the adapter.
#[derive(Debug, Default, PartialEq)]
pub struct Contents {
    pub events: Vec<Logged>,
    pub tenures: Vec<Tenure>,
    pub commands: Vec<CommandRecord>,
    pub checkpoints: Vec<(String, u64)>,
}

pub async fn contents(url: &str) -> Contents {
    let (store, name) = (servers::open(url).await.unwrap(), Name { actor: "".into(), id: "".into() });
    let archive = store.archive().unwrap();
    let followers = archive.list_checkpoints().await.unwrap().into_iter().filter(|it| !it.name.contains('/'));
    let contents = Contents {
        events: store.read(&Range::after(0, 1 << 20)).await.unwrap(),
        tenures: archive.list_tenures((&name, 0), 1 << 20).await.unwrap(),
        commands: archive.list_commands(&CommandKey { name, command_id: "".into() }, 1 << 20).await.unwrap(),
        checkpoints: followers.map(|Checkpoint { name, position, .. }| (name, position)).collect(),
    };
    store.close().await;
    contents
}
