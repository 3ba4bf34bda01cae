//! `verify`, on stores that are sound, in use or damaged.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use ensue_tests::servers::EmptyStore;
use ensue_tests::sql::Sql;
use serde_json::json;

use crate::museum::{Museum, annotate, once, recode};
use crate::program::{Program, column, handle};

ensue_tests::on_every_database!(each_kind_of_damage_is_named, a_store_in_use_has_no_difference);

const TABLES: [&str; 8] = ["events", "names", "commands", "checkpoints", "snapshots", "packs", "indexes", "keys"];

/// Leaves the events as format 1 has them, so that damage gets past the checksums to the checks behind them.
const WITHOUT_CHECKSUMS: &str = "UPDATE ensue_events SET checksum = 0";

/// With a snapshot and a pack of `T`, and every kind of index: live, of an aggregator and of events.
fn indexed(url: &str) -> Museum<'_> {
    let museum = Museum(url).fill(60);
    museum.json("find specimen");
    museum.json("find trip");
    museum.json("events --type specimen.annotated --where note=new");
    museum
}

/// The damage, the part that it shows in, and words of the difference.
const DAMAGE: [(&str, &str, &str); 28] = [
    ("UPDATE ensue_events SET data = 'garbage' WHERE position = 9", "actor", "specimen `T` cannot be replayed"),
    ("UPDATE ensue_events SET type = 'specimen.nope' WHERE position = 9", "actor", "is unknown to this program"),
    ("UPDATE ensue_events SET meta = 'garbage' WHERE position = 9", "log", "has metadata that cannot be read"),
    (
        "UPDATE ensue_events SET id = (SELECT id FROM ensue_events WHERE position = 8) WHERE position = 9",
        "log",
        "has the id of the event at",
    ),
    ("DELETE FROM ensue_events WHERE position > 61", "command", "`first` of specimen `S` does not lead to all"),
    ("DELETE FROM ensue_events WHERE position = 72", "name", "`unseen` was taken by an event that the log lacks"),
    ("UPDATE ensue_commands SET body = replace(body, 'results', 'x')", "command", "does not lead to all its events"),
    ("UPDATE ensue_checkpoints SET body = 'garbage'", "checkpoint", "the checkpoint of `siphon` cannot be read"),
    ("DELETE FROM ensue_events WHERE position = 2", "log", "no event between 1 and 3"),
    (
        "UPDATE ensue_events SET version = 9 WHERE position = 2",
        "log",
        "product `P`, at position 2, has version 9, not 1",
    ),
    ("DELETE FROM ensue_events WHERE position > 70", "checkpoint", "`siphon` has read to 71, and the log ends at 70"),
    ("DELETE FROM ensue_events WHERE position > 62", "name", "specimen `T` changed hands at 63"),
    ("DELETE FROM ensue_events WHERE position > 30", "snapshot", "holds an event that the log lacks"),
    ("DELETE FROM ensue_events WHERE position = 66", "command", "does not lead to all its events"),
    ("UPDATE ensue_events SET data = '{}' WHERE position = 1", "actor", "vehicle `before` cannot be replayed"),
    ("UPDATE ensue_events SET data = '{\"code\":\"X\"}' WHERE position = 63", "name", "`T` replay to specimen `X`"),
    ("DELETE FROM ensue_names WHERE actor_id = 'P'", "name", "is of an actor that is not mapped to that id"),
    ("UPDATE ensue_names SET released_by = NULL WHERE released_by > 0", "name", "`S` is mapped to two actors"),
    ("DELETE FROM ensue_names WHERE actor_id = 'T'", "name", "has no id, or two, after position 63"),
    ("UPDATE ensue_snapshots SET state = replace(state, '60', '61')", "snapshot", "its checksum is wrong"),
    (
        "UPDATE ensue_events SET type = 'specimen.recoded', data = '{\"code\":\"S\"}' WHERE position = 9",
        "snapshot",
        "`serial` is 60 in it, and 59 by the log",
    ),
    ("UPDATE ensue_packs SET events = replace(events, 'old', 'odd')", "pack", "specimen `T` in its pack"),
    ("DELETE FROM ensue_keys WHERE actor_id = 'T'", "index", "the index lacks specimen `T`"),
    ("UPDATE ensue_keys SET actor_id = 'Z' WHERE actor_id = 'T'", "index", "has specimen `Z`, which does not exist"),
    ("UPDATE ensue_keys SET key = long_key WHERE field = 'serial'", "index", "another `serial` for specimen `S`"),
    ("DELETE FROM ensue_keys WHERE field = '$conformance.vehicle'", "index", "`$conformance.vehicle` for trip `R`"),
    ("DELETE FROM ensue_keys WHERE actor_id = '9'", "index", "the 62 events in the index"),
    ("UPDATE ensue_keys SET key = long_key WHERE field = 'note'", "index", "are not the 63 of the log"),
];

