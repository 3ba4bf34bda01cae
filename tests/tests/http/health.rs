//! `/health` on a SQLite store that cannot commit, or is only busy, and a log that nobody reads.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use ensue_tests::servers::EmptyStore;
use sqlx::{Connection, Executor, SqliteConnection};

use crate::server::{Server, eventually, program, rest};

fn wait_for_health(server: &Server, wanted: u16) {
    eventually(|| Some(server.get("/health")).filter(|it| it.status == wanted).ok_or(format!("never {wanted}")));
}

#[cfg(all(target_os = "linux", feature = "servers"))]
#[test]
fn a_full_disk_shows_in_the_health_check_and_in_a_stuck_reaction() {
    let folder = tempfile::tempdir().unwrap();
    let mut serve = ensue_test_servers::on_small_disk(folder.path(), r#"exec "$@""#);
    let server = Server::of(serve.args([env!("CARGO_BIN_EXE_served"), "--store", "sqlite://s.db", "serve"]));
    let failure = || server.walk("/projections", "")[0]["failure"]["message"].as_str().map(str::to_owned);
    server.open_account("A", 1);
    server.get("/health").ok();

    let filler = format!("/proc/{}/cwd/filler", server.process.0.id());
    std::fs::write(&filler, vec![0; 5 << 20]).unwrap_err();
    let deposit = || server.post("/commands/account.deposit/A", &[], &serde_json::json!({ "amount": 1 }));
    (0..100).map(|_| deposit()).find(|reply| reply.status != 200).unwrap().problem(503, "unavailable");
    server.get("/health").problem(503, "unavailable");
    eventually(|| failure().filter(|message| message.contains("is full")).ok_or("no failure is shown".into()));
    server.get("/health").problem(503, "unavailable");

    std::fs::remove_file(filler).unwrap();
    wait_for_health(&server, 200);
    deposit().ok();
    eventually(|| failure().map_or(Ok(()), Err));
}

#[tokio::test]
async fn a_store_whose_lock_is_stuck_is_unhealthy_and_the_trial_leaves_no_row() {
    let store = EmptyStore::sqlite();
    let server = Server::of(&mut program(&format!("{}?lock_timeout=1s", store.url()), "serve"));
    wait_for_health(&server, 200);
    let mut other = SqliteConnection::connect(store.url()).await.unwrap();
    let trials = sqlx::query("SELECT 1 FROM ensue_checkpoints WHERE name LIKE 'trial/%'");
    assert!(trials.fetch_optional(&mut other).await.unwrap().is_none());

    while other.execute("BEGIN IMMEDIATE").await.is_err() {}
    wait_for_health(&server, 503);
    other.execute("ROLLBACK").await.unwrap();
    wait_for_health(&server, 200);
}

#[tokio::test]
async fn a_store_that_is_only_busy_is_writable() {
    use ensue::adapter::contract::Author;
    let empty = EmptyStore::sqlite();
    let store = ensue_tests::servers::open(&format!("{}?lock_timeout=10m", empty.url())).await.unwrap();
    // With a file of its own to take turns by, this writer goes on while the store waits for the first file.
    let turn = format!("{}-turn", empty.url().trim_start_matches("sqlite://"));
    let held = std::fs::File::open(&turn).unwrap();
    held.lock().unwrap();
    std::fs::remove_file(turn).unwrap();
    let (writer, mut author) = (ensue_tests::servers::open(empty.url()).await.unwrap(), Author::default());
    let writing = async {
        loop {
            writer.commit(&author.event(&Author::name("account", "A"), "1").batch()).await.unwrap();
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
    };
    tokio::select! {
        checked = tokio::time::timeout(crate::server::PATIENCE, store.check_writable()) => checked.unwrap().unwrap(),
        () = writing => {}
    }
}

/// A server that has logged so many warnings, of over 500 bytes each, to a pipe that is not read.
#[cfg(unix)]
fn with_unread_warnings(count: usize) -> Server {
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("x".repeat(170)).join("y".repeat(170));
    std::fs::create_dir_all(&folder).unwrap();
    let server = Server::of(program(&format!("sqlite://{}/s.db", folder.display()), "serve").stderr(Stdio::piped()));
    // Each failed check now logs the path.
    drop(root);
    let request = |connection| format!("HEAD /health HTTP/1.1\r\nHost: localhost\r\nConnection: {connection}\r\n\r\n");
    for _ in 0..count / 100 {
        let replies = rest(server.begin(&(request("keep-alive").repeat(99) + &request("close"))));
        assert_eq!(replies.matches("HTTP/1.1 503").count(), 100);
    }
    server
}

#[cfg(unix)]
#[test]
fn standard_error_that_nobody_reads_stops_neither_the_server_nor_its_end() {
    let mut server = with_unread_warnings(500);
    let kill = format!("kill -TERM {}", server.process.0.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    assert!(eventually(|| server.process.0.try_wait().unwrap().ok_or("it still runs".into())).success());
}

#[cfg(unix)]
#[test]
fn a_reader_that_comes_late_learns_that_lines_were_dropped() {
    let mut server = with_unread_warnings(2500);
    let log = BufReader::new(server.process.0.stderr.take().unwrap());
    assert!(log.lines().take(2500).any(|line| line.unwrap().contains("lines dropped: ")));
}
