//! The input of `batch`, from its bytes to the store.

use ensue::Cursor;
use ensue::stores::MemoryStore;
use serde_json::Value;

use crate::assert_is_one_line;
use crate::specimen::{actors, block_on, states};

pub fn seeds() -> Vec<String> {
    let batches = include_str!("../seeds/batches.jsonl").split("\n\n").map(|batch| format!("{batch}\n"));
    let commands = crate::criteria::ITEMS.lines().map(|item| {
        format!("\u{feff}{{\"op\":\"handle\",\"id\":\"I\",\"topic\":\"item.describe\",\"command\":{item}}}\r\n\r\n")
    });
    let utf16 = r#"{"op":"fetch","actor":"item","id":"I"}"#.chars().flat_map(|ascii| [ascii, '\0']);
    batches.chain(commands).chain([utf16.collect()]).collect()
}

pub fn check(input: &[u8]) -> bool {
    block_on(async {
        let replies = run(input).await;
        let Some(text) = str::from_utf8(input).ok().filter(|_| !input.iter().take(2).any(|byte| *byte == 0)) else {
            return false;
        };
        let is_filled = |line: &str| !line.trim_start_matches('\u{feff}').trim().is_empty();
        let requests = Vec::from_iter((1_u64..).zip(text.split('\n')).filter(|(_, line)| is_filled(line)));
        assert_eq!(replies.len(), requests.len(), "each line has one reply");
        for (reply, (number, _)) in replies.iter().zip(requests) {
            assert!(reply["error"].is_null() || reply["error"]["line"] == number, "{reply} is to line {number}");
        }
        if input.len().is_multiple_of(8) {
            let utf16 = Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes));
            assert_eq!(gist(&run(&utf16).await), gist(&replies), "UTF-16 means something else");
        }
        replies.iter().all(|reply| reply["error"].is_null())
    })
}

async fn run(input: &[u8]) -> Vec<Value> {
    let store = MemoryStore::new();
    let runtime = actors(&store).start().await.unwrap();
    let (mut replies, mut end) = (Vec::new(), Cursor::default());
    let take = async |line: String| {
        assert!(!line.contains(char::is_control), "{line:?}");
        let reply: Value = serde_json::from_str(&line).unwrap();
        if let Some(message) = reply["error"]["message"].as_str() {
            assert_is_one_line(message);
            assert!(!["store", "unprintable"].contains(&reply["error"]["code"].as_str().unwrap()), "{line}");
        }
        let results = reply["results"].as_array().into_iter().flatten();
        let is_stored = reply["repeat"] == false && results.into_iter().any(|result| !result["events"][0].is_null());
        let before = std::mem::replace(&mut end, runtime.cursor().await.unwrap());
        assert_eq!(before != end, is_stored, "the log and the reply disagree: {line}");
        replies.push(reply);
    };
    ensue_console::fuzzing::batch(input, &runtime, take).await.unwrap();

    if end != Cursor::default() {
        let replaying = actors(&store).snapshot_store(MemoryStore::new()).start().await.unwrap();
        let live = states(&runtime, &store).await;
        assert!(live.values().all(Result::is_ok), "{live:?}");
        assert_eq!(states(&replaying, &store).await, live, "a replay gives other states");
        replaying.shutdown().await;
    }
    runtime.shutdown().await;
    replies
}

/// Without the ids and times, which differ from run to run.
fn gist(replies: &[Value]) -> Vec<[&Value; 4]> {
    replies.iter().map(|it| [&it["error"]["code"], &it["results"][0]["state"], &it["state"], &it["ids"]]).collect()
}
