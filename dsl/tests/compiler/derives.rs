//! What the macros for annotated structs make of tokens.

use ensue_dsl::derive;
use proc_macro2::TokenStream;
use quote::quote;

fn handlers(block: &str) -> String {
    derive::handlers(TokenStream::new(), block.parse().unwrap(), &quote!(::ensue)).to_string()
}

#[test]
fn a_constant_counts_toward_the_fingerprint_when_an_event_names_it() {
    let block = "impl Jar { const BASE: i64 = 1; const RATE: i64 = Self::BASE + 2; const OTHER: i64 = 3;
        #[event(shared)] fn added(&mut self) { self.total += Self::RATE; } }";
    let fingerprint = |block: &str| handlers(block).split(". fingerprint (").nth(1).unwrap()[..16].to_owned();
    for (digit, counts) in [("1;", true), ("2;", true), ("3;", false)] {
        assert_eq!(fingerprint(block) != fingerprint(&block.replace(digit, "9;")), counts, "{digit}");
    }
}

#[test]
fn a_resolver_and_its_helpers_count_toward_the_fingerprint() {
    let block = "impl Jar { fn bonus() -> i64 { 1; } fn other() -> i64 { 3; }
        #[resolver] fn add_up(&self, branches: &[Branch<Self>]) -> Self { 2; Self::bonus() } }";
    let fingerprint = |block: &str| handlers(block).split(". fingerprint (").nth(1).unwrap()[..16].to_owned();
    for (digit, counts) in [("1;", true), ("2;", true), ("3;", false)] {
        assert_eq!(fingerprint(block) != fingerprint(&block.replace(digit, "9;")), counts, "{digit}");
    }
}

#[test]
fn a_boxed_error_points_to_fault() {
    let code = handlers("impl Jar { #[command] fn add() -> Result<(), Box<dyn std::error::Error + Send>> { Ok(()) } }");
    assert!(code.matches("compile_error").count() == 1 && code.contains("ensue::Fault"), "{code}");
    assert_eq!(code.matches("Box < dyn").count(), 1, "{code}");
}

#[test]
fn ids_under_the_name_of_a_source_need_by() {
    for (by, ty, refused) in
        [("", "String", true), ("", "Vec<Uuid>", true), ("", "Copy", false), (", by = book", "String", false)]
    {
        let item = format!(
            "#[actor(namespace = \"a\", aggregate_from(Book{by}))] struct Loan {{ #[actor(id)] id: String, book: {ty} }}"
        );
        let code = derive::actor(item.parse().unwrap(), &quote!(::ensue)).to_string();
        assert_eq!(code.contains("write `by = book`"), refused, "{item}");
    }
}
