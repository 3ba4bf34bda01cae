//! Who is let in.

use std::process::Stdio;

use serde_json::json;

use crate::server::{Server, TOKEN, program, rest};

/// The store is opened before the port, and this one cannot be. So nothing listens even if a check is broken.
const NO_STORE: &str = "nonsense:";

#[test]
fn an_address_beyond_loopback_needs_a_real_token() {
    let complaint = |options: &str, token: Option<&str>| {
        let mut serve = program(NO_STORE, &format!("serve {options}"));
        let output = serve.envs(token.map(|token| ("ENSUE_TOKEN", token))).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        String::from_utf8(output.stderr).unwrap()
    };
    for address in ["0.0.0.0:0", "[::]:0"] {
        let listen = format!("--listen {address}");
        assert!(complaint(&listen, None).contains("is not loopback, so it needs a token"));
        assert!(complaint(&listen, Some("")).contains("a token has 16"));
        assert!(!complaint(&listen, Some("hunter2")).contains("hunter2"));
        assert!(complaint(&listen, Some(TOKEN)).contains("nonsense"));
    }
    assert!(complaint("--listen [::1]:0", None).contains("nonsense"));
    assert!(complaint("--allow-host https://bank.test", None).contains("is no host to allow"));
}

#[test]
fn all_data_needs_the_token_which_no_log_shows() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("\u{feff}{TOKEN}\r\n")).unwrap();
    let log = tempfile::NamedTempFile::new().unwrap();
    let mut serve = program("memory:", "serve --token-file");
    let server = Server::of(serve.arg(file.path()).env("RUST_LOG", "trace").stderr(Stdio::from(log.reopen().unwrap())));

    let guarded = "actors/account actors/account/A actors/account/A/history events events/stream projections metrics \
                   openapi.json inspector/model.json";
    for line in guarded.split(' ').map(|path| format!("GET /{path}")).chain(["POST /commands/account.close/A".into()]) {
        assert_eq!(server.ask(&line, &[], b"").headers["www-authenticate"], "Bearer", "{line}");
        for wrong in [format!("Bearer {TOKEN}x"), format!("Bearer {}", &TOKEN[1..]), format!("Basic {TOKEN}")] {
            server.ask(&line, &[("Authorization", &wrong)], b"").problem(401, "unauthorized");
        }
    }
    server.ask("POST /commands/account.close/A", &[("Authorization", &format!("bearer {TOKEN}"))], b"").ok();
    server.get("/health").ok();
    drop(server);
    assert!(!rest(log).contains(TOKEN));
}

#[test]
fn only_known_hosts_and_their_own_pages_are_answered() {
    let server = Server::start("--allow-host Bank.test");
    let close = |headers: &[(&str, &str)]| server.post("/commands/account.close/A", headers, &json!({}));
    for host in ["localhost", "localhost:9", "[::1]:9", "bank.test:8443"] {
        close(&[("Host", host), ("Origin", &format!("http://{host}"))]).ok();
    }
    for host in ["other.test", "localhost.other.test", "127.0.0.1.other.test", "x@localhost", "0.0.0.0"] {
        server.ask("GET /events", &[("Host", host)], b"").problem(403, "forbidden_host");
    }
    close(&[("Origin", "https://bank.test")]).ok();
    for origin in ["https://other.test", "null", "http://127.0.0.1:9", "https://bank.test:9"] {
        close(&[("Origin", origin)]).problem(403, "forbidden_origin");
    }
    let from_elsewhere =
        |kind| server.ask("GET /inspector/", &[("Sec-Fetch-Site", "cross-site"), ("Sec-Fetch-Dest", kind)], b"");
    from_elsewhere("script").problem(403, "forbidden_origin");
    let policy = from_elsewhere("document").headers["content-security-policy"].to_str().unwrap().to_owned();
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
}

#[test]
fn a_read_only_server_takes_no_command_and_offers_none() {
    let server = Server::start("--read-only");
    server.post("/commands/vehicle.park/V", &[], &json!({ "place": "x" })).problem(403, "read_only");
    assert_eq!(server.get("/events").ok()["items"], json!([]));
    assert!(!server.get("/openapi.json").text.contains("/commands/"));
}
