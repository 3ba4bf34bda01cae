//! Server-sent events, slow clients and the drain.

use std::io::{BufRead, BufReader, Write};

use serde_json::{Value, json};

use crate::server::{Headers, Server, eventually, rest};

/// Each frame's id and data.
pub fn frames(server: &Server, query: &str, headers: Headers<'_>) -> impl Iterator<Item = (String, Value)> + use<> {
    let response = server.open(&format!("GET /events/stream{query}"), headers, b"").unwrap();
    assert_eq!(response.headers()["content-type"], "text/event-stream");
    let mut lines = BufReader::new(response.into_body().into_reader()).lines().map(Result::unwrap);
    std::iter::from_fn(move || {
        let id = lines.find_map(|line| line.strip_prefix("id: ").map(str::to_owned))?;
        let data = lines.next()?.strip_prefix("data: ").map(|data| serde_json::from_str(data).unwrap());
        Some((id, data.unwrap_or_default()))
    })
}

#[test]
fn a_stream_resumes_with_no_gap_and_no_repeat() {
    let server = Server::start("");
    let park = |place: &str| server.send("vehicle.park/V", json!({ "place": place }));
    park("before");
    let mut live = frames(&server, "?type=vehicle.parked", &[]);
    let (start, _) = live.next().unwrap();
    park("one\n\nid: 9");
    let (first, event) = live.next().unwrap();
    assert_eq!(event["data"]["place"], "one\n\nid: 9");
    drop(live);

    server.open_account("A-1", 0);
    park("two");
    let resume = |id: &str| frames(&server, "?type=vehicle.parked&since=0", &[("Last-Event-ID", id)]).skip(1);
    assert_eq!(resume(&start).next().unwrap().0, first);
    let resumed = resume(&first);
    park("three");
    assert_eq!(
        resumed.take(2).map(|(_, event)| event["data"]["place"].clone()).collect::<Value>(),
        json!(["two", "three"])
    );
}

fn wait_for_a_seat(server: &Server) {
    eventually(|| match server.open("GET /events/stream", &[], b"").unwrap().status().as_u16() {
        200 => Ok(()),
        status => Err(format!("the status is {status}")),
    });
}

#[test]
fn streams_are_limited_and_a_closed_one_makes_room() {
    let server = Server::start("--max-streams 1");
    let open = frames(&server, "", &[]);
    server.get("/events/stream").problem(429, "too_many_streams");
    drop(open);
    wait_for_a_seat(&server);
}

#[test]
fn slow_clients_are_dropped() {
    let server = Server::start("--max-streams 1 --client-timeout 2");
    let half_a_head = server.begin("GET /health HTTP/1.1\r\n");
    let half_a_body =
        server.begin("POST /commands/account.close/A HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{");
    let never_read = frames(&server, "", &[]);
    // More than the sockets' buffers hold.
    for _ in 0..8 {
        server.send("specimen.annotate/S", json!({ "notes": ["x".repeat(2 << 20)] }));
    }
    wait_for_a_seat(&server);
    drop(never_read);
    assert_eq!(rest(half_a_head), "");
    assert!(rest(half_a_body).starts_with("HTTP/1.1 408"));
}

#[cfg(unix)]
#[test]
fn sigterm_ends_the_streams_and_answers_the_request_in_hand() {
    let mut server = Server::start("");
    let stream = frames(&server, "", &[]);
    let head = "POST /commands/account.close/A HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n";
    let mut socket = BufReader::new(server.begin(&format!("{head}Expect: 100-continue\r\nContent-Length: 2\r\n\r\n")));
    assert_eq!((&mut socket).lines().next().unwrap().unwrap(), "HTTP/1.1 100 Continue");

    let kill = format!("kill -TERM {}", server.process.0.id());
    assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    assert_eq!(stream.count(), 1);
    socket.get_mut().write_all(b"{}").unwrap();
    assert!(rest(socket).contains(r#""outcome":"accepted""#));
    assert_eq!(server.process.0.wait().unwrap().code(), Some(0));
}
