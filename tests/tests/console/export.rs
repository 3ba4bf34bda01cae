//! `export`, and what a store is like after a move.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::time::Duration;

use ensue_tests::servers::EmptyStore;
use ensue_tests::sql::Sql;
use ensue_tests::totals::Totals;
use serde_json::json;

use crate::museum::{HEADER, Museum, NOTES, annotate, contents, new_file, once, other_than, recode};
use crate::program::{Program, column, deposit, open};

ensue_tests::on_every_database!(
    a_store_moves_whole,
    what_is_written_during_an_export_is_left_out_whole,
    a_projection_whose_table_stays_behind_is_built_again,
    the_largest_payload_moves,
    a_store_that_is_not_there_is_not_made,
);

async fn a_store_moves_whole(url: &str) {
    let (source, target, (file, _folder)) = (Museum(url).fill(NOTES), other_than(url), new_file());
    // Neither has the other's actors, reaction or projection.
    let exported = Program(url).run(&format!("--json export {file}")).succeeded();
    let counts = json!({
        "events": 2512, "names": 9, "commands": 4, "checkpoints": 2, "resumed": 0, "eventsLeft": 0, "eventsMissing": 0,
    });
    assert_eq!(exported.values(), std::slice::from_ref(&counts));
    assert!(exported.err.contains("%  exporting: 1,020 events"), "{}", exported.err);
    let target = Museum(target.url());
    assert_eq!(target.json("find specimen"), [json!({ "ids": [] })], "a store that was only opened is still empty");
    let imported = target.run(&format!("--json import {file}")).succeeded();
    assert_eq!(imported.values(), [counts]);
    assert!(imported.err.contains("%  importing: 1,024 events"), "{}", imported.err);

    assert!(contents(url).await == contents(target.0).await);
    assert!(Program(target.0).text("export -") == fs::read_to_string(&file).unwrap());
    assert_eq!(target.json("projections"), source.json("projections"));
    assert_eq!(target.json("find specimen serial>1"), [json!({ "ids": ["S", "T"] })]);
    assert_eq!(Program(target.0).json("find product tags=dry"), [json!({ "ids": ["P"] })]);
    assert_eq!(target.json("fetch specimen S --as-of 100")[0]["state"]["serial"], 98);

    let run = target.batch([once("first", annotate("S", &vec!["old"; NOTES])), annotate("T", &["more"])]);
    assert_eq!(column(&run.values(), "/repeat"), json!([true, false]));
    assert_eq!(run.values()[1]["results"][0]["state"]["serial"], NOTES + 1);
    for (vehicle, refuellings) in
        [("before", json!([-2])), ("seen", json!([-2, -1, 0])), ("unseen", json!([-2, -1, 0]))]
    {
        let events = target.json(&format!("events vehicle {vehicle} --type vehicle.refueled"));
        assert_eq!(column(&events, "/data/fuel"), refuellings, "{vehicle}");
    }
    target.run("verify").succeeded();
}

async fn what_is_written_during_an_export_is_left_out_whole(url: &str) {
    let source = Museum(url).fill(NOTES);
    source.batch([recode("S", "U")]);
    let before = Program(url).text("export -");

    let mut export = Program(url).command("export -").spawn().unwrap();
    let (mut out, mut file) = (BufReader::new(export.stdout.take().unwrap()), String::new());
    // It now waits for room in the pipe, long before it comes to the names.
    out.read_line(&mut file).unwrap();
    source.batch([once("later", annotate("V", &["a"])), recode("T", "S"), once("later", annotate("U", &["b"]))]);
    out.read_to_string(&mut file).unwrap();
    let ended = export.wait_with_output().unwrap();
    let warning = String::from_utf8(ended.stderr).unwrap();
    assert!(ended.status.success() && warning.contains("the export lacks 3 events"), "{warning}");
    assert!(file == before);
}

async fn a_projection_whose_table_stays_behind_is_built_again(url: &str) {
    let target = other_than(url);
    let total = async |url: &str, table: &str| {
        let runtime = Totals::new(table, |_| Ok(())).builder(url).connect(url).await.unwrap();
        runtime.wait_for(table, &runtime.cursor().await.unwrap(), Duration::from_secs(120)).await.unwrap();
        runtime.shutdown().await;
        Sql::connect(url).await.number(&format!("SELECT total FROM {table}")).await
    };
    // The tests share one PostgreSQL database.
    let table = format!("moved_from_{}", &url[..6]);
    Program(url).batch([open("A", 5), deposit("A", 7)]);
    assert_eq!(total(url, &table).await, 12);
    Program(target.url()).feed("import -", Program(url).text("export -").as_bytes()).succeeded();
    assert_eq!(total(target.url(), &table).await, 12);
}

async fn the_largest_payload_moves(url: &str) {
    let target = other_than(url);
    // Each backslash takes two bytes in the payload, and four in the file.
    Museum(url).batch([once("large", annotate("S", &[&"\\".repeat((2 << 20) - 10)]))]);
    Program(target.url()).feed("import -", Program(url).text("export -").as_bytes()).succeeded();
    assert!(contents(url).await == contents(target.url()).await);
}

