//! HTTP as real clients and load balancers speak it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;
use std::time::Duration;

use ensue_tests::servers::EmptyStore;
use serde_json::{Value, json};
use sqlx::{Connection, Executor, SqliteConnection};

use crate::server::{Server, encoded, eventually, program, rest};

const HEALTH: &str = "GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n";

/// Reads up to the end of a head or of a frame.
fn until_blank_line(reader: &mut impl BufRead) -> Vec<String> {
    reader.lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect()
}

fn content_length(head: &[String]) -> usize {
    head.iter().find_map(|line| line.strip_prefix("content-length: ")).unwrap().parse().unwrap()
}

/// Reads one reply and leaves the connection open. Returns its first line.
fn status_line(socket: &TcpStream) -> String {
    let mut reader = BufReader::new(socket);
    let mut head = until_blank_line(&mut reader);
    reader.read_exact(&mut vec![0; content_length(&head)]).unwrap();
    head.remove(0)
}

#[test]
fn a_probe_needs_no_host_and_nothing_else_goes_without() {
    let server = Server::start("");
    for (request, status) in
        [("GET /health", 200), ("OPTIONS /health", 200), ("HEAD /health", 200), ("GET /events", 403)]
    {
        let reply = rest(server.begin(&format!("{request} HTTP/1.0\r\n\r\n")));
        assert!(reply.starts_with(&format!("HTTP/1.0 {status}")), "{request}: {reply}");
    }
    server.ask("GET /health", &[("Host", "other.test")], b"").problem(403, "forbidden_host");
}

#[test]
fn an_idle_connection_outlasts_the_client_timeout_and_a_slow_second_request_does_not() {
    let server = Server::start("--client-timeout 2");
    let mut socket = server.begin(HEALTH);
    status_line(&socket);
    std::thread::sleep(Duration::from_secs(4));
    socket.write_all(HEALTH.as_bytes()).unwrap();
    assert_eq!(status_line(&socket), "HTTP/1.1 200 OK");

    let server = Server::start("--client-timeout 2 --idle-timeout 3600");
    let mut socket = server.begin(HEALTH);
    status_line(&socket);
    socket.write_all(b"GET /hea").unwrap();
    assert_eq!(rest(socket), "");

    let server = Server::start("--client-timeout 3600 --idle-timeout 1");
    assert!(rest(server.begin(HEALTH)).starts_with("HTTP/1.1 200"));
}

#[cfg(unix)]
#[test]
fn idle_connections_take_neither_the_stores_files_nor_the_last_seat() {
    let (store, log) = (EmptyStore::sqlite(), tempfile::NamedTempFile::new().unwrap());
    let mut serve = std::process::Command::new("sh");
    serve.args(["-c", r#"ulimit -n 128 && exec "$0" "$@""#, env!("CARGO_BIN_EXE_served"), "--store", store.url()]);
    serve.args(["serve", "--client-timeout", "3600"]).env_remove("RUST_LOG");
    let server = Server::of(serve.stderr(log.reopen().unwrap()));
    let _idle: Vec<_> = (0..130).map(|_| server.begin("")).collect();
    server.open_account("A", 1);
    std::thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(|| server.get("/actors/account").ok()))));
    assert!(rest(log).contains("may open only 128 files"));
}

#[test]
fn a_client_that_sends_a_whole_body_before_it_reads_gets_the_refusal() {
    let (server, body) = (Server::start(""), "x ".repeat(12 << 20));
    for (target, status) in [("/commands/vehicle.park/V", "413"), ("/nowhere", "404")] {
        let head = format!("POST {target} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n", body.len());
        assert!(status_line(&server.begin(&(head + &body))).contains(status));
    }
    let (_running, mounted) = crate::mounted::application();
    mounted.ask("POST /commands/account.close/A", &[], body.as_bytes()).problem(413, "too_large");
}

#[test]
fn a_url_that_is_too_long_is_told_the_limit() {
    let server = Server::start("");
    let get = |bytes: usize| HEALTH.replace("/health", &format!("/health?{}", "x".repeat(bytes - 8)));
    for bytes in [65_535, 8 << 20] {
        let mut socket = server.begin(&get(65_534));
        assert_eq!(status_line(&socket), "HTTP/1.1 200 OK");
        socket.write_all(get(bytes).as_bytes()).unwrap();
        let reply = rest(socket);
        let (head, body) = reply.split_once("\r\n\r\n").unwrap();
        assert!(head.starts_with("HTTP/1.1 414") && body.contains("at most 65534 bytes"), "{reply}");
        assert_eq!(serde_json::from_str::<Value>(body).unwrap()["code"], "url_too_long");
    }
}

#[test]
fn a_stream_opens_with_a_message_of_its_own_type_that_has_the_id() {
    let server = Server::start("");
    let mut stream = BufReader::new(server.open("GET /events/stream", &[], b"").unwrap().into_body().into_reader());
    let opening = until_blank_line(&mut stream);
    assert!(
        matches!(&opening[..], [kind, id, data] if kind == "event: start" && id.starts_with("id: ") && data == "data")
    );
}

