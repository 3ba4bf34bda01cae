//! A node in a process of its own.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::Value;
use tokio::sync::oneshot;

use crate::support::until;

/// `None` once the process has ended.
type Waiting = Arc<Mutex<Option<HashMap<u64, oneshot::Sender<Value>>>>>;

/// It is killed when this is dropped.
pub struct Process {
    child: Mutex<Child>,
    waiting: Waiting,
    requests: AtomicU64,
}

impl Process {
    pub fn start(url: &str) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ensue-nats-test-node"));
        let mut child = command.arg(url).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (output, waiting) =
            (BufReader::new(child.stdout.take().unwrap()), Arc::new(Mutex::new(Some(HashMap::new()))));
        let callers: Waiting = Arc::clone(&waiting);
        std::thread::spawn(move || {
            for line in output.lines().map_while(Result::ok) {
                // A kill may cut the last line short.
                let Some((number, Ok(reply))) = line.split_once(' ').map(|(n, json)| (n, json.parse())) else { break };
                let caller = callers.lock().unwrap().as_mut().unwrap().remove(&number.parse().unwrap());
                let _gave_up = caller.unwrap().send(reply);
            }
            *callers.lock().unwrap() = None;
        });
        Self { child: Mutex::new(child), waiting, requests: AtomicU64::new(0) }
    }

    /// `None` when the process ends before it replies.
    pub async fn ask(&self, request: &str) -> Option<Value> {
        let (number, (caller, reply)) = (self.requests.fetch_add(1, Ordering::Relaxed), oneshot::channel());
        self.waiting.lock().unwrap().as_mut()?.insert(number, caller);
        let line = format!("{number} {request}\n");
        self.child.lock().unwrap().stdin.as_mut()?.write_all(line.as_bytes()).ok()?;
        reply.await.ok()
    }

    pub fn is_running(&self) -> bool {
        self.waiting.lock().unwrap().is_some()
    }

    /// Returns once every thread has stopped. The signal reaches one thread, and the others run until that has its turn.
    pub async fn pause(&self) {
        self.signal("STOP");
        let id = self.child.lock().unwrap().id().to_string();
        until("every thread to stop", async || {
            let states = Command::new("ps").args(["-L", "-o", "state=", "-p", &id]).output().unwrap().stdout;
            states.iter().filter(|state| state.is_ascii_alphabetic()).all(|state| *state == b'T').then_some(())
        })
        .await;
    }

    pub fn resume(&self) {
        self.signal("CONT");
    }

    fn signal(&self, signal: &str) {
        let id = self.child.lock().unwrap().id().to_string();
        assert!(Command::new("bash").args(["-c", r#"kill -s "$0" "$1""#, signal, &id]).status().unwrap().success());
    }

    pub fn kill(&self) {
        let mut child = self.child.lock().unwrap();
        child.kill().unwrap();
        child.wait().unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
