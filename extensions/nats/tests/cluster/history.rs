//! What callers were told, and the check of that against the log.

use std::collections::{BTreeMap, HashMap};
use std::time::Instant;

use serde_json::Value;

/// How many changes an account has had, and its balance.
pub type State = (u64, i64);

#[derive(Clone, Debug, PartialEq)]
pub enum Told {
    State(State),
    Rejected,
    /// With an error that promises that nothing was stored.
    Failed(String),
    Unknown,
}

impl Told {
    pub fn of(reply: Option<Value>) -> Self {
        let Some(reply) = reply else { return Self::Unknown };
        match reply["error"].as_str() {
            Some("outcome_unknown") => Self::Unknown,
            Some(code) => {
                assert!(["quorum_unavailable", "unavailable", "busy"].contains(&code), "{reply}");
                Self::Failed(code.to_owned())
            }
            None if reply["rejected"] == true => Self::Rejected,
            None => Self::State((reply["changes"].as_u64().unwrap(), reply["balance"].as_i64().unwrap())),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Call {
    pub account: String,
    /// A command's id and amount, or `None` for a fetch.
    pub change: Option<(String, i64)>,
    pub began: Instant,
    pub ended: Instant,
    pub told: Told,
}

/// An event: its account, its number there, its amount and its command's id.
pub type Event = (String, u64, i64, String);

/// Panics unless the log and the calls fit one order of events that respects real time.
pub fn check(calls: &[Call], log: &[Event]) {
    let mut balances: HashMap<&str, Vec<i64>> = HashMap::new();
    let mut places: HashMap<&str, u64> = HashMap::new();
    for (account, number, amount, id) in log {
        let balances = balances.entry(account).or_insert_with(|| vec![0]);
        assert_eq!(*number, balances.len() as u64, "`{account}` has a gap");
        balances.push(balances[balances.len() - 1] + amount);
        assert!(balances[balances.len() - 1] >= 0, "`{id}` overdrew `{account}`");
        assert!(places.insert(id, *number).is_none(), "`{id}` was stored twice");
    }

    let (mut may_be_stored, mut first_sent) = (HashMap::new(), HashMap::new());
    // For each account, when each count of changes was first reported.
    let mut reported: HashMap<&str, BTreeMap<u64, Instant>> = HashMap::new();
    for call in calls {
        if let Some((id, _)) = &call.change {
            *may_be_stored.entry(&**id).or_default() |= matches!(call.told, Told::State(_) | Told::Unknown);
            first_sent.entry(&**id).or_insert(call.began);
        }
        if let Told::State((changes, _)) = call.told {
            let first = reported.entry(&call.account).or_default().entry(changes).or_insert(call.ended);
            *first = call.ended.min(*first);
        }
    }
    for id in places.keys() {
        assert_eq!(may_be_stored.get(id), Some(&true), "`{id}` was stored, and its caller was told that it was not");
    }

    for call in calls {
        let balances = balances.get(&*call.account).map_or(&[0][..], |balances| balances);
        let earlier = reported.get(&*call.account).into_iter().flatten().rfind(|(_, when)| **when < call.began);
        let known = earlier.map_or(0, |(changes, _)| *changes);
        match (&call.told, &call.change) {
            (&Told::State((changes, balance)), change) => {
                assert_eq!(balances.get(changes as usize), Some(&balance), "this state never was: {call:?}");
                match change {
                    Some((id, _)) => assert_eq!(places.get(&**id), Some(&changes), "this was lost: {call:?}"),
                    None => assert!(changes >= known, "this missed change {known}: {call:?}"),
                }
            }
            (Told::Rejected, Some((_, amount))) => {
                // It can have seen no change whose command was first sent after it ended.
                let events = log.iter().filter(|event| event.0 == call.account && event.1 > known);
                let possible = events.take_while(|event| first_sent[&*event.3] <= call.ended).count();
                let mut seen = balances.iter().skip(known as usize).take(possible + 1);
                assert!(seen.any(|balance| balance + amount < 0), "this was refused on a stale balance: {call:?}");
            }
            _ => {}
        }
    }
}

#[test]
fn the_check_finds_each_kind_of_fault() {
    let start = Instant::now();
    let call = |second: u64, change: Option<(&str, i64)>, told| {
        let (began, change) = (start + std::time::Duration::from_secs(second), change.map(|(id, n)| (id.into(), n)));
        Call { account: "A".into(), change, began, ended: began, told }
    };
    let event = |number, amount, id: &str| ("A".to_owned(), number, amount, id.to_owned());
    let (paid, first) = (call(0, Some(("a", 5)), Told::State((1, 5))), event(1, 5, "a"));
    let unknown = call(1, Some(("b", -9)), Told::Unknown);
    check(&[paid.clone(), unknown.clone()], std::slice::from_ref(&first));
    for (more, log, words) in [
        (unknown.clone(), vec![event(1, 5, "b")], "was lost"),
        (unknown.clone(), vec![first.clone(), event(2, 5, "a")], "stored twice"),
        (unknown.clone(), vec![first.clone(), event(3, 1, "b")], "has a gap"),
        (unknown, vec![first.clone(), event(2, -9, "b")], "overdrew"),
        (
            call(1, Some(("b", 1)), Told::Failed("busy".into())),
            vec![first.clone(), event(2, 1, "b")],
            "that it was not",
        ),
        (call(1, None, Told::State((0, 0))), vec![first.clone()], "missed change 1"),
        (call(1, Some(("b", -5)), Told::Rejected), vec![first.clone()], "stale balance"),
    ] {
        let panic = std::panic::catch_unwind(|| check(&[paid.clone(), more], &log)).unwrap_err();
        assert!(panic.downcast_ref::<String>().unwrap().contains(words), "{words}");
    }
}
