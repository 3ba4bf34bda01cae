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
