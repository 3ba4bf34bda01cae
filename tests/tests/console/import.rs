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
        for _ in 0..6000 {
            if sql.number("SELECT count(*) FROM ensue_events").await == stored {
                break;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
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
    refused(b"\x1f\x8b\x08\x00", "line 1: byte 2 of the line is not UTF-8");
    refused(file.replacen("\"version\":1", "\"version\":2", 1).as_bytes(), "has format 2, and this release reads 1");
    refused(with(9, &[&lines[9].replace("old", "odd")]).as_bytes(), "line 10 has the wrong sum");
    assert_eq!(contents(url).await, Contents::default());
    program.run("events").succeeded();

    refused(with(1100, &[]).as_bytes(), "line 1101 has the wrong sum");
    refused(with(1100, &[lines[1100], lines[1100]]).as_bytes(), "line 1102 has the wrong sum");
    refused(with(1100, &["{\"event\":7}\n"]).as_bytes(), "line 1101 is damaged: invalid type");
    refused(&file.as_bytes()[..file.len() - 9], "line 2529 is cut short; the store keeps what came before");
    refused(with(lines.len() - 1, &[]).as_bytes(), "it stops after line 2528, with no end line");
    refused(file.repeat(2).as_bytes(), "line 2530 follows the end line");
    assert_refused(program.run("events"), "unfinished");

    program.feed("import -", file.as_bytes()).succeeded();
    assert!(contents(url).await == expected);
}

async fn a_store_that_is_in_use_is_refused(url: &str) {
    let ((file, _), program) = (exported(1).await, Program(url));
    let mut running = Museum(url).command("batch").spawn().unwrap();
    for _ in 0..6000 {
        if Museum(url).json("projections")[0]["node"].is_string() {
            break;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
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
    let sorted = |line| format!(" {}\n\n", serde_json::from_str::<serde_json::Value>(line).unwrap());
    let rewritten = file.lines().map(sorted).collect::<String>().replace('é', "\\u00e9");
    for bytes in [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), windows.clone().into(), rewritten.trim_end().into()]
    {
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
