//! Criteria, put to the same values in three ways: an actor's index, an index of events and a scan of events.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use ensue::stores::MemoryStore;
use ensue::{ErrorKind, Result, Runtime};
use futures_util::TryStreamExt;
use serde_json::Value;

use crate::assert_is_one_line;
use crate::specimen::{actors, block_on};

pub(crate) const ITEMS: &str = include_str!("../seeds/items.jsonl");

static SHOP: LazyLock<Runtime> = LazyLock::new(|| {
    block_on(async {
        let runtime = actors(&MemoryStore::new()).start().await.unwrap();
        for (number, item) in ITEMS.lines().enumerate() {
            assert!(runtime.handle(number.to_string(), "item.describe", item).await.unwrap().cursor().is_some());
        }
        runtime
    })
});

pub fn seeds() -> Vec<String> {
    crate::lines(include_str!("../seeds/criteria.jsonl"))
}

pub fn check(input: &[u8]) -> bool {
    let (criteria, runtime) = (&*String::from_utf8_lossy(input), &*SHOP);
    block_on(async {
        let found = verdict(runtime.find_json("item", criteria).await);
        for event in ["item.described", "item.listed"] {
            let events = runtime.events().matching_named(event, criteria).stream();
            let ids = events.map_ok(|event| event.actor_id().to_owned()).try_collect().await;
            assert_eq!(verdict(ids), found, "{event}");
        }
        let Ok(found) = found else { return false };
        assert_eq!(runtime.find_json("item", criteria).count().await.unwrap(), found.len() as u64);
        check_counts(criteria, &found);
        true
    })
}

fn verdict(ids: Result<Vec<String>>) -> Result<Vec<String>, ErrorKind> {
    ids.map_err(|error| {
        assert_is_one_line(&error.to_string());
        assert!(matches!(error.kind(), ErrorKind::InvalidQuery | ErrorKind::TooLarge), "{error}");
        error.kind()
    })
}

/// The three share their reading of values, so the bounds on one field are also tested without it.
fn check_counts(criteria: &str, found: &[String]) {
    let criteria: Value = serde_json::from_str(criteria).unwrap_or_default();
    let found: BTreeSet<usize> = found.iter().map(|id| id.parse().unwrap()).collect();
    for (_, item) in ITEMS.lines().enumerate().filter(|(number, _)| found.contains(number)) {
        let count = serde_json::from_str::<Value>(item).unwrap()["count"].as_i64();
        for (operator, operand) in criteria["count"].as_object().into_iter().flatten() {
            let Some(operand) = operand.as_i64() else { continue };
            let holds = match operator.as_str() {
                "gt" => count.is_some_and(|count| count > operand),
                "gte" => count.is_some_and(|count| count >= operand),
                "lt" => count.is_some_and(|count| count < operand),
                "lte" => count.is_some_and(|count| count <= operand),
                _ => count != Some(operand),
            };
            assert!(holds, "{item} is not {operator} {operand}");
        }
    }
}
