//! Starts the program and talks to it.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

/// Turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(120);

/// The program, on the store with this URL.
#[derive(Clone, Copy)]
pub struct Program<'a>(pub &'a str);

#[derive(Debug)]
pub struct Run {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

/// The program with these arguments, separated by spaces, and no store.
pub fn command(arguments: &str) -> Command {
    piped(env!("CARGO_BIN_EXE_models-dsl"), arguments)
}

pub fn piped(program: &str, arguments: &str) -> Command {
    let mut command = Command::new(program);
    command.env_remove("ENSUE_STORE").env_remove("RUST_LOG").env_remove("CLICOLOR_FORCE");
    command.args(arguments.split(' ').filter(|word| !word.is_empty()));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub fn finish(command: &mut Command, input: &[u8]) -> Run {
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = thread::scope(|scope| {
        // The program may end without reading all of it.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
}

impl Run {
    pub fn values(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert_eq!(
            self.status,
            Some(0),
            "{}\n{}",
            self.err,
            self.out.lines().find(|l| l.contains("error")).unwrap_or("")
        );
        self
    }
}

impl Program<'_> {
    pub fn command(self, arguments: &str) -> Command {
        let mut command = command(arguments);
        command.args(["--store", self.0]);
        command
    }

    pub fn run(self, arguments: &str) -> Run {
        self.feed(arguments, b"")
    }

    pub fn feed(self, arguments: &str, input: &[u8]) -> Run {
        finish(&mut self.command(arguments), input)
    }

    /// The readable output of a run that must succeed.
    #[track_caller]
    pub fn text(self, arguments: &str) -> String {
        self.run(arguments).succeeded().out
    }

    /// The JSON lines of a run that must succeed.
    #[track_caller]
    pub fn json(self, arguments: &str) -> Vec<Value> {
        self.run(&format!("--json {arguments}")).succeeded().values()
    }

    /// The replies to a batch that must have no error.
    #[track_caller]
    pub fn batch(self, requests: impl IntoIterator<Item = Value>) -> Vec<Value> {
        self.feed("batch", lines(requests).as_bytes()).succeeded().values()
    }

    #[track_caller]
    pub fn balance(self, id: &str) -> i64 {
        self.json(&format!("fetch account {id}"))[0]["state"]["balance"].as_i64().unwrap()
    }

    /// A batch whose input stays open, once it has opened the store.
    pub fn converse(self) -> Conversation {
        Conversation::start(&mut self.command("batch"))
    }
}

pub struct Conversation {
    pub child: Child,
    pub input: Option<ChildStdin>,
    replies: Receiver<Value>,
}

impl Conversation {
    pub fn start(batch: &mut Command) -> Self {
        let mut child = batch.spawn().unwrap();
        let (mut output, (sender, replies)) = (BufReader::new(child.stdout.take().unwrap()), mpsc::channel());
        thread::spawn(move || {
            let mut line = Vec::new();
            // A line that a kill cut short acknowledges nothing.
            while output.read_until(b'\n', &mut line).is_ok() && line.ends_with(b"\n") {
                let _the_test_may_be_over = sender.send(serde_json::from_slice(&line).unwrap());
                line.clear();
            }
        });
        let mut conversation = Self { input: child.stdin.take(), child, replies };
        assert!(conversation.ask(fetch("nobody"))["state"].is_object());
        conversation
    }

    pub fn send(&mut self, requests: impl IntoIterator<Item = Value>) {
        self.input.as_mut().unwrap().write_all(lines(requests).as_bytes()).unwrap();
    }

    /// Sends requests from another thread, until they or the program end.
    pub fn flood(&mut self, mut requests: impl Iterator<Item = Value> + Send + 'static) {
        let mut input = self.input.take().unwrap();
        thread::spawn(move || requests.try_for_each(|request| input.write_all(lines([request]).as_bytes())));
    }

    /// `None` once the program has ended.
    pub fn reply(&self) -> Option<Value> {
        let reply = self.replies.recv_timeout(PATIENCE);
        assert_ne!(reply, Err(RecvTimeoutError::Timeout), "no reply came");
        reply.ok()
    }

    pub fn ask(&mut self, request: Value) -> Value {
        self.send([request]);
        self.reply().unwrap()
    }

    /// Waits for the program to end. Gives its remaining replies, its status and its standard error.
    pub fn rest(&mut self) -> (Vec<Value>, Option<i32>, String) {
        let (replies, mut err) = (std::iter::from_fn(|| self.reply()).collect(), String::new());
        self.child.stderr.take().unwrap().read_to_string(&mut err).unwrap();
        (replies, self.child.wait().unwrap().code(), err)
    }
}

impl Drop for Conversation {
    fn drop(&mut self) {
        let _it_may_have_ended = self.child.kill();
        let _reaped = self.child.wait();
    }
}

pub fn lines(requests: impl IntoIterator<Item = Value>) -> String {
    requests.into_iter().map(|request| format!("{request}\n")).collect()
}

pub fn handle(id: &str, topic: &str, command: Value) -> Value {
    json!({ "op": "handle", "id": id, "topic": topic, "command": command })
}

pub fn open(id: &str, amount: i64) -> Value {
    handle(id, "account.open", json!({ "holder": "Inés", "amount": amount }))
}

pub fn deposit(id: &str, amount: i64) -> Value {
    handle(id, "account.deposit", json!({ "amount": amount }))
}

pub fn fetch(id: &str) -> Value {
    json!({ "op": "fetch", "actor": "account", "id": id })
}

/// What each value holds at a JSON pointer, as an array.
pub fn column(values: &[Value], pointer: &str) -> Value {
    values.iter().map(|value| value.pointer(pointer).cloned().unwrap_or_default()).collect()
}
