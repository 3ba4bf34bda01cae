//! Every mistake gets an error that names it, and stores nothing.

use ensue::limits::{NESTING, PAYLOAD_BYTES};
use ensue_tests::servers::EmptyStore;

use crate::program::{Program, Run, command, finish, open};

ensue_tests::on_every_database!(mistakes_are_named_and_store_nothing);

#[track_caller]
fn assert_refused(run: &Run, status: i32, code: &str, cause: &str) {
    assert!(run.status == Some(status) && run.err.starts_with("error: ") && run.err.contains(cause), "{run:?}");
    assert_eq!(run.values()[0]["error"]["code"], code, "{run:?}");
}

async fn mistakes_are_named_and_store_nothing(url: &str) {
    let program = Program(url);
    program.batch([open("A", 1)]);
    for (arguments, code, cause) in [
        ("handle A account.deposit", "invalid_payload", "missing field `amount`"),
        ("handle A account.deposit amuont=1", "invalid_payload", "did you mean `amount`?"),
        ("handle A account.deposit amount=ten", "invalid_payload", "expected an int, found the string `ten`"),
        ("handle A account.deposit amount=1.5", "invalid_payload", "expected a whole number"),
        ("handle A account.deposit amount=1 amount=2", "invalid_payload", "given twice"),
        ("handle A account.deposit {amount:1}", "invalid_payload", "not valid JSON"),
        ("handle A account.deposit 1", "usage", "`1` is not `field=value`"),
        ("handle A account.deposit amount:=x", "usage", "`amount:=` takes JSON"),
        ("handle A account.depost amount=1", "unknown_topic", "did you mean `account.deposit`?"),
        ("handle A account.deposit amount=1 --command-id=", "invalid_id", "the command id is empty"),
        ("fetch acount A", "unknown_actor", "did you mean `account`?"),
        ("fetch account A --as-of 01ARZ3NDEKTSV4RRFFQ69G5FAV", "unknown_event", "has no event"),
        ("history acount A", "unknown_actor", "`acount`"),
        ("events --type account.open", "unknown_event", "did you mean `account.opened`?"),
        ("events --where amount=1", "usage", "needs exactly one `--type`"),
        ("find product name~(", "invalid_query", "not a valid regular expression"),
        (r#"find product {"price":{"over":1}}"#, "invalid_query", "unknown operator `over`"),
        ("find product price>cheap", "invalid_query", "expected an int"),
        ("find product listed=true", "invalid_query", "`listed` is not a searchable field"),
        ("find product price", "usage", "`price` is not a condition"),
        ("find product --order-by tags", "invalid_query", "cannot sort by `tags`"),
    ] {
        assert_refused(&program.run(&format!("--json {arguments}")), 2, code, cause);
    }

    let empty_id = finish(program.command("--json handle").args(["", "account.close"]), b"");
    assert_refused(&empty_id, 2, "invalid_id", "is empty");
    let overflow = program.run(&format!("--json handle A account.deposit amount={}", i64::MAX));
    assert_refused(&overflow, 1, "handler_failed", "overflow");
    let deep = format!(r#"{{"holder":{}{}}}"#, "[".repeat(NESTING), "]".repeat(NESTING));
    let large = format!(r#"{{"amount":1,"holder":"{}"}}"#, "x".repeat(PAYLOAD_BYTES));
    for (payload, cause) in [(deep, "levels deep"), (large, "the limit is")] {
        assert_refused(&program.feed("--json handle B account.open -", payload.as_bytes()), 2, "too_large", cause);
    }
    assert_eq!(program.json("events").len(), 2);
}

#[test]
fn a_bad_store_is_named() {
    for (url, cause) in [("bank.db", "has no scheme"), ("mysql://u@h/d", "unknown store `mysql:`"), ("", "no scheme")] {
        assert_refused(&Program(url).run("--json events"), 2, "configuration", cause);
    }
    assert_refused(&finish(&mut command("--json events"), b""), 2, "usage", "no store is named");
}

#[test]
fn a_bad_command_line_creates_no_store() {
    let store = EmptyStore::sqlite();
    for arguments in ["", "hanlde", "fetch account", "fetch account A --as-of soon", "handle A account.deposit 1"] {
        let run = Program(store.url()).run(arguments);
        assert!(run.status == Some(2) && run.out.is_empty() && !run.err.is_empty(), "{run:?}");
    }
    assert!(!std::path::Path::new(store.url().trim_start_matches("sqlite://")).exists());
}

#[test]
fn a_password_is_never_echoed() {
    // A server of our own that hangs up on everybody.
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("postgres://ines:hunter2@{}/bank", listener.local_addr().unwrap());
    std::thread::spawn(move || listener.incoming().for_each(drop));

    for (arguments, status) in [("events", 1), ("--help", 0), ("URL events", 2), ("events --limit=URL", 2)] {
        let run = finish(command(&arguments.replace("URL", &url)).env("ENSUE_STORE", &url), b"");
        let shown = format!("{}{}", run.out, run.err);
        assert!(run.status == Some(status) && !shown.is_empty() && !shown.contains("hunter2"), "{run:?}");
    }
}