async fn each_kind_of_damage_is_named(url: &str) {
    let (museum, mut sql) = (indexed(url), Sql::connect(url).await);
    let sound =
        json!({ "events": 72, "actors": 7, "unknownActors": 1, "snapshots": 1, "indexed": 67, "differences": 0 });
    assert_eq!(museum.json("verify"), [sound]);
    sql.run(WITHOUT_CHECKSUMS).await;
    sql.run(&TABLES.map(|name| format!("CREATE TABLE sound_{name} AS SELECT * FROM ensue_{name};")).concat()).await;
    let undo =
        TABLES.map(|name| format!("DELETE FROM ensue_{name}; INSERT INTO ensue_{name} SELECT * FROM sound_{name};"));

    for (damage, part, words) in DAMAGE {
        assert!(sql.run(damage).await > 0, "{damage}");
        let run = museum.run("--json verify");
        let found: Vec<_> = run.values().into_iter().map(|line| line["difference"].clone()).collect();
        let named = found.iter().find(|it| it["part"] == part && it["message"].as_str().unwrap().contains(words));
        assert!(run.status == Some(1) && named.is_some(), "{damage}: {}{}", run.out, run.err);

        // Where only derived data is damaged, the remedy's SQL must be enough.
        if ["ensue_snapshots", "ensue_packs", "ensue_keys"].iter().any(|table| damage.contains(table)) {
            sql.run(named.unwrap()["remedy"].as_str().unwrap().split('`').nth(1).unwrap()).await;
            assert_eq!(museum.json("find specimen serial=60"), [json!({ "ids": ["T"] })]);
            museum.run("verify").succeeded();
        }
        sql.run(&undo.concat()).await;
    }
}

async fn a_store_in_use_has_no_difference(url: &str) {
    let (museum, is_done) = (indexed(url), AtomicBool::new(false));
    let round = |round: usize| {
        let (old, new, trip) = (format!("N{round}"), format!("M{round}"), format!("R{}", round % 7));
        [
            once("again", annotate(&old, &["a"; 30])),
            annotate("T", &["b"; 9]),
            recode(&old, &new),
            annotate(&old, &["c"]),
            handle(&trip, "trip.book", json!({ "vehicle_id": "seen" })),
            handle("seen", "vehicle.park", json!({ "place": new })),
            handle("seen", "vehicle.refuel", json!({ "fuel": -1 })),
            json!({ "op": "find", "actor": "trip" }),
        ]
    };
    let mut lengths = Vec::new();
    std::thread::scope(|scope| {
        let verifying = scope.spawn(|| {
            let runs: Vec<_> = (0..6).map(|_| museum.run("--json verify")).collect();
            is_done.store(true, SeqCst);
            runs
        });
        for start in (0..20).take_while(|_| !is_done.load(SeqCst)) {
            museum.batch((start * 15..start * 15 + 15).flat_map(round));
        }
        lengths.extend(verifying.join().unwrap().into_iter().flat_map(|run| {
            assert_eq!(run.status, Some(0), "{}{}", run.out, run.err);
            run.values()
        }));
    });
    assert_eq!(column(&lengths, "/differences"), json!([0, 0, 0, 0, 0, 0]));
    assert!(museum.json("verify")[0]["snapshots"].as_u64() > Some(3));
}

#[tokio::test]
async fn it_changes_nothing_and_tells_a_person_what_to_do() {
    let store = EmptyStore::sqlite();
    let (program, path) = (Program(store.url()), &store.url()["sqlite://".len()..]);
    let places = (0..300).map(|id| handle(&format!("C{id}"), "order.place", json!({ "amount": 1 })));
    program.batch(places.chain((0..4).map(|_| handle("C7", "order.place", json!({ "amount": 1 })))));
    program.json("find order");
    let mut sql = Sql::connect(store.url()).await;
    sql.run(WITHOUT_CHECKSUMS).await;
    sql.run("UPDATE ensue_events SET data = '{\"amount\":2}' WHERE actor_id = 'C7' AND type = 'order.placed'").await;
    sql.run("PRAGMA wal_checkpoint(TRUNCATE)").await;
    let before = std::fs::read(path).unwrap();

    // A start of this program would give its reaction a checkpoint, and a load would replace a bad snapshot.
    let run = Museum(store.url()).run("verify");
    let lines: Vec<&str> = run.out.lines().collect();
    assert!(lines[0].starts_with("snapshot: the snapshot of order `C7` at position 60"), "{run:?}");
    assert!(lines[0].ends_with("and the log disagree: `total` is 5 in it, and 10 by the log"), "{run:?}");
    assert!(lines[1].starts_with("  to mend it: keep the snapshot"), "{run:?}");
    assert_eq!(lines[2..], ["1 difference in 608 events, 600 actors, 2 snapshots and 300 index records"]);
    assert_eq!(run.status, Some(1));
    Museum(store.url()).run("export -").succeeded();
    sql.run("PRAGMA wal_checkpoint(TRUNCATE)").await;
    assert!(std::fs::read(path).unwrap() == before);
}
