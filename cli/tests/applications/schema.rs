//! The schema must accept what the runtime accepts, refuse what it refuses, and describe what it writes.

use ensue_test_servers::Folder;
use serde_json::{Value, json};

use crate::probe::OBSERVED;

pub const MODEL: &str = r#"namespace shapes
enum Size { small, large was big }
record All {
  flag: bool = false
  count: int = 0 was number
  ratio: float = 0.5
  price: decimal = 1.50
  text: string?
  at: timestamp?
  on: date?
  span: duration?
  key: uuid?
  size: Size = small
  list: [int?] = []
  set: {string} = {}
  ranks: {int: Size} = {}
  stock: {Size: decimal} = {}
}
actor sample {
  identifiedBy id
  states new, used
  id: int
  last: All
  command put(all: All) {
    when all.flag => reject flagged(price: all.price)
    otherwise => emit kept(all)
  }
  event kept(all: All) => self.last = all
}
"#;

const ACCEPTED: &[&str] = &[
    r#"{"all": {}}"#,
    r#"{"all": {"flag": true, "price": 12.50}}"#,
    r#"{"all": {"count": 5.0, "ratio": 2, "price": "-1.5e3", "text": null, "size": "large"}}"#,
    r#"{"all": {"count": -9223372036854775808, "price": "-0.001", "text": "é", "span": "-PT1H0.5S"}}"#,
    r#"{"all": {"at": "2026-01-31T09:30:00.5+02:00", "on": "2026-01-31", "span": "PT0S"}}"#,
    r#"{"all": {"key": "67e55044-10b1-426f-9247-bb680e5fe0c8", "list": [1, null], "set": ["a", "a"]}}"#,
    r#"{"all": {"ranks": {"-1": "small"}, "stock": {"large": 3}}}"#,
];

const REFUSED: &[&str] = &[
    "{}",
    r#"{"all": {}, "more": 1}"#,
    r#"{"all": {"number": 1}}"#,
    r#"{"all": {"flag": null}}"#,
    r#"{"all": {"count": "1"}}"#,
    r#"{"all": {"count": 1.5}}"#,
    r#"{"all": {"count": 19223372036854775808}}"#,
    r#"{"all": {"ratio": "1"}}"#,
    r#"{"all": {"price": "1,5"}}"#,
    r#"{"all": {"at": "2026-01-31"}}"#,
    r#"{"all": {"on": "2026-02-31"}}"#,
    r#"{"all": {"span": "P1D"}}"#,
    r#"{"all": {"key": "7"}}"#,
    r#"{"all": {"size": "big"}}"#,
    r#"{"all": {"list": 1}}"#,
    r#"{"all": {"ranks": {"one": "small"}}}"#,
    r#"{"all": {"stock": {"huge": 3}}}"#,
];

pub fn payloads() -> Vec<&'static str> {
    [ACCEPTED, REFUSED].concat()
}

#[test]
fn the_schema_agrees_with_the_runtime() {
    let (mut schemas, mut compiler) = (boon::Schemas::new(), boon::Compiler::new());
    compiler.enable_format_assertions();
    compiler.add_resource("urn:model", Folder::with(&[("m.actor", MODEL)]).ensue("schema").json()).unwrap();
    let mut fits = |name: &str, value: &Value| {
        let schema = compiler.compile(&format!("urn:model#/$defs/{name}"), &mut schemas).unwrap();
        schemas.validate(value, schema).is_ok()
    };
    for (index, payload) in payloads().into_iter().enumerate() {
        let (reply, valid) = (&OBSERVED["payloads"][index], index < ACCEPTED.len());
        assert_eq!(reply["error"].is_null(), valid, "{payload}: {reply}");
        assert_eq!(fits("command.sample.put", &serde_json::from_str(payload).unwrap()), valid, "{payload}");
        let result = &reply["results"][0];
        if result["outcome"] == "rejected" {
            assert!(fits("rejection.sample.flagged", &result["reason"]["data"]), "{result}");
        } else if valid {
            assert!(fits("state.sample", &result["state"]), "{result}");
            assert!(fits("event.sample.kept", &result["events"][0]["data"]), "{result}");
        }
    }
    assert!(!fits("rejection.sample.flagged", &json!({ "price": 12.5 })), "a decimal is written as a string");
}
