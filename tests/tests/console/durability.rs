//! Several processes on one store, restarts and kills.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::program::{Conversation, Program, column, deposit, handle, open};

ensue_tests::on_every_database!(
    four_processes_withdraw_exactly_the_balance,
    two_processes_leave_no_hole_in_the_versions,
    a_kill_loses_nothing_acknowledged,
    a_command_id_applies_once_across_restarts,
);

/// Has each of several running processes send `request` so many times, and returns the events that they acknowledge.
fn race(program: Program<'_>, processes: usize, times: usize, request: &Value) -> Vec<Value> {
    let mut batches: Vec<Conversation> = (0..processes).map(|_| program.converse()).collect();
    batches.iter_mut().for_each(|batch| batch.flood(std::iter::repeat_n(request.clone(), times)));
    let mut events = Vec::new();
    for batch in &mut batches {
        let (replies, status, err) = batch.rest();
        assert_eq!((replies.len(), status), (times, Some(0)), "{err}");
        events.extend(replies.iter().map(|reply| reply["results"][0]["events"][0].clone()));
    }
    events
}

async fn four_processes_withdraw_exactly_the_balance(url: &str) {
    let program = Program(url);
    program.batch([open("A", 100)]);
    let events = race(program, 4, 25, &handle("A", "account.withdraw", json!({ "amount": 10 })));
    let count = |event_type: &str| events.iter().filter(|event| event["type"] == event_type).count();
    assert_eq!((count("account.withdrawn"), count("account.denied"), program.balance("A")), (10, 90, 0));
}

async fn two_processes_leave_no_hole_in_the_versions(url: &str) {
    let program = Program(url);
    program.batch([open("A", 0)]);
    let mut acknowledged = race(program, 2, 200, &deposit("A", 1));
    acknowledged.sort_by_key(|event| event["_sequence"].as_u64());
    let stored = program.json("events account A");
    assert_eq!(column(&stored, "/_sequence"), json!((1..=401).collect::<Vec<_>>()));
    assert_eq!(stored[1..], acknowledged);
    assert_eq!(program.balance("A"), 400);
}

async fn a_kill_loses_nothing_acknowledged(url: &str) {
    let (program, mut random, mut acknowledged) = (Program(url), fastrand::Rng::with_seed(11), Vec::new());
    program.batch([open("A", 1_000_000)]);
    for _round in 0..6 {
        let mut batches = [program.converse(), program.converse()];
        // Each stores two events, so half a command would show.
        let withdrawal = handle("A", "account.withdraw", json!({ "amount": 100 }));
        batches.iter_mut().for_each(|batch| batch.flood(std::iter::repeat_n(withdrawal.clone(), 100_000)));
        let mut replies = Vec::new();
        for batch in &mut batches {
            replies.extend((0..random.usize(1..30)).map(|_| batch.reply().unwrap()));
            batch.child.kill().unwrap();
            let (rest, status, _) = batch.rest();
            assert_ne!(status, Some(0));
            replies.extend(rest);
        }
        acknowledged.extend(replies.iter().flat_map(|reply| reply["results"][0]["events"].as_array().unwrap().clone()));

        let stored = program.json("events");
        let known: HashSet<&Value> = stored.iter().collect();
        assert_eq!(acknowledged.iter().find(|event| !known.contains(event)), None);
        let types = column(&stored[2..], "/type");
        let commands = types.as_array().unwrap().chunks(2);
        assert_eq!(program.balance("A"), 1_000_000 - 102 * i64::try_from(commands.len()).unwrap());
        commands.for_each(|events| assert_eq!(events, ["account.withdrawn", "account.charged"]));
    }
}

async fn a_command_id_applies_once_across_restarts(url: &str) {
    let (program, mut request) = (Program(url), deposit("A", 5));
    request["commandId"] = json!("pay-1");
    let first = program.batch([open("A", 0), request.clone(), deposit("A", 1)]).remove(1);
    let again = [program.batch([request]), program.json("handle A account.deposit amount=5 --command-id pay-1")];
    assert_eq!(first["repeat"], false);
    for reply in again.concat() {
        assert_eq!(reply["repeat"], true);
        assert_eq!(reply["results"][0]["events"], first["results"][0]["events"]);
        assert_eq!(reply["results"][0]["state"], first["results"][0]["state"]);
    }
    let reused = program.run("handle A account.deposit amount=6 --command-id pay-1");
    assert!(reused.status == Some(2) && reused.err.contains("already used"), "{reused:?}");
    assert_eq!(program.balance("A"), 6);
}
