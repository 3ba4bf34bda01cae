//! No name in a model, and no name or lint around it, upsets the generated code.

use ensue::testing::Scenario;
use serde_json::json;
use strict::r#type::{r#box, event, option, result};

/// Generated code at its least welcome.
#[no_implicit_prelude]
#[deny(warnings, missing_docs, missing_debug_implementations, unused_qualifications, unused_results, clippy::pedantic)]
pub mod strict {
    ::ensue::actors!("models/names.actor");
}

#[test]
fn keywords_keep_their_stored_names() {
    let event = result::ResultEvent { r#type: "t".into(), r#match: 5 };
    assert_eq!(serde_json::to_value(&event).unwrap(), json!({"type": "t", "match": 5}));

    let scenario = Scenario::<result::Result>::with_id("r").given(event);
    assert_eq!((scenario.state().r#async.r#if.self_.as_str(), scenario.state().camel_case.as_str()), ("t", "kept"));
    let expected = json!({
        "type": "r", "state": "clone", "match": 5, "async": {"if": {"self": "t", "crate": 0, "super": false}},
        "gen": "None", "camelCase": "kept", "states": 0, "command": 0, "was": 0,
    });
    assert_eq!(serde_json::to_value(scenario.state()).unwrap(), expected);
}

#[test]
fn a_name_that_is_taken_in_its_module_gets_a_suffix() {
    Scenario::<event::EventActor>::new().when(event::StateCommand).then_emitted(event::RejectionEvent);
    Scenario::<result::Result>::new().when(result::EventCommand).then_emitted(result::CommandEvent);
    assert_eq!(option::Event::from(option::None), option::Event::None(option::None));
    assert_eq!(Scenario::<r#box::Box>::with_id(7).state().crate_, 7);
}
