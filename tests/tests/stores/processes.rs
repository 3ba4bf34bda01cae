//! Several processes on one database.

use std::collections::HashSet;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use ensue::adapter::{Range, Store};

use crate::support::{Depositor, eventually, length, open};

ensue_tests::on_every_database!(
    processes_and_a_follower_share_a_new_database,
    a_killed_process_loses_nothing_that_it_acknowledged,
    a_writer_that_never_pauses_starves_nobody,
);

/// Killed when dropped.
struct Writer(Child);

impl Writer {
    fn start(url: &str, label: &str, commits: u32, output: Stdio) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_store-writer"));
        Self(command.args([url, label, &commits.to_string()]).stdout(output).spawn().unwrap())
    }

    fn acknowledged(&mut self) -> impl Iterator<Item = String> + use<> {
        BufReader::new(self.0.stdout.take().unwrap()).lines().map(Result::unwrap)
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// Each event after a position, as a writer prints it.
async fn logged(store: &dyn Store, after: usize) -> Vec<String> {
    let events = store.read(&Range::after(after as u64, usize::MAX)).await.unwrap();
    assert!((after as u64 + 1..).zip(&events).all(|(position, event)| event.position == position), "a gap");
    events.iter().map(|logged| format!("{} {}", logged.position, logged.event.id)).collect()
}

async fn processes_and_a_follower_share_a_new_database(url: &str) {
    let mut writers = ["a", "b", "c", "d"].map(|label| Writer::start(url, label, 20, Stdio::piped()));
    let (store, mut followed) = (open(url).await, Vec::new());
    eventually(async || {
        let all_ended = writers.iter_mut().all(|writer| writer.0.try_wait().unwrap().is_some());
        followed.extend(logged(&*store, followed.len()).await);
        all_ended
    })
    .await;

    assert!(writers.iter_mut().all(|writer| writer.0.wait().unwrap().success()));
    assert_eq!(followed.len(), 4 * 8 * 20 * 2);
    let acknowledged: HashSet<_> = writers.iter_mut().flat_map(Writer::acknowledged).collect();
    assert_eq!(acknowledged, followed.into_iter().collect());
}

async fn a_killed_process_loses_nothing_that_it_acknowledged(url: &str) {
    let mut acknowledged = Vec::new();
    for round in 1..=4 {
        let mut writer = Writer::start(url, &round.to_string(), 5000, Stdio::piped());
        let mut lines = writer.acknowledged();
        acknowledged.extend(lines.by_ref().take(round * 37));
        drop(writer);
        acknowledged.extend(lines);
    }
    let stored: HashSet<_> = logged(&*open(url).await, 0).await.into_iter().collect();
    assert!(acknowledged.len() >= 370 && acknowledged.iter().all(|event| stored.contains(event)));
    assert_eq!(stored.len() % 2, 0, "half of a commit was stored");
}

async fn a_writer_that_never_pauses_starves_nobody(url: &str) {
    let (store, mut depositor) = (open(url).await, Depositor::default());
    let _writer = Writer::start(url, "greedy", 20_000, Stdio::null());
    eventually(async || length(&*store).await > 0).await;
    let mut positions = Vec::new();
    for _ in 0..41 {
        positions.push(depositor.deposit(&*store).await.unwrap());
        // So that the other process is in full flow again by the next try.
        tokio::time::sleep(std::time::Duration::from_millis(2)).await;
    }
    assert!(positions[40] < 8 * 20_000 * 2, "our commits had to wait until the other process was done");
}
