//! Annotated structs in a crate of a user's own, which renames `ensue` and has no other dependency.

use ensue_test_servers::Project;

const MANUAL: &str = include_str!("../../../docs/derive.md");

#[test]
fn the_samples_of_the_manual_work() {
    let blocks = MANUAL.split("```").skip(1).step_by(2);
    let samples: String = blocks.filter_map(|block| block.strip_prefix("rust")).collect();
    let project = Project::new("derive-manual");
    let head = "#![cfg(test)]\n#![deny(warnings)]\n#![allow(dead_code)]\nextern crate actors as ensue;\n";
    project.write("src/lib.rs", format!("{head}{samples}"));
    let (tests, output) = (samples.matches("#[test]").count(), project.run(&["test", "--lib"]));
    assert!(tests > 0 && output.matches("... ok").count() == tests, "{output}");
}

#[test]
fn generated_code_needs_no_name_of_the_users() {
    let project = Project::new("derive-strict");
    project.write("src/lib.rs", "//! Strict.\n#![deny(warnings)]\n#![forbid(unsafe_code)]\npub mod strict;");
    project.write("src/strict.rs", include_str!("../../src/derive/strict.rs").replace("::ensue::", "::actors::"));
    project.run(&["build"]);
}
