//! Every sample of `docs/language.md` compiles without a warning, and its scenarios and tests pass.

use ensue_test_servers::Project;

const MANUAL: &str = include_str!("../../../docs/language.md");

fn samples(language: &str) -> impl Iterator<Item = String> {
    let fenced = MANUAL.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| Some(block.replace('\r', "").strip_prefix(language)?.strip_prefix('\n')?.to_owned()))
}

/// A model's first line is a comment with its file's name.
fn named(sample: &str) -> (&str, &str) {
    sample.strip_prefix("// ").and_then(|rest| rest.split_once('\n')).unwrap()
}

#[test]
fn the_samples_work() {
    let project = Project::new("manual");
    let rust: Vec<_> = samples("rust").collect();
    let mut library = format!("#![cfg(test)]\n#![deny(warnings)]\nextern crate actors as ensue;\n{}", rust.concat());
    for (index, sample) in samples("actor").enumerate() {
        let (name, _) = named(&sample);
        project.write(&format!("src/{name}"), &sample);
        if !rust.iter().any(|code| code.contains(&format!("actors!({name:?})"))) {
            library += &format!("mod sample{index} {{ ensue::actors!({name:?}); }}\n");
        }
    }
    project.write("src/lib.rs", &library);
    let tests = library.matches("#[test]").count() + MANUAL.matches("\nscenario ").count();
    let output = project.run(&["test", "--lib"]);
    assert!(tests > 0 && output.matches("... ok").count() >= tests, "{output}");
}

#[test]
fn the_account_takes_at_most_25_lines() {
    let sample = samples("actor").next().unwrap();
    let (_, model) = named(&sample);
    assert!(["open", "deposit", "withdraw"].iter().all(|name| model.contains(&format!("command {name}("))));
    assert!(model.lines().count() <= 25, "{model}");
}
