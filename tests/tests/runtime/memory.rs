//! Large events and actors fit under a cap on the process's memory.

use std::process::Command;

use ensue::follow::{BoxError, View};
use ensue::{Recorded, Runtime};
use futures_util::{StreamExt, TryStreamExt};

use crate::fleet::crew::{Crew, Enlist};
use crate::support::*;

const ACTORS: usize = 300;
const MOST_KILOBYTES: u64 = 256 << 10;
/// Makes the test below do the reading, on the store at this URL.
const STORE: &str = "ENSUE_MEASURED_STORE";

#[derive(Default)]
struct Count(usize);

impl View for Count {
    fn apply(&mut self, _: &Recorded) -> Result<(), BoxError> {
        self.0 += 1;
        Ok(())
    }
}

ensue_tests::on_every_database!(three_hundred_events_of_a_megabyte_are_read_within_256_megabytes);

async fn three_hundred_events_of_a_megabyte_are_read_within_256_megabytes(url: &str) {
    let runtime = Runtime::builder().actor::<Crew>().connect(url).await.unwrap();
    for id in 0..ACTORS {
        accepted(runtime.send(id.to_string(), Enlist { tag: "x".repeat(1_000_000) }).await);
    }
    runtime.shutdown().await;

    let mut reader = Command::new(std::env::current_exe().unwrap());
    reader.args(["--exact", "memory::read_in_a_process_of_its_own", "--ignored", "--nocapture"]).env(STORE, url);
    let output = tokio::task::spawn_blocking(move || reader.output().unwrap()).await.unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    let peak = printed.split("VmHWM:").nth(1).and_then(|rest| rest.split_whitespace().next()?.parse::<u64>().ok());
    assert!(peak.is_some_and(|peak| peak < MOST_KILOBYTES), "{peak:?} kB\n{}", String::from_utf8_lossy(&output.stderr));
}

#[tokio::test]
#[ignore = "the test above runs it"]
async fn read_in_a_process_of_its_own() {
    let Ok(url) = std::env::var(STORE) else { return };
    let runtime = Runtime::builder().actor::<Crew>().view::<Count>("count").connect(&url).await.unwrap();
    let mut unread = [(); 4].map(|()| runtime.events().subscribe());
    for stream in &mut unread {
        assert_eq!(stream.try_next().await.unwrap().unwrap().partition_sequence(), 1);
    }
    let newest = runtime.events().newest_first().stream().next().await.unwrap().unwrap();
    assert_eq!(newest.partition_sequence(), ACTORS as u64);
    for id in 0..ACTORS {
        assert_eq!(runtime.fetch::<Crew>(id.to_string()).await.unwrap().state.members.len(), 1);
    }
    caught_up(&runtime, "count").await;
    assert_eq!(runtime.read_view(|count: &Count| count.0).unwrap(), ACTORS);
    println!("{}", std::fs::read_to_string("/proc/self/status").unwrap());
}
