//! The throwaway servers themselves.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

#[test]
fn a_server_ends_with_the_process_that_started_it() {
    let mut owner = Command::new(env!("CARGO_BIN_EXE_throwaway-postgres")).stdout(Stdio::piped()).spawn().unwrap();
    let settings: Vec<_> = BufReader::new(owner.stdout.take().unwrap()).lines().take(2).map(Result::unwrap).collect();
    let shell = |script: &str| {
        let script = format!("exec 2>&1; {}; {script}", settings.join("; "));
        String::from_utf8(Command::new("sh").args(["-c", &script]).output().unwrap().stdout).unwrap()
    };
    let ask_for_folder = || shell(r#"psql -XAtc 'SHOW data_directory' "$POSTGRES_URL""#);
    let (answer, stores) = (ask_for_folder(), [(); 2].map(|()| shell(r#"eval "$NEW_STORE""#)));
    let data = Path::new(answer.trim());
    let existed = data.is_dir();

    owner.kill().unwrap();
    owner.wait().unwrap();
    assert!(existed, "{answer}");
    let folder = data.parent().unwrap();
    (0..600).take_while(|_| folder.exists()).for_each(|_| sleep(Duration::from_millis(100)));
    assert!(!folder.exists());
    assert!(ask_for_folder().contains("refused"));
    assert_ne!(stores[0], stores[1]);
}

#[test]
fn a_failover_to_a_stopped_standby_loses_the_later_commits() {
    let mut server = ensue_test_servers::Postgres::start();
    let psql = |url: &str, sql: &str| {
        let output = Command::new("psql").args(["-XAtqc", sql, url]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    let (url, state) = (server.url(), "SELECT pg_is_in_recovery(), sum(n) FROM numbers");
    psql(&url, "CREATE TABLE numbers AS SELECT 1 AS n");
    let mut standby = server.standby();
    assert_eq!(psql(&standby.url(), state), "t|1\n");

    standby.stop();
    psql(&url, "INSERT INTO numbers VALUES (10)");
    server.fail_over_to(standby);
    psql(&url, "INSERT INTO numbers VALUES (100)");
    assert_eq!(psql(&url, state), "f|101\n");
}
