//! What each subcommand does with good input.

use ensue_tests::servers::EmptyStore;
use serde_json::json;

use crate::program::{Program, column, command, deposit, finish, handle, open};

ensue_tests::on_every_database!(
    handle_takes_pairs_json_or_standard_input,
    fetch_and_history_look_back,
    events_are_filtered,
    find_orders_and_pages,
);

async fn handle_takes_pairs_json_or_standard_input(url: &str) {
    let program = Program(url);
    let opened = &program.json("handle A account.open holder=007 amount=9007199254740993 --metadata by=me")[0];
    let result = &opened["results"][0];
    assert_eq!((&result["outcome"], &result["state"]["holder"]), (&json!("accepted"), &json!("007")));
    assert_eq!(result["events"][1]["_metadata"], json!({ "by": "me" }));

    program.text(r#"handle A account.deposit {"amount":2}"#);
    program.feed("handle A account.deposit -", "\u{feff}{\r\n  \"amount\": 4\r\n}".as_bytes()).succeeded();
    assert_eq!(program.balance("A"), 9_007_199_254_740_999);
}

async fn fetch_and_history_look_back(url: &str) {
    let program = Program(url);
    let replies = program.batch([open("A", 10), deposit("A", 5), deposit("A", 1)]);
    let event = &replies[1]["results"][0]["events"][0];
    for key in ["id", "_cursor", "_createdOn"] {
        let then = program.json(&format!("fetch account A --as-of {}", event[key].as_str().unwrap()));
        assert_eq!(then[0]["state"]["balance"], 15, "{key}");
    }
    assert_eq!(program.json("fetch account A --as-of 2001-01-01T00:00:00Z")[0]["state"]["open"], false);

    let balances = |options: &str| column(&program.json(&format!("history account A {options}")), "/state/balance");
    assert_eq!(balances(""), json!([0, 0, 10, 15, 16]));
    assert_eq!(balances("--type account.deposited --limit 2"), json!([0, 10, 15]));
    assert_eq!(balances("--since 2 --until 3"), json!([10, 15]));
}

async fn events_are_filtered(url: &str) {
    let program = Program(url);
    program.batch([
        open("A", 10),
        open("B", 20),
        handle("V", "vehicle.refuel", json!({ "fuel": 1 })),
        deposit("A", 30),
    ]);
    for (options, positions) in [
        ("", "1 2 3 4 5 6"),
        ("vehicle", "5"),
        ("account A", "1 2 6"),
        ("account nobody", ""),
        ("--type account.opened --type vehicle.refueled", "1 3 5"),
        ("--since 2 --until 4", "3 4"),
        ("--newest-first --limit 2", "6 5"),
        ("--type account.deposited --where amount>10 --where amount<30", "4"),
        (r#"account A --type account.deposited --where {"amount":{"gt":10}}"#, "6"),
    ] {
        let expected: Vec<u64> = positions.split_whitespace().map(|position| position.parse().unwrap()).collect();
        assert_eq!(
            column(&program.json(&format!("events {options}")), "/_partitionSequence"),
            json!(expected),
            "{options}"
        );
    }
}

async fn find_orders_and_pages(url: &str) {
    let program = Program(url);
    for product in ["P1 product.list name=Oak price=30 tags=1", "P2 product.list name=o';-- price=10 tags=1 tags=b"] {
        program.text(&format!("handle {product} stock=1 country=NO rating=3"));
    }
    program.text("handle P3 product.list name=Elm price=20 tags=[] stock=1 country=SE rating=5");
    for (options, ids) in [
        ("", "P1 P2 P3"),
        ("tags=1 price>10", "P1"),
        ("name=o';--", "P2"),
        ("name~^[OE] maker.country!=NO", "P3"),
        (r#"{"maker.rating":[2,4]}"#, "P1 P2"),
        ("--order-by price", "P2 P3 P1"),
        ("--order-by price --descending --offset 1 --limit 1", "P3"),
        ("price<=20 --count", "2"),
        ("price>99", ""),
    ] {
        assert_eq!(program.text(&format!("find product {options}")).replace('\n', " ").trim(), ids, "{options}");
    }
    let found = &program.json("find product price=20 --states")[0];
    assert_eq!((&found["ids"], &found["states"][0]["state"]["name"]), (&json!(["P3"]), &json!("Elm")));
}

#[test]
fn outcomes_read_well_and_set_the_status() {
    let store = EmptyStore::sqlite();
    let program = Program(store.url());
    let expected = "\
accepted by vehicle V
  + vehicle.refueled fuel=7
  vin    V
  miles  0
  place  \"\"
  fuel   0 → 7
  holds  0
  last   \"\"
";
    assert_eq!(program.text("handle V vehicle.refuel fuel=7"), expected);
    for (arguments, status, line) in [
        ("handle V vehicle.drive miles=8", 3, "rejected by vehicle V: out_of_fuel fuel=7"),
        ("handle T trip.finish", 3, "unhandled by trip T: no guard passed"),
        ("handle T trip.book vehicle_id=V", 0, "  + vehicle.reserved vehicle_id=V trip=T to V"),
        ("handle C order.place amount=301", 0, "accepted by order C"),
        ("fetch vehicle V", 0, "vehicle V after 2 events"),
        ("history vehicle V", 0, "        holds  0 → 1"),
    ] {
        let run = program.run(arguments);
        assert!(run.status == Some(status) && run.out.lines().any(|shown| shown == line), "{run:?}");
    }
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let store = EmptyStore::sqlite();
    let (program, text) = (Program(store.url()), "a\u{1b}[2J\u{7}\r\u{9b}\u{202e}z");
    for arguments in [
        "handle TEXT product.list name=TEXT tags=TEXT country=TEXT price=1 stock=1 rating=1",
        "fetch product TEXT",
        "history product TEXT",
        "events",
        "events --json",
        "find product",
        "find product --states",
        "fetch TEXT x",
        "TEXT",
    ] {
        // Forced colour keeps escape sequences from being stripped on their way into a pipe.
        let run = finish(program.command(&arguments.replace("TEXT", text)).env("CLICOLOR_FORCE", "1"), b"");
        let shown = run.out + &run.err;
        assert!(!shown.contains("\u{1b}[2J") && !shown.contains(['\u{7}', '\r', '\u{9b}', '\u{202e}']), "{shown:?}");
        assert!(shown.contains("202e"), "{arguments}: {shown:?}");
    }
}

#[test]
fn help_describes_the_model_and_opens_no_store() {
    let folder = tempfile::tempdir().unwrap();
    for (arguments, line) in [
        ("--help", "account, by number: An account that charges"),
        ("handle --help", "  product.list name=<string> price=<int> stock=<int> tags=<[string]>"),
        ("events --help", "  vehicle.moved miles=<int>"),
        ("find --help", "  maker.rating   int"),
    ] {
        let help = finish(command(arguments).current_dir(&folder).env("ENSUE_STORE", "sqlite://store.db"), b"");
        assert!(help.succeeded().out.contains(line), "{arguments}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn the_store_comes_from_the_environment_unless_an_option_names_one() {
    let store = EmptyStore::sqlite();
    let run = |arguments| finish(command(arguments).env("ENSUE_STORE", store.url()), b"").succeeded();
    run("handle A account.open holder=x amount=3");
    run("--store memory: handle A account.open holder=x amount=4");
    assert_eq!(Program(store.url()).balance("A"), 3);
}