#[test]
fn an_event_source_that_can_resume_is_not_ended_by_a_passing_problem() {
    let server = Server::start("--max-streams 0");
    let accept = ("Accept", "text/event-stream");
    for (query, headers) in [("", &[accept, ("Last-Event-ID", "0")][..]), ("?since=0", &[accept])] {
        let reply = server.ask(&format!("GET /events/stream{query}"), headers, b"");
        assert_eq!((reply.status, reply.headers["content-type"].to_str().unwrap()), (200, "text/event-stream"));
        assert!(reply.text.starts_with("event: problem\n") && reply.text.contains("too_many_streams"), "{reply:?}");
    }
    server.ask("GET /events/stream", &[accept], b"").problem(429, "too_many_streams");
    server.ask("GET /events/stream?since=99", &[accept], b"").problem(404, "unknown_event");
}

#[tokio::test]
async fn the_work_of_a_client_that_hangs_up_is_dropped() {
    let (store, log) = (EmptyStore::sqlite(), tempfile::NamedTempFile::new().unwrap());
    let mut serve = program(&format!("{}?lock_timeout=10m", store.url()), "serve");
    let server = Server::of(serve.env("RUST_LOG", "ensue_console=debug").stderr(Stdio::from(log.reopen().unwrap())));
    let annotate = || server.send("specimen.annotate/S", json!({ "notes": ["x"] }));
    annotate();
    let mut other = SqliteConnection::connect(store.url()).await.unwrap();
    let indexes = async |other: &mut SqliteConnection| -> i64 {
        sqlx::query_scalar("SELECT count(*) FROM ensue_indexes").fetch_one(other).await.unwrap()
    };
    let before = indexes(&mut other).await;

    // This search must first write an index, and so waits for the lock.
    while other.execute("BEGIN IMMEDIATE").await.is_err() {}
    let search = format!("/events?type=specimen.annotated&where={}", encoded(r#"{"note":"x"}"#));
    let socket = server.begin(&format!("GET {search} HTTP/1.1\r\nHost: localhost\r\n\r\n"));
    server.get("/events").ok();
    drop(socket);
    eventually(|| Some(rest(log.reopen().unwrap())).filter(|log| log.contains("ended early")).ok_or("not seen".into()));
    other.execute("ROLLBACK").await.unwrap();
    annotate();
    assert_eq!(indexes(&mut other).await, before);
    server.get(&search).ok();
    assert_eq!(indexes(&mut other).await, before + 1);
}

#[test]
fn pages_that_nobody_reads_share_a_budget() {
    let server = Server::start("--client-timeout 3600");
    for _ in 0..9 {
        server.send("specimen.annotate/S", json!({ "notes": ["x".repeat(1 << 20)] }));
    }
    let unread = || {
        let mut reader = BufReader::new(server.begin("GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n"));
        (content_length(&until_blank_line(&mut reader)), reader)
    };
    // The sockets' own buffers take a part of each page, and all of a short one.
    let mut pages = vec![unread()];
    while pages.last().unwrap().0 > 8 << 20 {
        assert!(pages.len() < 10, "every page is whole");
        pages.push(unread());
    }
    assert_eq!(server.walk("/events", "").len(), 9);
    drop(pages);
    eventually(|| (unread().0 > 8 << 20).then_some(()).ok_or("the budget is still spent".into()));
}

#[test]
fn a_time_out_of_range_is_told_the_range() {
    let server = Server::start("");
    for (field, value, range) in [
        ("seen", "9999-12-31T23:59:59Z", "to 9999-12-30T22:00:00Z"),
        ("seen", "-000001-01-01T00:00:00Z", "from the year 0000"),
        ("seen", "0000-01-01T00:00:00+01:00", "from the year 0000"),
        ("found", "-000001-01-01", "the years 0000 to 9999"),
    ] {
        let reply = server.post("/commands/specimen.catalogue/S", &[], &json!({ field: value }));
        assert!(reply.problem(400, "invalid_payload")["detail"].as_str().unwrap().contains(range), "{reply:?}");
    }
    for seen in ["9999-12-30T22:00:00Z", "0000-01-01T00:00:00Z"] {
        let command = json!({
            "serial": 1, "price": 1, "weight": 1, "rare": true, "grade": "fine", "found": "0000-01-01", "seen": seen,
            "place": { "room": "a" }, "tags": [], "sizes": {},
        });
        assert_eq!(server.send("specimen.catalogue/S", command)["results"][0]["events"][0]["data"]["seen"], seen);
    }
    assert!(server.get("/events?until=9999-12-31T23:59:59Z").text.contains("up to `9999-12-30T22:00:00Z`"));
    assert!(server.get("/openapi.json").text.contains(r#"[{"format":"date-time"},{"pattern":"^-[0-9]{6}-"}]"#));
}
