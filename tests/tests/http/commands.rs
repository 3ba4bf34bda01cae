//! Commands, and the status of each way that a request can go wrong.

use serde_json::json;

use crate::server::{Server, each, encoded, rest};

#[test]
fn a_command_that_nobody_accepts_is_a_conflict_with_its_results() {
    let server = Server::start("");
    let deposit = |amount: i64| server.post("/commands/account.deposit/A-1", &[], &json!({ "amount": amount }));
    assert_eq!(deposit(5).problem(409, "unhandled")["results"][0]["outcome"], "unhandled");
    server.open_account("A-1", 10);
    assert_eq!(deposit(-5).problem(409, "rejected")["results"][0]["reason"]["code"], "not_positive");
    assert_eq!(deposit(5).ok()["results"][0]["state"]["balance"], 15);
    deposit(i64::MAX).problem(500, "handler_failed");
    assert_eq!(server.ask("POST /commands/account.close/A-1", &[], b"").ok()["results"][0]["state"]["open"], false);
}

#[test]
fn a_shared_topic_succeeds_when_one_taker_accepts() {
    let reply = Server::start("").send("order.place/C-1", json!({ "amount": 301 }));
    let results = reply["results"].as_array().unwrap();
    let outcome = |actor: &str| &results.iter().find(|result| result["actor"] == actor).unwrap()["outcome"];
    assert_eq!((outcome("order"), outcome("ledger")), (&json!("accepted"), &json!("rejected")));
}

#[test]
fn an_idempotency_key_applies_once() {
    let server = Server::start("");
    server.open_account("A-1", 0);
    let deposit = |key: &str, amount: i64| {
        let headers = [("Idempotency-Key", key), ("Correlation-Id", "talk-7")];
        server.post("/commands/account.deposit/A-1", &headers, &json!({ "amount": amount }))
    };
    let (first, again) = (deposit("pay-1", 5).ok(), deposit("\"pay-1\"", 5).ok());
    assert_eq!((&first["repeat"], &again["repeat"]), (&json!(false), &json!(true)));
    assert_eq!(first["results"][0]["events"], again["results"][0]["events"]);
    assert_eq!(first["results"][0]["events"][0]["_correlationId"], "talk-7");
    deposit("pay-1", 6).problem(422, "command_id_reused");
    assert_eq!(server.get("/actors/account/A-1").ok()["state"]["balance"], 5);
}

#[test]
fn every_id_can_be_addressed() {
    let server = Server::start("");
    for id in ["a/b", "a/history", ".", "..", "-", " a b ", "50%", "a+b?c#d&e", "Ünï 🙂", "a\nb", "%2F"] {
        let (in_path, in_query) = (encoded(id), format!("-?id={}", encoded(id)));
        server.open_account(&in_path, 0);
        server.send(&format!("account.deposit/{in_query}"), json!({ "amount": 1 }));
        for address in [&in_path, &in_query] {
            assert_eq!(server.get(&format!("/actors/account/{address}")).ok()["state"]["number"], id);
        }
        assert_eq!(server.walk(&format!("/actors/account/{in_path}/history"), "?limit=1").len(), 2, "{id}");
        assert_eq!(server.walk("/actors/account/-/history", &format!("?limit=1&id={in_path}")).len(), 2, "{id}");
        assert_eq!(each(&server.walk("/events", &format!("?actor=account/{in_path}")), "/_actorId"), json!([id, id]));
    }
}

#[test]
fn every_mistake_is_a_problem_with_its_status() {
    let server = Server::start("");
    for (line, status, code) in [
        ("GET /nowhere", 404, "unknown_route"),
        ("GET /inspector/nothing.js", 404, "unknown_route"),
        ("DELETE /actors/account/A-1", 405, "wrong_method"),
        ("POST /health", 405, "wrong_method"),
        ("POST /commands/account.depost/A-1", 404, "unknown_topic"),
        ("POST /commands/account.deposit/A-1", 400, "invalid_payload"),
        ("POST /commands/account.close/%20", 400, "invalid_id"),
        ("GET /actors/acount", 404, "unknown_actor"),
        ("GET /actors/acount/A-1/history?newestFirst=true", 404, "unknown_actor"),
        ("GET /actors/account/nobody", 404, "not_found"),
        ("GET /actors/account/%FF", 400, "invalid_request"),
        ("GET /actors/account/-?id=%FF", 400, "invalid_request"),
        ("GET /actors/account/A-1?id=A-2", 400, "invalid_request"),
        ("GET /actors/account/A-1?asof=1", 400, "invalid_request"),
        ("GET /actors/account/A-1?asOf=yesterday", 400, "invalid_request"),
        ("GET /actors/account/A-1?asOf=01ARZ3NDEKTSV4RRFFQ69G5FAV", 404, "unknown_event"),
        ("GET /actors/account?where=%5B", 400, "invalid_query"),
        ("GET /events?limit=0", 400, "invalid_request"),
        ("GET /events?limit=1001", 400, "invalid_request"),
        ("GET /events?limit=1&limit=2", 400, "invalid_request"),
        ("GET /events?where=%7B%7D", 400, "invalid_request"),
        ("GET /events/stream?type=account.opend", 404, "unknown_event"),
        ("GET /events/stream?since=99", 404, "unknown_event"),
    ] {
        server.ask(line, &[], b"").problem(status, code);
    }
    assert_eq!(server.get("/commands/account.close/A-1").headers["allow"], "POST");
}

#[test]
fn a_body_is_json_in_utf_8_and_of_a_bounded_size() {
    let server = Server::start("");
    let park = |media_type, body| server.ask("POST /commands/vehicle.park/V", &[("Content-Type", media_type)], body);
    park("Application/JSON; charset=utf-8", "\u{feff}{\"place\": \"Tromsø\"}\r\n".as_bytes()).ok();
    park("text/plain", br#"{"place": "x"}"#).problem(415, "unsupported_media_type");
    park("application/json", b"{\"place\": \"\xf8\"}").problem(400, "invalid_request");
    park("application/json", b"{").problem(400, "invalid_payload");

    let (head, size) = ("POST /commands/vehicle.park/V HTTP/1.1\r\nHost: localhost\r\n", (4 << 20) + 1);
    let announced = format!("{head}Content-Length: {size}\r\n\r\n");
    let chunked = format!("{head}Transfer-Encoding: chunked\r\n\r\n{size:x}\r\n{}", " ".repeat(size));
    for request in [announced, chunked] {
        let reply = rest(server.begin(&request));
        assert!(reply.starts_with("HTTP/1.1 413") && reply.contains(r#""code":"too_large""#), "{reply}");
    }
}