#[test]
fn an_export_carries_on_from_whatever_a_kill_leaves() {
    let (store, (file, _folder)) = (EmptyStore::sqlite(), new_file());
    let (program, partial) = (Program(Museum(store.url()).fill(1).0), format!("{file}.partial"));
    let resume = |left: &[u8]| {
        fs::write(&partial, left).unwrap();
        let resumed = program.json(&format!("export {file}"))[0]["resumed"].as_u64().unwrap();
        let written = fs::read_to_string(&file).unwrap();
        fs::remove_file(&file).unwrap();
        assert!(!fs::exists(&partial).unwrap());
        (resumed, written)
    };
    let whole = program.text("export -");
    let (ends, before_checkpoints) = (whole.match_indices('\n').map(|(end, _)| end), 13 + 9 + 4);
    for (line, end) in (0u64..).zip(ends) {
        // Every other cut is just before a line's end.
        let (cut, records) = if line % 2 == 0 { (end, line.saturating_sub(1)) } else { (end + 1, line) };
        assert_eq!(resume(&whole.as_bytes()[..cut]), (records.min(before_checkpoints), whole.clone()), "line {line}");
    }
    let holed = whole.replacen("tea", "\0\0\0", 1);
    assert_eq!(resume(holed.as_bytes()), (1, whole.clone()), "a power cut may leave zeros");

    let other = EmptyStore::sqlite();
    Program(other.url()).batch([open("A", 1)]);
    assert_eq!(resume(Program(other.url()).text("export -").as_bytes()), (0, whole.clone()));

    Museum(store.url()).batch([once("later", recode("T", "A"))]);
    assert_eq!(resume(whole.as_bytes()), (13, program.text("export -")), "it has what was written since");
}

#[test]
fn an_export_replaces_nothing() {
    let ((file, folder), store) = (new_file(), EmptyStore::sqlite());
    Program(store.url()).batch([open("A", 1)]);
    let refused = |file: &str, status, words: &str| {
        let run = Program(store.url()).run(&format!("export {file}"));
        assert!(run.status == Some(status) && run.err.contains(words), "{run:?}");
    };
    for (path, text, words) in [
        (file.clone(), "mine\n", "is there already"),
        (format!("{file}.partial"), "mine\n", "is in the way, and is no export"),
        (format!("{file}.partial"), "mine", "is in the way, and is no export"),
        (format!("{file}.partial"), "{\"format\":\"ensue-export\",\"version\":2}\n", "has format 2"),
    ] {
        fs::write(&path, text).unwrap();
        refused(&file, 2, words);
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
        fs::remove_file(&path).unwrap();
    }
    refused(&format!("{}/missing/file", folder.path().display()), 1, "cannot write");
    let held = fs::File::create(format!("{file}.partial")).unwrap();
    held.lock().unwrap();
    refused(&file, 1, "another export is writing");
}

#[test]
fn a_cluster_is_refused_with_what_to_do_instead() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("simulated://{}", folder.path().display());
    for arguments in ["export -", "import -", "verify"] {
        let run = Program(&url).feed(arguments, HEADER.as_bytes());
        assert!(run.status == Some(2) && run.err.contains("back up and restore its streams"), "{run:?}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

async fn a_store_that_is_not_there_is_not_made(url: &str) {
    let words = if url.starts_with("sqlite") { "there is no such file" } else { "there is no store" };
    for arguments in ["export -", "verify", "export -"] {
        for (url, words) in [(url, words), ("memory:", "ends with the process")] {
            let run = Program(url).run(arguments);
            assert!(run.status == Some(2) && run.err.contains(words) && run.out.is_empty(), "{run:?}");
        }
    }
}

#[tokio::test]
async fn a_backup_and_a_strangers_database_keep_their_bytes() {
    let (store, folder) = (EmptyStore::sqlite(), tempfile::tempdir().unwrap());
    Program(store.url()).batch([open("A", 1)]);
    let mut sql = Sql::connect(store.url()).await;
    for (name, status) in [("backup.db", 0), ("other.db", 2)] {
        let path = folder.path().join(name);
        sql.run(&format!("VACUUM INTO '{}'; DROP TABLE IF EXISTS ensue_format", path.display())).await;
        let before = fs::read(&path).unwrap();
        for arguments in ["export -", "verify"] {
            assert_eq!(Program(&format!("sqlite://{}", path.display())).run(arguments).status, Some(status));
        }
        assert!(fs::read(&path).unwrap() == before, "{name}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[tokio::test]
async fn a_row_that_does_not_decode_is_named() {
    let store = EmptyStore::sqlite();
    let museum = Museum(store.url()).fill(60);
    museum.json("events --type specimen.annotated --where note=new");
    let damage = "UPDATE ensue_events SET system_id = x'00' WHERE position = 20; \
                  UPDATE ensue_events SET data = CAST(x'ff' AS TEXT) WHERE position = 69";
    Sql::connect(store.url()).await.run(damage).await;
    let (export, verify) = (museum.run("export -"), museum.run("verify"));
    assert!(export.status == Some(1) && export.err.contains("the event at position 20 cannot be read"), "{export:?}");
    let (file, _folder) = new_file();
    assert_eq!(museum.run(&format!("export {file}")).status, Some(1));
    assert!(!fs::exists(format!("{file}.partial")).unwrap(), "a run after a restore must not carry on from it");
    for words in
        ["log: the event at position 20 cannot", "log: the event at position 69 cannot", " differences in 70 events"]
    {
        assert!(verify.status == Some(1) && verify.out.contains(words), "{verify:?}");
    }
}

#[tokio::test]
async fn a_log_with_a_gap_is_exported_and_reported() {
    let (store, (file, _folder)) = (EmptyStore::sqlite(), new_file());
    Program(store.url()).batch([open("A", 1), deposit("A", 2), deposit("A", 3), deposit("A", 4)]);
    Sql::connect(store.url()).await.run("DELETE FROM ensue_events WHERE position IN (2, 3)").await;
    let export = Program(store.url()).run(&format!("export {file}"));
    assert!(export.status == Some(1) && export.err.contains("the store's log has lost 2 events"), "{export:?}");
    assert!(fs::read_to_string(&file).unwrap().contains(r#"{"event":{"position":4,"#));
}
