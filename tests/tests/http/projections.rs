//! Projections as the subcommands run them, report on them and rebuild them.

use serde_json::{Value, json};

use crate::server::{Server, each, eventually, program};

/// Runs the program on one store. Gives its status, its output and its standard error.
fn console() -> impl Fn(&str) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    move |arguments| {
        let output = program(&format!("sqlite://{}/a.db", folder.path().display()), arguments).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
    }
}

#[test]
fn handle_waits_for_a_chain_of_reactions() {
    let run = console();
    assert_eq!(run("handle V vehicle.refuel fuel=-4").0, 0);
    let fetched: Value = serde_json::from_str(&run("--json fetch vehicle V").1).unwrap();
    assert_eq!((&fetched["state"]["fuel"], &fetched["meta"]["_eventsApplied"]), (&json!(-10), &json!(5)));
    assert!(run("projections").1.contains("siphon  reaction    up to date, not running"));
}

#[test]
fn reading_starts_no_projection_and_a_rebuild_does() {
    let run = console();
    for arguments in ["fetch vehicle V", "events", "history vehicle V", "find specimen", "projections"] {
        assert!(!run(arguments).2.contains("fussy is reset"), "{arguments}");
    }
    run("handle V vehicle.park place=x");
    for _ in 0..2 {
        assert_eq!(run("rebuild fussy"), (0, "rebuilt fussy\n".into(), "fussy is reset\n".into()));
    }
    assert!(run("rebuild siphon").2.contains("is a reaction"));
    assert_eq!(run("rebuild fusy").0, 2);

    run("handle cursed vehicle.park place=x");
    let (status, _, complaint) = run("rebuild fussy");
    assert!(status == 1 && complaint.contains("`fussy` fails on event"), "{complaint}");
    assert!(run("projections").1.contains("1 behind"));
}

#[test]
fn the_api_reports_lag_and_failure() {
    let server = Server::start("");
    server.send("vehicle.park/cursed", json!({ "place": "x" }));
    eventually(|| {
        let items = server.walk("/projections", "");
        let is_settled = each(&items, "/lag") == json!([0, 1, 0]) && items[1]["failure"].is_object();
        is_settled.then_some(()).ok_or(format!("{items:?}"))
    });
}
