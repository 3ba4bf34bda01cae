//! The console as one node of a cluster.

use serde_json::json;

use crate::program::{Program, column, deposit, open};

#[test]
fn a_cluster_is_opened_by_its_scheme_and_reports_its_status() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("simulated://{}", folder.path().display());
    let node = Program(&url);
    assert!(node.text("--help").contains("simulated://…"));
    node.batch((0..8).map(|id| open(&id.to_string(), 0)));

    let log = node.json("events");
    assert_eq!(column(&log, "/_actorId"), json!(["0", "1", "2", "3", "4", "5", "6", "7"]));
    let rest = node.json(&format!("events --since {}", log[5]["_cursor"].as_str().unwrap()));
    assert_eq!(column(&rest, "/_actorId"), json!(["6", "7"]));
    let status = node.json("cluster").remove(0);
    assert_eq!(
        status["partitions"].as_array().unwrap().iter().filter_map(|it| it["sequence"].as_u64()).sum::<u64>(),
        8
    );
    assert!(node.text("cluster").contains("coordinated by alone"));

    let single = Program("memory:").run("cluster");
    assert_eq!((single.status, single.err.contains("not a cluster")), (Some(2), true));
}

#[test]
fn a_command_may_expect_a_sequence() {
    let expecting = |sequence: u64| {
        let mut request = deposit("A", 1);
        request["expectedPartitionSequence"] = sequence.into();
        request
    };
    let requests = crate::program::lines([open("A", 0), expecting(1), expecting(1)]);
    let replies = Program("memory:").feed("batch", requests.as_bytes()).values();
    assert_eq!(column(&replies, "/error/code"), json!([null, null, "sequence_mismatch"]));
    let run = Program("memory:").run("handle A account.deposit amount=1 --expected-partition-sequence 3");
    assert_eq!((run.status, run.err.contains("is at sequence 0, and the command expected 3")), (Some(1), true));
}
