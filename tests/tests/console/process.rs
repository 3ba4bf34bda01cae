//! The program as a Unix citizen: signals, closed pipes and standard error.

#![cfg(unix)]

use std::process::{Child, Command};

use ensue_tests::servers::EmptyStore;
use sqlx::{Connection, SqliteConnection};

use crate::program::{Program, deposit, finish, lines, open};

ensue_tests::on_every_database!(a_signal_drains_a_batch);

pub fn signal(program: &Child, name: &str) {
    let kill = format!("kill -{name} {}", program.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

async fn a_signal_drains_a_batch(url: &str) {
    let program = Program(url);
    for (name, expected) in [("INT", 130), ("TERM", 143)] {
        let mut batch = program.converse();
        batch.ask(open(name, 0));
        batch.flood(std::iter::repeat_n(deposit(name, 1), 1_000_000));
        batch.reply().unwrap();
        signal(&batch.child, name);
        let (replies, status, err) = batch.rest();
        assert_eq!(status, Some(expected));
        assert_eq!(program.balance(name), 1 + i64::try_from(replies.len()).unwrap(), "all that ran was answered");
        assert!(err.contains(&format!("no request after line {} was run", replies.len() + 3)), "{err}");
    }
}

#[test]
fn a_signal_ends_a_batch_that_waits_for_input() {
    let mut batch = Program("memory:").converse();
    signal(&batch.child, "TERM");
    assert_eq!(batch.rest().1, Some(143));
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let store = EmptyStore::sqlite();
    let (program, input) = (Program(store.url()), lines([deposit("A", 1), deposit("A", 10)]));
    for (arguments, status) in [("handle A account.open holder=x amount=0", 0), ("events", 141), ("batch", 141)] {
        let (_, writer) = std::os::unix::net::UnixStream::pair().unwrap();
        // Unlike closing the other end, this holds even while another test's child has a copy of it.
        writer.shutdown(std::net::Shutdown::Write).unwrap();
        let run = finish(program.command(arguments).stdout(std::os::fd::OwnedFd::from(writer)), input.as_bytes());
        assert_eq!((run.status, run.err.as_str()), (Some(status), ""), "{arguments}");
    }
    assert_eq!(program.balance("A"), 1, "a batch stops at the first reply that it cannot give");
}

#[tokio::test]
async fn shutdown_writes_the_snapshot_and_a_warning_about_it_reaches_standard_error() {
    let store = EmptyStore::sqlite();
    let program = Program(store.url());
    program.batch([open("A", 1), deposit("A", 1), deposit("A", 1), deposit("A", 1)]);

    let mut database = SqliteConnection::connect(store.url()).await.unwrap();
    let spoiled = sqlx::query("UPDATE ensue_snapshots SET state = 'garbage'").execute(&mut database).await.unwrap();
    assert_eq!(spoiled.rows_affected(), 1);
    database.close().await.unwrap();

    let run = program.run("--json fetch account A").succeeded();
    assert_eq!(run.values()[0]["state"]["balance"], 4);
    assert!(run.err.contains("WARN") && run.err.contains("snapshot"), "{run:?}");
}
