//! Builds and runs the one program that holds every release of every model, and says what the runtime did with each.

use std::fmt::Write;
use std::sync::LazyLock;

use ensue_dsl::{Memory, compile};
use ensue_test_servers::{Project, repository};
use serde_json::Value;

use crate::{edits, schema};

pub static OBSERVED: LazyLock<Value> = LazyLock::new(|| {
    let mut program = Program { project: Project::new("probe"), modules: String::new(), models: Vec::new() };
    let (first, shapes) = (program.builder(edits::FIRST), program.builder(schema::MODEL));
    let mut calls = String::new();
    for [old, new] in edits::EDITS.iter().map(|(edit, _)| edits::releases(edit)) {
        writeln!(calls, "[{first}, {}, {}],", program.builder(&old), program.builder(&new)).unwrap();
    }
    let payloads = schema::payloads();
    let Program { project, modules, .. } = program;
    let main = format!("fn main() {{ observe::run(vec![{calls}], {shapes}, &{payloads:?}) }}");
    project.write("src/main.rs", format!("#![allow(warnings)]\nmod observe;\n{modules}{main}"));
    project.write("src/observe.rs", include_str!("program/observe.rs"));
    let runtime = repository().join("runtime");
    project.write(
        "Cargo.toml",
        format!("{}ensue = {{ path = {runtime:?}, default-features = false }}", include_str!("program/manifest.toml")),
    );
    serde_json::from_str(project.run(&["run", "-q"]).lines().last().unwrap()).unwrap()
});

struct Program {
    project: Project,
    modules: String,
    models: Vec<String>,
}

impl Program {
    /// Adds a model, unless it is there already, and returns the Rust for a function that gives its builder.
    fn builder(&mut self, text: &str) -> String {
        let number = self.models.iter().position(|known| known == text).unwrap_or_else(|| {
            let number = self.models.len();
            self.project.write(&format!("src/m{number}.actor"), text);
            writeln!(self.modules, "mod m{number} {{ ensue::actors!(\"m{number}.actor\"); }}").unwrap();
            self.models.push(text.to_owned());
            number
        });
        let compiled = compile(&["m.actor"], &Memory::default().with("m.actor", text));
        assert!(!compiled.has_errors(), "{text}{:#?}", compiled.diagnostics);
        let mut code = "|| ensue::Runtime::builder()".to_owned();
        for actor in &compiled.model.actors {
            let module = format!("m{number}::{}::{}", actor.namespace, actor.name);
            write!(code, ".actor::<{module}::{}>()", actor.rust.name()).unwrap();
            for event in actor.events.iter().filter(|event| event.revision > 1) {
                write!(code, ".upcast::<{module}::{}, _, _>(1, observe::add_bonus)", event.rust.name()).unwrap();
            }
        }
        code
    }
}
