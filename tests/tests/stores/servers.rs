//! The throwaway servers themselves.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use crate::support::{Sql, eventually, refusal};

#[tokio::test]
async fn a_server_ends_with_the_process_that_started_it() {
    let mut owner = Command::new(env!("CARGO_BIN_EXE_throwaway-postgres")).stdout(Stdio::piped()).spawn().unwrap();
    let settings: Vec<_> = BufReader::new(owner.stdout.take().unwrap()).lines().take(2).map(Result::unwrap).collect();
    let script = format!("{}; eval \"$NEW_STORE\"; eval \"$NEW_STORE\"", settings.join("; "));
    let printed = String::from_utf8(Command::new("sh").args(["-c", &script]).output().unwrap().stdout).unwrap();
    let urls: Vec<_> = printed.lines().map(String::from).collect();
    let url = urls[0].clone();
    let asking = tokio::spawn(async move { Sql::beside(&url).await.texts("SHOW data_directory").await });
    let folder = asking.await;

    owner.kill().unwrap();
    owner.wait().unwrap();
    let folder = std::path::PathBuf::from(&folder.unwrap()[0]);
    eventually(async || !folder.parent().unwrap().exists()).await;
    assert!(refusal(&urls[0]).await.to_string().contains("refused"));
    assert_ne!(urls[0], urls[1]);
}
