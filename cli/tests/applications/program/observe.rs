//! Part of the program that `probe.rs` builds: runs the releases on memory stores and prints what it saw, as JSON.

use ensue::stores::MemoryStore;
use ensue::{Builder, Runtime};
use futures_util::TryStreamExt;
use serde_json::{Value, json};

type Release = fn() -> Builder;

const REQUESTS: [&str; 2] = [r#"{"sum": 5}"#, r#"{"sum": 5, "kind": "gold", "memo": "x"}"#];

pub fn run(edits: Vec<[Release; 3]>, shapes: Release, payloads: &[&str]) {
    let executor = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    executor.block_on(async {
        let (mut compared, mut sent) = (Vec::new(), Vec::new());
        for releases in edits {
            compared.push(upgrade(releases).await);
        }
        let runtime = shapes().start().await.unwrap();
        for payload in payloads {
            sent.push(outcome(runtime.handle("1", "sample.put", payload).await.map(|outcomes| json!(outcomes))));
        }
        println!("{}", json!({ "edits": compared, "payloads": sent }));
    });
}

pub fn add_bonus(mut payload: Value) -> Value {
    payload["bonus"] = json!(1);
    payload
}

fn outcome(result: ensue::Result<Value>) -> Value {
    result.unwrap_or_else(|error| json!({ "error": error.kind().code(), "message": error.to_string() }))
}

/// Writes with the first two releases, and looks at the store with the last two.
async fn upgrade([first, deployed, edited]: [Release; 3]) -> Value {
    let store = MemoryStore::default();
    let runtime = first().store(store.clone()).start().await.unwrap();
    let _ = runtime.handle("ada", "member.seed", "{}").await.unwrap();
    runtime.shutdown().await;

    let mut seen = Vec::new();
    for release in [deployed, edited] {
        let runtime = release().store(store.clone()).start().await.unwrap();
        let repeat = runtime.handle("ada", "member.earn", REQUESTS[0]).command_id("once").await;
        let mut view = look(&runtime).await;
        view["repeat"] = outcome(repeat.map(|_| json!({})));
        runtime.shutdown().await;
        view["answers"] = call(&release().start().await.unwrap()).await;
        seen.push(view);
    }
    json!(seen)
}

async fn look(runtime: &Runtime) -> Value {
    let names = Vec::from_iter(runtime.model().map(|actor| actor.name));
    let events: ensue::Result<Vec<_>> = runtime.events().of_id_named(names[0], "ada").stream().try_collect().await;
    let parse = |text: &str| serde_json::from_str::<Value>(text).unwrap();
    let events = outcome(events.map(|events| events.iter().map(|event| parse(event.data())).collect()));
    let mut states = Vec::new();
    for name in names {
        states.push(outcome(runtime.fetch_json(name, "ada").await.map(|fetched| parse(fetched.state.get()))));
    }
    json!({ "events": events, "states": states })
}

/// What a caller of the deployed release does, on an empty store.
async fn call(runtime: &Runtime) -> Value {
    let mut answers = Vec::new();
    for request in REQUESTS {
        let reply = runtime.handle("bo", "member.earn", request).await.map(|outcomes| json!(outcomes.results()));
        let parts = |result: &Value| json!({ "state": result["state"], "reason": result["reason"] });
        answers.push(outcome(reply.map(|results| results.as_array().unwrap().iter().map(parts).collect())));
    }
    answers.push(outcome(runtime.find_json("member", r#"{"points": 0}"#).await.map(|_| json!({}))));
    json!(answers)
}
