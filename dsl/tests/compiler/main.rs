//! The compiler on its own: what it says of bad input, and what it makes of good.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

mod derives;
mod diagnostics;
mod encodings;
mod findings;
mod fingerprints;
mod limits;
mod structure;

use ensue_dsl::{Compilation, Memory};

fn compile(text: impl Into<Vec<u8>>) -> Compilation {
    ensue_dsl::compile(&["model.actor"], &Memory::default().with("model.actor", text))
}

fn rendered(compiled: &Compilation) -> String {
    compiled.diagnostics.iter().map(|diagnostic| diagnostic.render(&compiled.sources, false) + "\n\n").collect()
}

#[track_caller]
fn compile_valid(text: impl Into<Vec<u8>>) -> Compilation {
    let compiled = compile(text);
    assert!(!compiled.has_errors(), "{}", rendered(&compiled));
    compiled
}

fn code(compiled: &Compilation) -> String {
    compiled.to_tokens(quote::quote!(::ensue)).unwrap().to_string()
}
