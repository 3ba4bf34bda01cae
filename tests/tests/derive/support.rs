//! A store that one release after another can open, and short ways to check.

use std::fmt::Debug;

use ensue::stores::MemoryStore;
use ensue::{Builder, ErrorKind, Handled, Recorded, Runtime};
use futures_util::TryStreamExt;
use serde_json::Value;

pub struct Place {
    url: String,
    memory: MemoryStore,
}

impl Place {
    pub fn at(url: &str) -> Self {
        Self { url: url.to_owned(), memory: MemoryStore::default() }
    }

    pub async fn start(&self, actors: Builder) -> Runtime {
        match self.url.as_str() {
            "memory:" => actors.store(self.memory.clone()).start().await.unwrap(),
            url => actors.connect(url).await.unwrap(),
        }
    }
}

#[track_caller]
pub fn assert_fails<T: Debug>(result: ensue::Result<T>, kind: ErrorKind, cause: &str) {
    let error = result.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(cause), "expected {kind:?} with {cause:?}: {error:?}");
}

pub fn json(value: &impl serde::Serialize) -> Value {
    serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
}

/// Sends a command by name, which every taker must accept.
pub async fn accept(runtime: &Runtime, id: &str, topic: &str, command: &str) -> Vec<Handled> {
    let outcomes = runtime.handle(id, topic, command).await.unwrap();
    assert!(outcomes.results().iter().all(Handled::is_accepted), "{outcomes:?}");
    outcomes.results().to_vec()
}

pub async fn state(runtime: &Runtime, actor: &str, id: &str) -> Value {
    json(&runtime.fetch_json(actor, id).await.unwrap())["state"].take()
}

pub async fn collect(events: ensue::Events) -> Vec<Recorded> {
    events.stream().try_collect().await.unwrap()
}

/// Each event as `type data`.
pub fn shown(events: &[Recorded]) -> Vec<String> {
    events.iter().map(|event| format!("{} {}", event.event_type(), event.data())).collect()
}
