//! The Rust names of a model's names.

use heck::{ToShoutySnakeCase, ToSnakeCase, ToUpperCamelCase};
use proc_macro2::{Ident, Span};

const KEYWORDS: &[&str] = &[
    "abstract", "as", "async", "await", "become", "box", "break", "const", "continue", "do", "dyn", "else", "enum",
    "extern", "false", "final", "fn", "for", "gen", "if", "impl", "in", "let", "loop", "macro", "match", "mod", "move",
    "mut", "override", "priv", "pub", "ref", "return", "static", "struct", "trait", "true", "try", "type", "typeof",
    "unsafe", "unsized", "use", "virtual", "where", "while", "yield",
];

/// The name of a field, a function or a module.
pub fn snake(name: &str) -> Ident {
    ident(&name.to_snake_case())
}

/// The name of a type or a variant.
pub fn camel(name: &str) -> Ident {
    ident(&name.to_upper_camel_case())
}

/// The name of a constant.
pub fn shouty(name: &str) -> Ident {
    ident(&name.to_shouty_snake_case())
}

/// Whether changing its case leaves a name that Rust can spell.
pub(crate) fn is_spellable(name: &str) -> bool {
    name.trim_start_matches('_').starts_with(char::is_alphabetic)
}

/// `text` itself where Rust allows it, raw where it is a keyword, and with an underscore where even that is refused.
pub(crate) fn ident(text: &str) -> Ident {
    let span = Span::call_site();
    match text {
        "self" | "Self" | "super" | "crate" => Ident::new(&format!("{text}_"), span),
        _ if KEYWORDS.contains(&text) => Ident::new_raw(text, span),
        _ if is_spellable(text) => Ident::new(text, span),
        _ => Ident::new(&format!("_{text}_"), span),
    }
}
