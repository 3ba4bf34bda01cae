//! Both front ends in a crate of a user's own, which renames `ensue` and has no other dependency.

use ensue_test_servers::Project;

const MAIN: &str = r#"
#![deny(warnings)]
#[allow(dead_code)]
mod shadows {
    type Result = ();
    struct Option;
    struct Vec;
    mod serde {}
    mod std {}
    ::actors::actors!("tally.actor");

    #[derive(::actors::Value, Clone, Debug, Default, PartialEq)]
    pub struct Size(u8);
    #[derive(::actors::Rejection, Clone, Debug)]
    pub enum Refusal { Full }
    #[derive(::actors::Actor, Clone, Default)]
    #[actor(namespace = "count")]
    pub struct Jar { #[actor(id)] name: String, size: Size }
    #[::actors::handlers(rejection = Refusal)]
    impl Jar {
        #[command]
        fn fill(size: Size) -> ::core::result::Result<Filled, Refusal> { Ok(Filled { size }) }
        #[event]
        fn filled(&mut self, size: Size) { self.size = size; }
    }
}
fn main() {
    let tally = shadows::count::tally::Tally::default();
    println!("starts at {} and {}", tally.count, tally.step.size);
}
"#;

fn tally(start: i64, expected: i64) -> String {
    format!(
        "namespace count
import \"../parts/step.actor\"
actor tally {{
  identifiedBy name
  name: string
  count: int = {start}
  step: Step
  command add => emit added(count: self.step.size)
  event added(count: int) => self.count += count
}}
scenario \"the step is added\" for tally {{
  when add
  then emitted added(count: {expected})
}}
scenario \"the count grows\" for tally {{
  when add
  expect self.count == {expected}
}}"
    )
}

fn step(size: i64) -> String {
    format!("namespace parts record Step {{ size: int = {size} }}")
}

#[test]
fn an_edit_to_a_model_or_its_import_rebuilds_and_nothing_else_does() {
    let project = Project::new("rebuilds");
    project.write("src/main.rs", MAIN);
    project.write("src/tally.actor", tally(1, 0));
    project.write("parts/step.actor", step(2));
    assert!(project.run(&["run"]).contains("starts at 1 and 2"));
    assert!(!project.run(&["build"]).contains("Compiling"));

    project.write("src/tally.actor", tally(3, 0));
    assert!(project.run(&["run"]).contains("starts at 3 and 2"));
    project.write("parts/step.actor", step(4));
    assert!(project.run(&["run"]).contains("starts at 3 and 4"));
    assert!(!project.run(&["build"]).contains("Compiling"));
}

#[test]
fn a_scenario_that_is_wrong_fails_at_its_line() {
    let project = Project::new("scenarios");
    project.write("src/main.rs", MAIN);
    project.write("src/tally.actor", tally(0, 5));
    project.write("parts/step.actor", step(2));
    let (succeeded, output) = project.cargo(&["test"]);
    assert!(!succeeded);
    for part in [
        "test shadows::count::tally::scenarios::the_step_is_added ... FAILED",
        "src/tally.actor:13:3: the outcome differs",
        "-     count: 5,\n+     count: 2,",
        "src/tally.actor:17:3: `expect self.count == 5` does not hold of",
        "\"count\": 2",
    ] {
        assert!(output.contains(part), "no {part:?} in:\n{output}");
    }
}
