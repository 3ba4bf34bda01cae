//! `import`: kills, bad files and wrong stores.

use std::io::Write;
use std::time::Duration;

use ensue_tests::servers::EmptyStore;
use ensue_tests::sql::Sql;

use crate::museum::{Contents, Museum, NOTES, contents};
use crate::program::{Program, Run, open};

ensue_tests::on_every_database!(
    an_import_carries_on_after_a_kill,
    a_bad_file_is_refused_and_a_sound_one_then_finishes,
    a_store_that_is_in_use_is_refused,
    a_write_over_an_unfinished_import_can_be_got_out,
);

async fn exported(notes: usize) -> (String, Contents) {
    let source = EmptyStore::sqlite();
    Museum(source.url()).fill(notes);
    (Program(source.url()).text("export -"), contents(source.url()).await)
}

#[track_caller]
fn assert_refused(run: Run, words: &str) {
    assert!(run.status == Some(2) && run.err.contains(words), "expected `{words}` in {run:?}");
}

async fn an_import_carries_on_after_a_kill(url: &str) {
    let ((file, expected), program) = (exported(NOTES).await, Program(url));
    program.run("events").succeeded();
    let mut sql = Sql::connect(url).await;
    for (lines, stored) in [(1500, 1024), (2300, 2048)] {
        let mut import = program.command("import -").spawn().unwrap();
        let start: String = file.split_inclusive('\n').take(lines).collect();
        import.stdin.as_mut().unwrap().write_all(start.as_bytes()).unwrap();
        until(async || sql.number("SELECT count(*) FROM ensue_events").await == stored).await;
        import.kill().unwrap();
        import.wait().unwrap();
    }
    for arguments in ["fetch account A", "handle A account.close", "export -", "verify"] {
        assert_refused(program.run(arguments), "an import into this store is unfinished");
    }
    for notes in [1, NOTES] {
        assert_refused(program.feed("import -", exported(notes).await.0.as_bytes()), "holds part of another export");
    }

    for resumed in [2048, 2527] {
        assert_eq!(program.feed("--json import -", file.as_bytes()).succeeded().values()[0]["resumed"], resumed);
        assert!(contents(url).await == expected);
    }
    program.batch([open("A", 1)]);
    assert_refused(program.feed("import -", file.as_bytes()), "the store is not empty");
}

async fn a_bad_file_is_refused_and_a_sound_one_then_finishes(url: &str) {
    let ((file, expected), program) = (exported(NOTES).await, Program(url));
    let lines: Vec<&str> = file.split_inclusive('\n').collect();
    let with = |place: usize, new: &[&str]| [&lines[..place], new, &lines[place + 1..]].concat().concat();
    let refused = |bytes: &[u8], words| assert_refused(program.feed("import -", bytes), words);

    refused(b"", "the file is empty");
    refused(b"{\"op\":\"fetch\"}\n", "the file is no export");
    refused(b"\x1f\x8b\x08\x00", "the file is no export: it is not text");
    refused(file.replacen("\"version\":1", "\"version\":2", 1).as_bytes(), "has format 2, and this release reads 1");
    refused(file.replace("\":", "\": ").as_bytes(), "has been changed or reformatted");
    refused(file.replace('\n', "\r").as_bytes(), "ends its lines with CR alone");
    assert_refused(program.run("verify"), "there is no");
    assert_refused(Program("memory:").feed("import -", file.as_bytes()), "ends with the process");

    let nothing = EmptyStore::sqlite();
    Program(nothing.url()).run("events").succeeded();
    program.feed("import -", Program(nothing.url()).text("export -").as_bytes()).succeeded();
    refused(with(9, &[&lines[9].replace("old", "odd")]).as_bytes(), "line 10 has the wrong sum");
    assert_eq!(contents(url).await, Contents::default());
    assert_refused(program.run("events"), "unfinished");

    refused(with(1100, &[]).as_bytes(), "line 1101 has the wrong sum");
    refused(with(1100, &[lines[1100], lines[1100]]).as_bytes(), "line 1102 has the wrong sum");
    refused(with(1100, &["{\"event\":7}\n"]).as_bytes(), "line 1101 is cut short or damaged");
    refused(
        &file.as_bytes()[..file.len() - 9],
        "line 2529 is cut short or damaged: it does not end with its sum; run the import again",
    );
    refused(with(lines.len() - 1, &[]).as_bytes(), "it stops after line 2528, with no end line");
    refused(file.repeat(2).as_bytes(), "line 2530 follows the end line");
    assert_refused(program.run("events"), "unfinished");

    program.feed("import -", file.as_bytes()).succeeded();
    assert!(contents(url).await == expected);
}

async fn a_store_that_is_in_use_is_refused(url: &str) {
    let ((file, _), program) = (exported(1).await, Program(url));
    let mut running = Museum(url).command("batch").spawn().unwrap();
    until(async || Museum(url).json("projections")[0]["node"].is_string()).await;
    assert_refused(program.feed("import -", file.as_bytes()), "on this store, or died doing so");
    drop(running.stdin.take());
    running.wait().unwrap();

    program.batch([open("A", 1)]);
    let before = contents(url).await;
    assert_refused(program.feed("import -", file.as_bytes()), "the store is not empty");
    assert_eq!(contents(url).await, before);
}

#[tokio::test]
async fn the_form_of_the_text_makes_no_difference() {
    let (file, expected) = exported(1).await;
    let windows = format!("\u{feff}{}\r\n", file.replace('\n', "\r\n"));
    let utf16 = |order: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let spaced = file.replace('\n', " \n\n  ");
    for bytes in [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), windows.clone().into(), spaced.trim_end().into()] {
        let target = EmptyStore::sqlite();
        Program(target.url()).feed("import -", &bytes).succeeded();
        assert_eq!(contents(target.url()).await, expected);
    }
}

#[test]
fn a_missing_file_creates_no_store() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().display();
    assert_refused(Program(&format!("sqlite://{path}/new.db")).run(&format!("import {path}/missing")), "cannot read");
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
}

async fn a_write_over_an_unfinished_import_can_be_got_out(url: &str) {
    let ((file, _), program) = (exported(NOTES).await, Program(url));
    let mut running = program.converse();
    assert_refused(program.feed("import -", &file.as_bytes()[..file.len() / 2]), "cut short");
    running.ask(open("A", 0));
    for run in [program.feed("import -", file.as_bytes()), program.run("events"), program.run("verify")] {
        assert_refused(run, "`export` this one to see that process's events, which follow position 1024");
    }
    let rescued = program.run("export -").succeeded();
    assert!(rescued.err.contains("after position 1024"), "{}", rescued.err);
    assert_eq!(rescued.values()[1025]["event"]["type"], "account.opened");
}

#[cfg(unix)]
#[tokio::test]
async fn a_signal_ends_an_import_that_waits_for_input() {
    let store = EmptyStore::sqlite();
    Program(store.url()).run("events").succeeded();
    let mut import = Program(store.url()).command("import -").spawn().unwrap();
    let mut input = import.stdin.take().unwrap();
    input.write_all(crate::museum::HEADER.as_bytes()).unwrap();
    let mut sql = Sql::connect(store.url()).await;
    until(async || sql.number("SELECT count(*) FROM ensue_checkpoints").await == 1).await;
    crate::process::signal(&import, "TERM");
    assert_eq!(import.wait().unwrap().code(), Some(143));
}

async fn until(mut holds: impl AsyncFnMut() -> bool) {
    let mut tries = 0..6000;
    while !holds().await {
        assert!(tries.next().is_some(), "it never came to hold");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
