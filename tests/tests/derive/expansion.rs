//! What the macros make of tokens, without rustc.

use std::fmt::Write;

const BLOCK: &str = "impl Jar {
    fn fits(&self, amount: i64) -> bool { amount < self.room() }
    fn room(&self) -> i64 { 10 }
    fn is_open(&self) -> bool { true }
    #[command(when = is_open)]
    fn add(amount: i64) -> Added { Added { amount } }
    #[event(when = fits)]
    fn added(&mut self, amount: i64) { self.total += amount; }
}";

const STRUCT: &str = "#[actor(namespace = \"a\")] struct Jar { #[actor(id)] name: String, total: i64 }";

fn expand(source: &str) -> String {
    let (tokens, runtime) = (source.parse().unwrap(), "::ensue".parse().unwrap());
    let code = if source.starts_with("impl") {
        ensue_dsl::derive::handlers(proc_macro2::TokenStream::new(), tokens, &runtime)
    } else {
        ensue_dsl::derive::actor(tokens, &runtime)
    };
    code.to_string()
}

fn fingerprint(source: &str) -> String {
    let code = expand(source);
    assert!(!code.contains("compile_error"), "{code}");
    code.split_once(". fingerprint (").unwrap().1.split_once(')').unwrap().0.to_owned()
}

#[test]
fn the_fingerprint_follows_what_decides_the_state() {
    let edits = [
        (BLOCK, "+= amount", "-= amount", true),
        (BLOCK, "amount <", "amount <=", true),
        (BLOCK, "{ 10 }", "{ 11 }", true),
        (BLOCK, "when = fits", "when = !fits", true),
        (BLOCK, "when = fits", "when = fits, was = put", true),
        (BLOCK, "&mut self, ", "&mut self, #[field(default = 1)] ", true),
        (BLOCK, "{ true }", "{ false }", false),
        (BLOCK, "{ amount }", "{ amount: 1 }", false),
        (BLOCK, "#[event", "/// Docs.\n#[event", false),
        (BLOCK, "&mut self, ", "&mut self,\n/// Docs.\n", false),
        (BLOCK, "self.total += amount;", "\n// A comment.\n/// Docs.\nself . total+=amount ;", false),
        (STRUCT, "i64", "i32", true),
        (STRUCT, "total", "#[actor(default = 1)] total", true),
        (STRUCT, "total", "#[actor(searchable)] total", true),
        (STRUCT, "\"a\"", "\"a\", revision = 2", true),
        (STRUCT, "\"a\"", "\"a\", event_threshold = 2", false),
        (STRUCT, "total", "\n/// Docs.\npub total", false),
    ];
    for (source, old, new, counts) in edits {
        assert!(source.contains(old));
        assert_eq!(fingerprint(source) != fingerprint(&source.replace(old, new)), counts, "{old} to {new}");
    }
}

#[test]
fn a_message_has_at_most_64_arms() {
    let block = |arms| {
        let mut methods = String::new();
        (0..arms)
            .for_each(|arm| write!(methods, "#[command(name = go, exclusive = false)] fn go{arm}() {{}}").unwrap());
        expand(&format!("impl Jar {{ {methods} }}"))
    };
    assert!(!block(64).contains("compile_error"));
    assert!(block(65).contains("`go` has more than 64 arms"));
}

#[test]
fn a_mutated_input_never_panics_the_macros() {
    let words =
        ["_", "_1", "r#type", "Self", "self", "é", "\"\"", "\"a b\"", "0", "'a", "&", "()", "name = _x,", "#[on(Jar)]"];
    let (mut random, mut refused) = (fastrand::Rng::with_seed(5), 0);
    for _ in 0..400 {
        let source = [BLOCK, STRUCT][random.usize(..2)];
        let places: Vec<_> = source.split(|it: char| !it.is_alphanumeric()).filter(|it| it.len() > 2).collect();
        let mutated = source.replacen(places[random.usize(..places.len())], words[random.usize(..words.len())], 1);
        if mutated.parse::<proc_macro2::TokenStream>().is_ok() {
            refused += usize::from(expand(&mutated).contains("compile_error"));
        }
    }
    assert!(refused > 100);
}
