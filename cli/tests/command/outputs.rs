//! `expand`, `diagram`, `schema` and `completions`. The schema meets the runtime in `ensue-tests`.

use ensue_test_servers::{Folder, repository};
use serde_json::json;

use crate::DOOR;

#[test]
fn expand_prints_formatted_rust() {
    let folder = Folder::with(&[("door.actor", DOOR)]);
    let rust = folder.ensue("expand").ok();
    assert!(rust.contains("\npub mod home {\n") && rust.contains("\n        pub struct Opened {\n"), "{rust}");
    folder.write("door.actor", DOOR.replace("+= 1", "+= by"));
    assert_eq!(folder.ensue("expand").fails_with("door.actor:16:").stdout, "");
}

#[test]
fn a_state_diagram_holds_names_only_as_labels() {
    let folder = Folder::with(&[("door.actor", &DOOR.replace("shut", "end").replace("closed", "_note_"))]);
    let expected = "stateDiagram-v2
  state \"end\" as s0
  state \"open\" as s1
  state \"any state\" as any
  [*] --> s0
  s0 --> s1: opened
  any --> s0: #95;note#95;
";
    assert_eq!(folder.ensue("diagram --actor door").ok(), expected);
    assert!(folder.ensue("diagram").ok().starts_with(&format!("## States of `door`\n\n```mermaid\n{expected}```\n")));
    folder.ensue("diagram --actor dor").fails_with("did you mean `door`?");
}

#[test]
fn the_flow_shows_what_is_emitted_and_what_is_followed() {
    let model = std::fs::read_to_string(repository().join("examples/travel/travel.actor")).unwrap();
    let expected = r#"flowchart LR
  a0["ferry"]
  a1["journey"]
  a2["logbook"]
  a0 -.->|"docked"| a1
  a0 -.->|"boarded, docked"| a2
  a1 -->|"boarded, left"| a0
"#;
    assert_eq!(Folder::with(&[("travel.actor", &model)]).ensue("diagram --flow").ok(), expected);
}

#[test]
fn a_schema_has_defaults_documentation_and_a_root() {
    let model =
        DOOR.replace("  command open(by: string)", "/// Lets one in.\ncommand open(by: string, fee: decimal = -0.05)");
    let folder = Folder::with(&[("door.actor", &model)]);
    let schema = folder.ensue("schema --root command.door.open").json();
    let open = schema.pointer(&schema["$ref"].as_str().unwrap()[1..]).unwrap();
    assert_eq!((&open["description"], &open["required"]), (&json!("Lets one in."), &json!(["by"])));
    assert_eq!(open["properties"]["fee"]["default"], "-0.05");
    folder.ensue("schema --root command.door.opne").fails_with("did you mean `command.door.open`?");
}

#[test]
fn completions_know_the_subcommands() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = Folder::with(&[]).ensue(&format!("completions {shell}")).ok();
        assert!(script.contains("breaking") && script.contains("against"), "{shell}");
    }
}
