//! For each edit, `ensue breaking` must say what really happens when the new model meets the old store and callers.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::discriminant;

use ensue_test_servers::Folder;
use serde_json::Value;

use crate::edits::{EDITS, releases};
use crate::probe::OBSERVED;

/// Each plain value, by its path.
fn leaves(value: &Value) -> BTreeMap<String, &Value> {
    let children: Vec<(String, _)> = match value {
        Value::Array(items) => items.iter().enumerate().map(|(index, item)| (index.to_string(), item)).collect(),
        Value::Object(members) => members.iter().map(|(key, member)| (key.clone(), member)).collect(),
        _ => return BTreeMap::from([(String::new(), value)]),
    };
    let below = |(key, child)| leaves(child).into_iter().map(move |(path, leaf)| (format!("/{key}{path}"), leaf));
    children.into_iter().flat_map(below).collect()
}

/// The same, without what a rename or a wider type changes.
fn meanings(value: &Value) -> BTreeMap<String, String> {
    let original = |name: &str| match name.strip_suffix('2') {
        Some(stem) if stem.ends_with(char::is_alphabetic) => stem.to_owned(),
        _ => name.to_owned(),
    };
    let plain = |(path, leaf): (String, &Value)| {
        (Vec::from_iter(path.split('/').map(original)).join("/"), original(leaf.to_string().trim_matches('"')))
    };
    leaves(value).into_iter().map(plain).collect()
}

fn has_error(value: &Value) -> bool {
    leaves(value).keys().any(|path| path.ends_with("/error"))
}

fn loses_stored_data(before: &Value, after: &Value) -> bool {
    // A field that is still there, by its path without the places in lists.
    let fields = |view: &Value| -> BTreeSet<_> {
        meanings(&view["events"]).into_keys().map(|path| path.trim_end_matches(char::is_numeric).to_owned()).collect()
    };
    has_error(&after["states"])
        || after["repeat"]["error"] == "store"
        || !fields(before).is_subset(&fields(after))
        || meanings(&after["states"][0]).get("/name").is_none_or(|id| id != "ada")
}

fn breaks_callers(before: &Value, after: &Value) -> bool {
    let answers = leaves(&after["answers"]);
    // A map's entries are data and not shape, and the edited release's command emits nothing to make them.
    let mut shape = leaves(&before["answers"]).into_iter().filter(|(path, _)| !path.contains("/counts/"));
    has_error(&after["answers"])
        || shape.any(|(path, old)| {
            answers
                .get(&path)
                .is_none_or(|&new| discriminant(new) != discriminant(old) || (path.ends_with("/code") && new != old))
        })
}

fn replays_differently(before: &Value, after: &Value) -> bool {
    let now = meanings(&after["states"]);
    meanings(&before["states"]).into_iter().any(|(path, old)| now.get(&path).is_some_and(|new| *new != old))
}

#[test]
fn each_verdict_is_what_the_runtime_does() {
    let mut wrong = Vec::new();
    for (index, (edit, expected)) in EDITS.iter().enumerate() {
        let [old, new] = releases(edit);
        let ran = Folder::with(&[("old.actor", &old), ("new.actor", &new)])
            .ensue("breaking new.actor --against old.actor --format json");
        let findings = ran.json()["diagnostics"].as_array().unwrap().clone();
        let mut said = Vec::from_iter(findings.iter().map(|finding| finding["code"].as_str().unwrap()));
        said.dedup();
        assert!(findings.iter().all(|finding| finding["help"].is_string()), "{edit}: {findings:#?}");
        assert_eq!(ran.status, i32::from(!said.is_empty()), "{edit}");

        let (before, after) = (&OBSERVED["edits"][index][0], &OBSERVED["edits"][index][1]);
        assert!(!has_error(before), "{edit}: {before:#}");
        // Once data is lost, there is no replay to compare.
        let stored = loses_stored_data(before, after);
        let replay = !stored && replays_differently(before, after);
        let seen = [(stored, "stored"), (breaks_callers(before, after), "callers"), (replay, "replay")];
        let seen = Vec::from_iter(seen.into_iter().filter_map(|(happened, kind)| happened.then_some(kind))).join(" ");
        if said.join(" ") != *expected || seen != *expected {
            wrong.push(format!("{edit}\n  expected `{expected}`, said {said:?}, saw `{seen}`\n  {after}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
