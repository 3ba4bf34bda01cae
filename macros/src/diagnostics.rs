//! Hands the compiler's diagnostics to rustc.

use ensue_dsl::{Diagnostic, Sources};
use proc_macro2::{Span, TokenStream};

/// Tokens that make rustc show a diagnostic about a file, blaming `span` for it.
pub(crate) fn raise(diagnostic: &Diagnostic, sources: &Sources, span: Span) -> TokenStream {
    let rendered = diagnostic.render(sources, false);
    // rustc writes the level itself, and indents the lines that follow.
    let text = rendered.split_once(": ").map_or(rendered.as_str(), |(_, rest)| rest);
    diagnostic.raise(text, span)
}
