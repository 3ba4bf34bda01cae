//! Input at a limit compiles, and input past it gets a positioned error. Tests have small stacks and no optimiser, so
//! these also show that the limits are low enough.

use ensue_dsl::{Compilation, Memory, limits};

use crate::{code, compile, compile_valid, rendered};

fn actor(members: &str) -> String {
    format!("namespace n actor a {{ identifiedBy id id: string n: int on: bool {members} }}")
}

fn event(statements: &str) -> String {
    actor(&format!("event e {{ {statements} }}"))
}

fn numbered(count: usize, each: impl Fn(usize) -> String) -> String {
    (0..count).map(each).collect()
}

#[track_caller]
fn assert_refused(compiled: &Compilation) {
    let first = compiled.diagnostics.iter().find(|diagnostic| diagnostic.is_error());
    assert!(first.is_some_and(|it| it.code == "limit" && it.location.span().is_some()), "{:.600}", rendered(compiled));
}

#[track_caller]
fn assert_limit(limit: usize, model: impl Fn(usize) -> String) {
    assert!(code(&compile_valid(model(limit))).contains("pub mod a"));
    assert_refused(&compile(model(limit + 1)));
    assert_refused(&compile(model(limit + 5000)));
}

#[test]
fn brackets() {
    let most = limits::BRACKET_DEPTH - 2;
    assert_limit(most, |n| event(&format!("self.n = {}1{}", "(".repeat(n), ")".repeat(n))));
    assert_limit(most, |n| event(&format!("self.n = {}1{}", "self.n.min(".repeat(n), ")".repeat(n))));
    assert_limit(most, |n| event(&format!("{}{}", "if self.on {".repeat(n), "}".repeat(n))));
    assert_refused(&compile("[".repeat(1_000_000)));
}

#[test]
fn chains() {
    let most = limits::EXPRESSION_DEPTH;
    assert_limit(most, |n| event(&format!("self.n = 1{}", " + 1".repeat(n))));
    assert_limit(most, |n| event(&format!("self.on = {}true", "!".repeat(n))));
    assert_limit(most, |n| event(&format!("self.n = 1{}", ".abs()".repeat(n))));
    assert_limit(most, |n| event(&format!("let m: int? = 1 self.n = {}1", "m ?? ".repeat(n))));
    assert_limit(most, |n| event(&format!("{}{{}}", "if true {} else ".repeat(n))));
    assert_limit(most, |n| event(&format!("self.n = {}{{ 1 }}", "if true { 1 } else ".repeat(n))));
    assert_limit(most, |n| actor(&format!("event e(b: bool) {{ when b{} => {{}} }}", " || b".repeat(n))));
}

#[test]
fn chains_inside_chains_add_up() {
    let inner = format!("(1{})", " + 1".repeat(100));
    assert_refused(&compile(event(&format!("self.n = {inner}{}", " + 1".repeat(100)))));
}

#[test]
fn types() {
    let records = |n| numbered(n, |i| format!(" record R{} {{ inner: R{i} }}", i + 1));
    assert_limit(limits::TYPE_DEPTH, |n| actor(&format!("deep: [R{}]", n - 2)) + " record R0 {}" + &records(n - 2));
    let lists = |n| event(&format!("let v0 = 1 {}", numbered(n, |i| format!("let v{} = [v{i}] ", i + 1))));
    assert_limit(limits::TYPE_DEPTH, lists);
}

#[test]
fn arms() {
    let arms = |n| numbered(n, |i| format!("when self.n == {i} => reject r{i} "));
    assert_limit(limits::ARMS, |n| actor(&format!("command c {{ {} }}", arms(n))));
}

#[test]
fn entries_and_names() {
    assert_limit(limits::ENTRIES, |n| event(&format!("let list = [{}]", "1, ".repeat(n))));
    assert_limit(limits::NAME_LENGTH, |n| actor(&format!("{}: int", "x".repeat(n))));
}

#[test]
fn file_size() {
    let padded = |size: usize| format!("//{}", " ".repeat(size - 2));
    compile_valid(padded(limits::FILE_BYTES));
    let message = &compile(padded(limits::FILE_BYTES + 1)).diagnostics[0].message;
    assert_eq!(message, "cannot read `model.actor`: it is larger than 2 MiB; split it and use `import`");
}

#[test]
fn imports() {
    // Each file imports the next twice, so a loader that forgot what it had read would never finish.
    let chain = |length: usize| {
        let importing = |next: usize| format!("import \"{next}.actor\" import \"./{next}.actor\"");
        let files = (1..length).fold(Memory::default(), |files, n| files.with(format!("{n}.actor"), importing(n + 1)));
        ensue_dsl::compile(&["1.actor"], &files.with(format!("{length}.actor"), ""))
    };
    assert!(chain(limits::IMPORT_DEPTH).diagnostics.is_empty());
    assert_refused(&chain(limits::IMPORT_DEPTH + 1));
}

#[test]
fn a_long_chain_of_predicates_needs_no_stack() {
    let chain = numbered(1900, |i| format!("predicate p{i} = p{} ", i + 1));
    code(&compile_valid(actor(&format!("{chain} predicate p1900 = true event e {{ when p0 => {{}} }}"))));
}

#[test]
fn errors_past_the_limit_are_counted() {
    let compiled = compile(actor(&numbered(limits::DIAGNOSTICS + 7, |i| format!("f{i}: nothing "))));
    assert_eq!(compiled.diagnostics.len(), limits::DIAGNOSTICS + 1);
    assert_eq!(compiled.diagnostics[limits::DIAGNOSTICS].message, "7 more errors are not shown");
}
