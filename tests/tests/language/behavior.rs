//! What bodies compute, and the JSON of generated types. The models' own scenarios are tests of this module too.

use ensue::model::Type;
use ensue::testing::Scenario;
use ensue::{Outcome, Runtime};
use operators::values::{Real, Values, Whole};
use serde_json::json;
use statements::clerk::{Assign, Clerk};
use statements::shelf::{self, Load, Shelf};

ensue::actors!("models/operators.actor", "models/statements.actor");

#[test]
fn a_float_never_leaves_the_finite_numbers() {
    let real = |operator: &str, a| Real { operator: operator.into(), a, b: 2.0 };
    Scenario::<Values>::new()
        .when(real("*", f64::MAX))
        .then_failed("overflow in `*`")
        .when(real("+", f64::NAN))
        .then_failed("not a number in `+`")
        .when(real("to_int", f64::NAN))
        .then_failed("in `to_int`")
        .when(real("to_decimal", f64::INFINITY))
        .then_failed("in `to_decimal`");
}

#[test]
fn a_fault_names_the_line_and_column_of_its_operation() {
    let mut lines = include_str!("models/operators.actor").lines().zip(1..);
    let (line, column) = lines.find_map(|(text, line)| Some((line, text.find("a % b")? + 1))).unwrap();
    let command = Whole { operator: "%".into(), a: 1, b: 0 };
    Scenario::<Values>::new().when(command).then_failed(&format!("operators.actor:{line}:{column}"));
}

#[test]
fn every_type_has_its_json_form() {
    let state = serde_json::to_value(Values::default()).unwrap();
    let expected = json!({
        "name": "", "zero": 0, "one": 1, "most": i64::MAX, "least": i64::MIN, "half": 0.5, "price": "19.99",
        "size": "small", "absent": null, "home": {"city": "Oslo", "floor": 3}, "numbers": [3, 1, 2, 1],
        "gaps": [null, 4], "tags": ["a", "b"], "stock": {"bolt": 0, "nut": 5},
        "lines": [{"sku": "nut", "count": 4, "price": "0.25"}, {"sku": "bolt", "count": 1, "price": "2"}],
        "noon": "2024-02-29T12:00:00Z", "leap": "2024-02-29", "pause": "PT1H30M",
        "token": "67e55044-10b1-426f-9247-bb680e5fe0c8", "never": "1970-01-01T00:00:00Z", "undated": "1970-01-01",
    });
    assert_eq!(state, expected);
    assert_eq!(serde_json::from_value::<Values>(expected).unwrap(), Values::default());
}

#[test]
fn a_message_without_fields_is_an_empty_object() {
    assert_eq!(serde_json::to_string(&shelf::Cleared).unwrap(), "{}");
    assert_eq!(serde_json::from_str::<shelf::Cleared>(r#"{"since_removed": 1}"#).unwrap(), shelf::Cleared);
}

#[test]
fn a_rejection_has_a_code_data_and_a_sentence() {
    let forms = |rejection: shelf::Rejection| {
        let json = serde_json::to_string(&rejection).unwrap();
        assert_eq!(serde_json::from_str::<shelf::Rejection>(&json).unwrap(), rejection);
        format!("{} {json} {rejection}", rejection.code())
    };
    assert_eq!(forms(shelf::Rejection::Unlucky), r#"unlucky {"code":"unlucky"} unlucky"#);
    assert_eq!(
        forms(shelf::Rejection::NothingFor { shelf: "b".into() }),
        r#"nothing_for {"code":"nothing_for","data":{"shelf":"b"}} nothing for (shelf: "b")"#
    );
}

#[tokio::test]
async fn the_runtime_gets_the_model_and_agrees_with_the_scenarios() {
    let runtime = Runtime::builder().actor::<Clerk>().connect("memory:").await.unwrap();
    let model = runtime.model().find(|actor| actor.name == "shelf").unwrap();
    assert_eq!(
        (model.namespace, model.identified_by, &*model.states),
        ("statements", "name", &["empty", "stocked"][..])
    );
    assert_eq!(
        model.transitions.iter().map(|it| (it.from, it.event, it.to)).collect::<Vec<_>>(),
        [(Some("empty"), "shelf.opened", "stocked")]
    );
    let text = &model.events.iter().find(|event| event.name == "shelf.noted").unwrap().fields[0];
    assert_eq!((text.name, &text.value_type, text.required), ("text", &Type::String, false));

    assert!(runtime.send("7", Assign { shelves: ["a".to_owned()].into() }).await.unwrap().is_accepted());
    let Outcome::<Shelf>::Accepted(done) = runtime.send("a", Load { count: 100 }).await.unwrap() else { panic!() };
    assert_eq!(done.state.text, "largestocked0");
    assert_eq!(runtime.fetch::<Clerk>("7").await.unwrap().state.seen, 200);
}
