//! Bad input gets an error that names the cause, and nothing is stored.

use ensue::{ErrorKind, Runtime, limits};

use crate::lab::booking::Hold;
use crate::lab::counter::{Add, AddEach, Counter, Note};
use crate::lab::robot::Robot;
use crate::support::*;

#[tokio::test]
async fn a_bad_payload_or_topic_is_named() {
    let runtime = lab().start().await.unwrap();
    let cases = [
        ("counter.add", "{}", "missing field `amount` (int)"),
        ("counter.give", "{}", "missing fields `other` (string), `amount` (int)"),
        ("counter.add", r#"{"amout": 1}"#, "unknown field `amout`; did you mean `amount`?"),
        ("counter.top_up", r#"{"x": 1}"#, "unknown field `x`; there are none"),
        ("counter.add", r#"{"amount": "1"}"#, "field `amount`: expected an int, found the string `1`"),
        ("counter.add", r#"{"amount": null}"#, "field `amount`: expected an int, found `null`"),
        ("counter.add", r#"{"amount": 1.5}"#, "field `amount`: expected a whole number"),
        ("counter.add", r#"{"amount": 9223372036854775808}"#, "to 9223372036854775807"),
        ("counter.add", r#"{"amount": 1, "amount": 2}"#, "field `amount`: it is given twice"),
        ("counter.add_each", r#"{"amounts": [1, true]}"#, "field `amounts[1]`: expected an int, found `true`"),
        ("counter.add_each", r#"{"amounts": 1}"#, "expected an array, `[int]`"),
        ("counter.note", r#"{"text": "\ud800"}"#, "field `text`: it is not valid JSON"),
        ("counter.add", "[1]", "expected an object, found an array"),
        ("counter.add", r#"{"amount": 1} x"#, "not valid JSON"),
        ("counter.add", "", "not valid JSON"),
    ];
    for (topic, payload, cause) in cases {
        assert_fails(runtime.handle("c", topic, payload).await, ErrorKind::InvalidPayload, cause);
    }
    assert_fails(runtime.handle("c", "counter.ad", "{}").await, ErrorKind::UnknownTopic, "did you mean `counter.add`?");
    assert_fails(runtime.handle("c", "take", "{}").await, ErrorKind::UnknownTopic, "did you mean `counter.take`?");
    assert_fails(runtime.fetch_json("Countre", "c").await, ErrorKind::UnknownActor, "did you mean `counter`?");
    assert!(log(&runtime).await.is_empty());
}

#[tokio::test]
async fn input_past_a_limit_is_refused() {
    let runtime = lab().start().await.unwrap();
    let text = "x".repeat(limits::PAYLOAD_BYTES);
    let by_name = runtime.handle("c", "counter.note", &format!(r#"{{"text": "{text}"}}"#));
    assert_fails(by_name.await, ErrorKind::TooLarge, "the limit is 4194304");
    assert_fails(runtime.send("c", Note { text }).await, ErrorKind::TooLarge, "the event `counter.noted`");
    let deep = format!(r#"{{"amounts": {}"#, "[".repeat(1_000_000));
    assert_fails(runtime.handle("c", "counter.add_each", &deep).await, ErrorKind::TooLarge, "64 levels");
    let amounts = vec![0; limits::EVENTS_PER_COMMAND + 1];
    assert_fails(runtime.send("c", AddEach { amounts }).await, ErrorKind::TooLarge, "100000 events");
    let described = runtime.send("c", Add { amount: 1 }).metadata("k", "v".repeat(limits::METADATA_BYTES));
    assert_fails(described.await, ErrorKind::TooLarge, "the metadata");
    assert!(log(&runtime).await.is_empty());
}

#[tokio::test]
async fn start_up_names_what_is_missing() {
    assert_fails(Runtime::builder().start().await, ErrorKind::Configuration, "no actor");
    assert_fails(Runtime::builder().actor::<Robot>().start().await, ErrorKind::Configuration, "Script`");
    assert_fails(lab().node_id("").start().await, ErrorKind::Configuration, "the node id is empty");
    assert_fails(lab().connect("mysql://db").await, ErrorKind::Configuration, "mysql");
    let runtime = Runtime::builder().actor::<Counter>().actor::<Counter>().start().await.unwrap();
    assert_fails(runtime.send("b", Hold { seats: 1 }).await, ErrorKind::UnknownActor, "add `.actor::<Booking>()`");
}

async fn a_bad_id_is_refused_alike_and_any_other_is_kept_as_it_is(place: Place) {
    let runtime = place.runtime().await;
    let longest = "é".repeat(limits::ID_BYTES / 2);
    for (id, cause) in [("", "is empty"), (" ", "is empty"), ("a\0b", "U+0000"), (&format!("{longest}x"), "513 bytes")]
    {
        assert_fails(runtime.send(id, Add { amount: 1 }).await, ErrorKind::InvalidId, cause);
        assert_fails(runtime.fetch::<Counter>(id).await, ErrorKind::InvalidId, cause);
        assert_fails(runtime.send("c", Add { amount: 1 }).command_id(id).await, ErrorKind::InvalidId, cause);
    }
    assert_fails(runtime.send("7", Hold { seats: 1 }).await, ErrorKind::InvalidId, "not a UUID");
    let upper = "0000000A-0000-0000-0000-000000000000";
    assert_fails(runtime.send(upper, Hold { seats: 1 }).await, ErrorKind::InvalidId, "write it as `0000000a-");
    assert!(log(&runtime).await.is_empty());

    let mut ids = vec!["a", "A", "a ", "'; DROP TABLE ensue_events; --", "%", "\\", "\"", "007", "7", "\n?", &longest];
    for (amount, id) in (1..).zip(&ids) {
        accepted(runtime.send(id, Add { amount }).command_id(*id).await);
    }
    let restarted = place.runtime().await;
    for (amount, id) in (1..).zip(&ids) {
        assert_eq!(total(&restarted, id).await, amount);
    }
    ids.sort_unstable();
    assert_eq!(restarted.find(Counter::TOTAL.gt(0)).await.unwrap(), ids);
}

in_every_place!(a_bad_id_is_refused_alike_and_any_other_is_kept_as_it_is,);
