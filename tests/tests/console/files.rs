//! A SQLite store's files: missing, taken away under a running program, or of another owner.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;

use serde_json::Value;
use tempfile::TempDir;

use crate::program::{Conversation, Program, deposit, fetch, open};

struct Store {
    folder: TempDir,
    url: String,
}

impl Store {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        Self { url: format!("sqlite://{}/s.db", folder.path().display()), folder }
    }

    fn program(&self) -> Program<'_> {
        Program(&self.url)
    }

    fn file(&self, suffix: &str) -> PathBuf {
        self.folder.path().join(format!("s.db{suffix}"))
    }

    /// A running batch, whose deposit of 1 in `A` is still in the write-ahead log.
    fn running(&self) -> Conversation {
        let mut batch = self.program().converse();
        assert!(is_accepted(&batch.ask(open("A", 1))));
        batch
    }
}

fn is_accepted(reply: &Value) -> bool {
    reply["results"][0]["outcome"] == "accepted"
}

#[track_caller]
fn assert_refuses(batch: &mut Conversation, words: &str) {
    for request in [deposit("A", 10), deposit("A", 10), fetch("B")] {
        let reply = batch.ask(request);
        let error = &reply["error"];
        assert!(error["code"] == "unavailable" && error["message"].as_str().unwrap().contains(words), "{reply}");
    }
}

fn end(mut batch: Conversation) {
    batch.input = None;
    batch.rest();
}

#[test]
fn nothing_is_acknowledged_once_the_files_are_removed() {
    let store = Store::new();
    let mut batch = store.running();
    ["", "-wal", "-shm", "-turn"].into_iter().for_each(|suffix| fs::remove_file(store.file(suffix)).unwrap());
    assert_refuses(&mut batch, "s.db` was moved or removed");
}

#[test]
fn commits_in_a_removed_log_are_saved_to_the_database() {
    let store = Store::new();
    let mut batch = store.running();
    fs::remove_file(store.file("-wal")).unwrap();
    assert_refuses(&mut batch, "s.db-wal` was moved or removed");
    drop(batch);
    assert_eq!(store.program().balance("A"), 1);
}

#[test]
fn a_moved_database_has_every_commit_and_serves_again_when_it_is_back() {
    let store = Store::new();
    let mut batch = store.running();
    fs::rename(store.file(""), store.file(".moved")).unwrap();
    assert_refuses(&mut batch, "s.db` was moved or removed");
    fs::copy(store.file(".moved"), store.file(".copy")).unwrap();
    assert_eq!(Program(&format!("{}.copy", store.url)).balance("A"), 1);

    fs::rename(store.file(".moved"), store.file("")).unwrap();
    assert_eq!(batch.ask(deposit("A", 100))["results"][0]["state"]["balance"], 101);
}

#[test]
fn a_database_that_took_its_place_is_left_alone() {
    let (store, other) = (Store::new(), Store::new());
    other.program().batch([open("A", 7)]);
    let (mut batch, restored) = (store.running(), fs::read(other.file("")).unwrap());
    fs::rename(other.file(""), store.file("")).unwrap();
    assert_refuses(&mut batch, "s.db` was replaced");
    end(batch);
    assert!(fs::read(store.file("")).unwrap() == restored);
}

#[test]
fn no_deposit_is_lost_when_a_second_process_makes_a_new_log_index() {
    for ends_last in [0, 1] {
        let store = Store::new();
        let first = store.running();
        fs::remove_file(store.file("-shm")).unwrap();
        let mut both = vec![first, store.program().converse()];
        let accepted = (0..20).filter(|turn| is_accepted(&both[turn % 2].ask(deposit("A", 1)))).count();
        end(both.remove(1 - ends_last));
        end(both.remove(0));
        assert_eq!((accepted, store.program().balance("A")), (10, 11));
        store.program().text("verify");
    }
}

#[test]
fn the_turn_file_gets_the_owner_and_mode_of_the_database() {
    let store = Store::new();
    store.program().batch([open("A", 1)]);
    fs::remove_file(store.file("-turn")).unwrap();
    // No usual umask gives this mode.
    fs::set_permissions(store.file(""), Permissions::from_mode(0o606)).unwrap();
    let _only_root_can = std::os::unix::fs::chown(store.file(""), Some(4321), Some(4321));
    store.program().balance("A");
    let access = |suffix| store.file(suffix).metadata().map(|file| (file.uid(), file.gid(), file.mode())).unwrap();
    assert_eq!(access("-turn"), access(""));
}

#[test]
fn a_turn_file_that_cannot_be_opened_is_only_a_warning() {
    let store = Store::new();
    // Unlike a mode, a link to itself stops root too.
    std::os::unix::fs::symlink(store.file("-turn"), store.file("-turn")).unwrap();
    let run = store.program().run("handle A account.open holder=x amount=1").succeeded();
    assert!(run.err.contains("s.db-turn`") && run.err.contains("owner and mode"), "{run:?}");
}

#[test]
fn reading_a_mistyped_path_says_that_a_store_was_made() {
    for arguments in ["fetch account A", "--json find account", "events", "history account A", "projections"] {
        let store = Store::new();
        let warning = format!("there was no store at `{}`", store.file("").display());
        assert!(store.program().run(arguments).succeeded().err.contains(&warning), "{arguments}");
        assert!(!store.program().run(arguments).succeeded().err.contains(&warning), "{arguments}");
    }
}

#[cfg(all(target_os = "linux", feature = "servers"))]
mod mounts {
    use ensue_test_servers::on_small_disk;

    use super::*;
    use crate::program::{Run, finish};

    /// Runs a script on a small disk that holds a closed store. In it, `app` is the program on that store.
    fn with_closed_store(script: &str) -> Run {
        let setup = r#"program=$1; app() { "$program" --store sqlite://s.db "$@"; }
                       app handle A account.open holder=x amount=1 >/dev/null"#;
        let folder = TempDir::new().unwrap();
        let mut command = on_small_disk(folder.path(), &format!("{setup}; {script}"));
        let piped = std::process::Stdio::piped;
        command.arg(env!("CARGO_BIN_EXE_models-dsl")).env_remove("RUST_LOG");
        finish(command.stdin(piped()).stdout(piped()).stderr(piped()), b"")
    }

    const READ_ONLY: &str = r#"mount -o remount,bind,ro "$0""#;

    #[test]
    fn verify_and_export_read_a_closed_store_on_a_full_or_read_only_disk() {
        for fault in ["fill", READ_ONLY] {
            let run = with_closed_store(&format!("{fault}; app verify; app export -")).succeeded();
            assert!(run.out.contains("no difference in 2 events") && run.out.contains("account.opened"), "{run:?}");
        }
    }

    #[test]
    fn a_log_that_cannot_be_read_is_never_passed_over() {
        let run = with_closed_store(&format!("echo commits >s.db-wal; {READ_ONLY}; app export -"));
        assert!(run.status == Some(1) && run.err.contains("copy both files"), "{run:?}");
    }

    #[test]
    fn a_store_on_a_network_file_system_opens_with_a_warning() {
        assert_eq!(with_closed_store("app verify").succeeded().err, "");
        // The table of mounts is the kernel's own, with this disk's type changed.
        let as_nfs = "mounts=$(sed 's/ - tmpfs / - nfs4 /' /proc/self/mountinfo); mount -t tmpfs tmpfs /proc
                      mkdir /proc/self; echo \"$mounts\" >/proc/self/mountinfo; app fetch account A";
        let run = with_closed_store(as_nfs).succeeded();
        assert!(run.err.contains("s.db` is on a network file system (nfs4)"), "{run:?}");
    }
}
