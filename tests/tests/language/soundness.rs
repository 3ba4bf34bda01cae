//! What the checker accepts, rustc compiles without a warning.

use std::collections::BTreeSet;

use ensue_dsl::limits;
use ensue_test_servers::Project;
use fastrand::Rng;

use crate::mutation::{CORPUS, compile, mutate};
use crate::random::{self, Writer, rounds};

const AWKWARD: &[&str] = &[
    "self",
    "Self",
    "crate",
    "super",
    "type",
    "async",
    "gen",
    "box",
    "result",
    "option",
    "ok",
    "err",
    "some",
    "None",
    "vec",
    "String",
    "str",
    "u8",
    "i64",
    "std",
    "core",
    "serde",
    "ensue",
    "default",
    "clone",
    "state",
    "event",
    "command",
    "rejection",
    "extern",
    "message",
    "context",
    "value",
    "table",
    "formatter",
    "error",
    "code",
    "data",
    "new",
    "from",
    "scenarios",
    "scenario",
    "test",
    "diagnostic",
    "derive",
    "d",
    "s",
    "e",
    "a",
    "id",
    "name",
    "__field0",
    "_x",
    "x_1",
    "HTTPServer",
    "deserializer",
    "serializer",
    "visitor",
    "field",
    "as_str",
];

const NAMED: &str = "namespace $0
    record $1 { $2: int = 1, $3: $4? }
    enum $4 { $2, $3 }
    actor $5 {
      identifiedBy $6  searchableBy $7.$2, $6  states $8, $9
      $6: string  $7: [$1]
      predicate $2($3: int) = $3 > 0
      command $8($2: int = 2, $7: $1?) { when $8 => emit $9($2)  otherwise => reject $3($2, $7) }
      command $1 => emit $4
      event $9($2: int indexed) { let $6 = $2  self.$7.push($1($2: $6))  self.state = $9 }
      event $4
    }
    actor $2 { identifiedBy $3  $3: string  on $5.$9($2) {}  command $5.$1 => reject $0 }
    scenario \"$0\" for $5 { given $4  when $8  then rejected $3($2: 1)  expect $2(1) }";

fn accepted(text: &str) -> bool {
    !compile(text).has_errors()
}

fn random_bodies(seed: u64) -> String {
    let mut writer = Writer::new(seed);
    let handlers: Vec<_> = (0..60).map(|index| writer.handler(&format!("m{index}"))).collect();
    let kept: Vec<_> = handlers.into_iter().filter(|handler| accepted(&random::model(handler))).collect();
    assert!((20..60).contains(&kept.len()), "seed {seed} probes too little: {} handlers passed", kept.len());
    random::model(&kept.join("\n"))
}

fn awkward_names(seed: u64) -> String {
    let mut names = AWKWARD.to_vec();
    Rng::with_seed(seed).shuffle(&mut names);
    (0..10).fold(NAMED.to_owned(), |text, index| text.replace(&format!("${index}"), names[index]))
}

fn mutant(seed: u64) -> Option<String> {
    let mut random = Rng::with_seed(seed);
    let original = CORPUS[random.usize(..CORPUS.len())];
    let code =
        |text: &str| text.lines().filter_map(|line| line.split("//").next()).collect::<String>().replace(' ', "");
    Some(mutate(original, &mut random)).filter(|text| code(text) != code(original) && !text.contains("extern"))
}

/// The deepest nesting that the checker allows must be within rustc's limits too.
fn at_the_limits() -> String {
    let (depth, chain) = (limits::TYPE_DEPTH, " + 1".repeat(limits::EXPRESSION_DEPTH));
    let maps = format!("{}int{}", "{int: ".repeat(depth), "}".repeat(depth));
    let branches = "if busy {} else ".repeat(limits::EXPRESSION_DEPTH);
    let arms: String = (0..limits::ARMS).map(|arm| format!("when self.f1 == {arm} => {{}} ")).collect();
    random::model(&format!(
        "deep: {maps} command nest(deep: {maps}) => reject nested(deep)
         shared event long {{ self.f1 = 1{chain} {branches} {{}} }} shared event wide {{ {arms} }}"
    ))
}

#[test]
fn what_the_checker_accepts_rustc_compiles() {
    let named: Vec<_> = (0..rounds(30)).map(awkward_names).filter(|text| accepted(text)).collect();
    let mutants: BTreeSet<_> = (0..rounds(300)).filter_map(mutant).filter(|text| accepted(text)).collect();
    assert!(named.len() >= 15 && mutants.len() >= 15, "{} named models, {} mutants", named.len(), mutants.len());
    let models = (0..rounds(4)).map(random_bodies).chain(named).chain(mutants).chain([at_the_limits()]);

    let project = Project::new("soundness");
    let mut library = String::from("//! Models.\n#![deny(warnings, missing_docs)]\n#![allow(deprecated)]\n");
    for (index, model) in models.enumerate() {
        project.write(&format!("src/{index}.actor"), model);
        library += &format!("/// A model.\npub mod m{index} {{ ::actors::actors!(\"{index}.actor\"); }}\n");
    }
    project.write("src/lib.rs", library);
    project.run(&["check", "--tests"]);
}
