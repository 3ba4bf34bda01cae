//! SQLite on a disk that fills up or fails, as the system calls would tell of it.

use std::path::PathBuf;
use std::process::Command;

use ensue_tests::servers::EmptyStore;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::program::{Conversation, Program, deposit, fetch, open};

/// A running batch with 1 in account `A`, and the file that sets off its fault.
fn batch_with(fault: &str, program: Program<'_>, folder: &TempDir) -> (Conversation, PathBuf) {
    let [source, library, flag] = ["disk.c", "disk.so", "flag"].map(|name| folder.path().join(name));
    std::fs::write(&source, include_str!("disk.c")).unwrap();
    assert!(Command::new("cc").args(["-shared", "-fPIC", "-o"]).args([&library, &source]).status().unwrap().success());
    let mut batch = Conversation::start(program.command("batch").env("LD_PRELOAD", library).env(fault, &flag));
    assert_eq!(batch.ask(open("A", 1))["results"][0]["outcome"], "accepted");
    (batch, flag)
}

#[track_caller]
fn assert_error(reply: &Value, code: &str, words: &str) {
    assert!(reply["error"]["code"] == code && reply["error"]["message"].as_str().unwrap().contains(words), "{reply}");
}

#[test]
fn a_full_disk_fails_commands_and_the_process_carries_on_once_there_is_room() {
    let (store, folder) = (EmptyStore::sqlite(), TempDir::new().unwrap());
    let (mut batch, flag) = batch_with("DISK_IS_FULL", Program(store.url()), &folder);
    std::fs::write(&flag, "").unwrap();
    for _ in 0..3 {
        assert_error(&batch.ask(deposit("A", 10)), "unavailable", "is full");
        assert_eq!(batch.ask(fetch("A"))["state"]["balance"], 1);
    }
    std::fs::remove_file(&flag).unwrap();
    assert_eq!(batch.ask(deposit("A", 100))["results"][0]["state"]["balance"], 101);
    drop(batch);
    assert_eq!(Program(store.url()).balance("A"), 101);
}

#[test]
fn a_commit_that_may_not_have_reached_the_disk_is_unknown_and_its_command_id_settles_it() {
    for is_killed in [false, true] {
        let (store, folder) = (EmptyStore::sqlite(), TempDir::new().unwrap());
        let (program, mut request) = (Program(store.url()), deposit("A", 10));
        request["commandId"] = json!("pay-1");
        let (mut batch, flag) = batch_with("DISK_IS_FAILING", program, &folder);
        std::fs::write(&flag, "").unwrap();
        assert_error(&batch.ask(request.clone()), "outcome_unknown", "may or may not");
        std::fs::remove_file(&flag).unwrap();

        if is_killed {
            drop(batch);
            batch = program.converse();
        }
        // The running process has rolled it back, while recovery finds it whole in the write-ahead log.
        assert_eq!(batch.ask(request)["repeat"], is_killed);
        drop(batch);
        assert_eq!(program.balance("A"), 11);
    }
}
