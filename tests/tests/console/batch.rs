//! The batch protocol.

use serde_json::json;

use crate::program::{Program, column, deposit, fetch, handle, lines, open};

ensue_tests::on_every_store!(each_request_sees_the_ones_before_it, replies_come_while_the_input_is_open);

const MEMORY: Program<'_> = Program("memory:");

async fn each_request_sees_the_ones_before_it(url: &str) {
    let list = |id, price: i64| {
        let product = json!({ "name": "", "price": price, "stock": 1, "tags": [], "country": "", "rating": 0 });
        handle(id, "product.list", product)
    };
    let replies = Program(url).batch([
        handle("V", "vehicle.refuel", json!({ "fuel": 9 })),
        handle("T", "trip.book", json!({ "vehicle_id": "V" })),
        handle("V", "vehicle.drive", json!({ "miles": 4 })),
        json!({ "op": "handle", "id": "T", "topic": "trip.finish", "commandId": null }),
        handle("V", "vehicle.drive", json!({ "miles": 6 })),
        json!({ "op": "fetch", "actor": "vehicle", "id": "V", "asOf": "1" }),
        list("P1", 5),
        list("P2", 7),
        json!({ "op": "find", "actor": "product", "criteria": { "price": { "gt": 5 } } }),
        json!({ "op": "find", "actor": "product", "count": true }),
        json!({ "op": "find", "actor": "product", "orderBy": "price", "descending": true, "offset": 1, "limit": 1 }),
    ]);
    assert_eq!(replies[3]["results"][0]["state"]["fare"], 13);
    assert_eq!(replies[4]["results"][0]["reason"], json!({ "code": "out_of_fuel", "data": { "fuel": 5 } }));
    assert_eq!(replies[5]["state"]["fuel"], 9);
    assert_eq!(replies[8..], [json!({ "ids": ["P2"] }), json!({ "count": 2 }), json!({ "ids": ["P1"] })]);
}

async fn replies_come_while_the_input_is_open(url: &str) {
    let mut batch = Program(url).converse();
    assert_eq!(batch.ask(open("A", 1))["results"][0]["outcome"], "accepted");
    assert_eq!(batch.ask(json!(7))["error"]["line"], 3);
    assert_eq!(batch.ask(deposit("A", 2))["results"][0]["state"]["balance"], 3);
    batch.input = None;
    assert_eq!(batch.rest(), (vec![], Some(1), String::new()));
}

#[test]
fn a_bad_line_gets_an_error_and_the_run_goes_on() {
    let deposit = r#"{"op":"handle","id":"A","topic":"account.deposit""#;
    let bad = [
        ("deposit 5".to_owned(), "invalid_json", "at column 1"),
        (deposit.to_owned(), "invalid_json", "must be on one line"),
        (format!("{deposit}}}\r{deposit}}}"), "invalid_json", "must end with LF or CRLF"),
        ("[1]".into(), "invalid_request", "is a JSON object"),
        ("{}".into(), "invalid_request", "`op` is missing"),
        (r#"{"op":"drop"}"#.into(), "unknown_op", "`drop`"),
        (r#"{"op":"fetch","actor":"account"}"#.into(), "invalid_request", "`id` is missing"),
        (r#"{"op":"fetch","actor":"account","id":7}"#.into(), "invalid_request", "`id` takes a string"),
        (r#"{"op":"fetch","actor":"account","id":""}"#.into(), "invalid_id", "is empty"),
        (r#"{"op":"fetch","actor":"account","id":"A","asOf":"soon"}"#.into(), "invalid_request", "`soon` is not"),
        (r#"{"op":"find","actor":"product","limit":-1}"#.into(), "invalid_request", "`limit` takes a whole number"),
        (r#"{"op":"find","actor":"product","descending":true}"#.into(), "invalid_request", "needs `orderBy`"),
        (r#"{"op":"handle","id":"A","topic":"account.x"}"#.into(), "unknown_topic", "`account.x`"),
        (format!(r#"{deposit},"command":{{"amount":1}},"commandID":"x"}}"#), "invalid_request", "key `commandID`"),
        (format!(r#"{deposit},"command":{{"amount":1}},"id":"B"}}"#), "invalid_request", "`id` is given twice"),
        (format!(r#"{deposit},"command":[1]}}"#), "invalid_payload", "expected an object"),
        (format!(r#"{deposit},"command":{{"amount":1.00000000000000000001}}}}"#), "invalid_payload", "whole number"),
        (format!(r#"{deposit},"command":{}{}}}"#, "[".repeat(99_999), "]".repeat(99_999)), "too_large", "deep"),
        ("x".repeat(20 << 20), "too_large", "the line has more than"),
    ];
    let mut input = lines([open("A", 5)]).into_bytes();
    bad.iter().for_each(|(line, ..)| input.extend(format!("\n{line}\n").bytes()));
    input.extend(b"\"caf\xe9\"\n");
    input.extend(lines([fetch("A")]).bytes());

    let run = MEMORY.feed("batch", &input);
    let replies = run.values();
    assert_eq!((run.status, replies.len(), run.err.as_str()), (Some(1), bad.len() + 3, ""));
    for (index, (_, code, cause)) in bad.iter().enumerate() {
        let error = &replies[index + 1]["error"];
        assert!(error["code"] == *code && error["message"].as_str().unwrap().contains(cause), "{error}");
        assert_eq!(error["line"], 2 * index + 3, "blank lines count");
    }
    assert_eq!(replies[bad.len() + 1]["error"]["code"], "invalid_encoding");
    assert_eq!(replies[bad.len() + 2]["meta"]["_eventsApplied"], 2);
}

#[test]
fn ordinary_files_of_any_form_give_the_same_answers() {
    let plain = lines([open("A", 1), deposit("A", 9_007_199_254_740_992)]);
    let windows = format!("\u{feff}\r\n{}", plain.replace('\n', "\r\n \t\r\n"));
    let utf16 = |order: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    for input in [plain.trim_end().into(), windows.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        let replies = MEMORY.feed("batch", &input).succeeded().values();
        assert_eq!(column(&replies, "/results/0/state/balance"), json!([1, 9_007_199_254_740_993_i64]));
        assert_eq!(replies[1]["results"][0]["state"]["holder"], "Inés");
    }
    assert_eq!(MEMORY.text("batch"), "");
}

#[cfg(target_os = "linux")]
#[test]
fn an_enormous_line_is_skipped_in_bounded_memory() {
    use std::io::Write;

    let (mut batch, megabyte) = (MEMORY.converse(), vec![b'x'; 1 << 20]);
    (0..256).for_each(|_| batch.input.as_mut().unwrap().write_all(&megabyte).unwrap());
    assert_eq!(batch.ask(json!(0))["error"]["code"], "too_large");
    let status = std::fs::read_to_string(format!("/proc/{}/status", batch.child.id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    assert!(peak.trim_end_matches("kB").trim().parse::<u64>().unwrap() < 128 << 10, "{peak}");
}
