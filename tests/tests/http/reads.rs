//! Fetching, searching, paging, metrics and the OpenAPI document.

use serde_json::{Value, json};

use crate::server::{Server, each, encoded};

#[test]
fn a_state_is_fetched_as_of_an_event_a_cursor_or_a_time() {
    let server = Server::start("");
    let event = server.open_account("A-1", 10)["results"][0]["events"][1].clone();
    server.send("account.deposit/A-1", json!({ "amount": 5 }));
    let fetch = |point: &str| server.get(&format!("/actors/account/A-1?asOf={point}"));
    for key in ["id", "_cursor", "_createdOn"] {
        assert_eq!(fetch(event[key].as_str().unwrap()).ok()["state"]["balance"], 10, "{key}");
    }
    fetch("2001-01-01T00:00:00Z").problem(404, "not_found");
}

#[test]
fn a_search_is_ordered_counted_and_paged() {
    let server = Server::start("");
    for (id, notes) in [("a", 3), ("b", 1), ("c", 4), ("d", 2)] {
        server.send(&format!("specimen.annotate/{id}"), json!({ "notes": vec![id; notes] }));
    }
    let query = format!("?where={}&orderBy=-serial&limit=2", encoded(r#"{"serial": {"gt": 1}}"#));
    assert_eq!(each(&server.walk("/actors/specimen", &query), "/id"), json!(["c", "a", "d"]));
    assert_eq!(server.get(&format!("/actors/specimen{query}")).ok()["count"], 3);

    let query = format!("?type=specimen.annotated&where={}&limit=2&newestFirst=true", encoded(r#"{"note": "a"}"#));
    assert_eq!(each(&server.walk("/events", &query), "/_sequence"), json!([3, 2, 1]));
}

#[test]
fn history_newest_first_is_history_reversed_with_the_sources_events_too() {
    let server = Server::start("");
    let park = |vehicle: &str, times| (0..times).map(|_| format!("vehicle.park/{vehicle}")).collect::<Vec<_>>();
    let run = |targets: Vec<String>| targets.iter().for_each(|it| drop(server.send(it, json!({ "place": "x" }))));
    run(park("ours", 3));
    server.send("trip.book/T", json!({ "vehicle_id": "ours" }));
    for (ours, theirs) in [(9, 1), (1, 30), (4, 0)] {
        run([park("ours", ours), park("theirs", theirs)].concat());
        server.send("trip.tip/T", json!({ "amount": 1 }));
    }
    run([park("ours", 1), park("theirs", 9)].concat());

    let path = "/actors/trip/T/history";
    let all = server.walk(path, "");
    assert_eq!((all.len(), &all[19]["state"]["stops"], &all[19]["original"]["stops"]), (20, &json!(15), &json!(14)));
    let cursor = |step: &Value| step["event"]["_cursor"].as_str().unwrap().to_owned();
    let window = format!("&since={}&until={}", cursor(&all[3]), cursor(&all[15]));
    for limit in [1, 2, 5, 20, 100] {
        for (window, expected) in [("", &all[..]), (&window, &all[4..=15])] {
            let mut backwards = server.walk(path, &format!("?newestFirst=true&limit={limit}{window}"));
            backwards.reverse();
            for found in [backwards, server.walk(path, &format!("?limit={limit}{window}"))] {
                for key in ["/event", "/state", "/original"] {
                    assert_eq!(each(&found, key), each(expected, key), "limit {limit}{window}");
                }
            }
        }
    }
    assert_eq!(server.walk("/actors/trip/nobody/history", "?newestFirst=true"), [] as [Value; 0]);
}

#[test]
fn a_page_of_large_items_ends_early_and_loses_none() {
    let server = Server::start("");
    for _ in 0..8 {
        server.send("vehicle.park/V", json!({ "place": "x".repeat(1 << 20) }));
    }
    let path = "/actors/vehicle/V/history";
    assert_eq!(server.get(path).ok()["items"].as_array().unwrap().len(), 3);
    assert_eq!(each(&server.walk(path, "?newestFirst=true"), "/event/_sequence"), json!([8, 7, 6, 5, 4, 3, 2, 1]));
}

#[test]
fn metrics_count_the_first_command() {
    let server = Server::start("");
    server.open_account("A-1", 1);
    assert_eq!(server.get("/health").ok(), json!({ "status": "ok" }));
    let metrics = server.get("/metrics").text;
    assert!(metrics.contains(r#"ensue_commands_total{topic="account.open",outcome="accepted"} 1"#), "{metrics}");
    assert!(metrics.contains(r#"ensue_command_seconds_bucket{topic="account.open",le="+Inf"} 1"#), "{metrics}");
}

#[test]
fn the_openapi_document_has_the_models_types_and_no_loose_reference() {
    let reply = Server::start("").get("/openapi.json");
    let document = reply.ok();
    let schemas = &document["components"]["schemas"];
    let fields = &schemas["Command.specimen.catalogue"]["properties"];
    assert_eq!(fields["serial"]["maximum"], i64::MAX);
    assert_eq!(fields["grade"]["enum"], json!(["rough", "fine"]));
    assert_eq!(fields["place"]["required"], json!(["room"]));
    assert_eq!(schemas["State.specimen"]["properties"]["price"]["type"], "string");
    let shared = document["paths"]["/commands/order.place/{id}"]["post"]["responses"]["200"].to_string();
    assert!(shared.contains("Result.order") && shared.contains("Result.ledger"), "{shared}");
    for name in reply.text.split("#/components/schemas/").skip(1).map(|rest| rest.split('"').next().unwrap()) {
        assert!(schemas[name].is_object(), "{name}");
    }
}
