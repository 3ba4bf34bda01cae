//! The macros that the `ensue` crate re-exports.

mod actors;
mod diagnostics;
mod runtime;

use proc_macro::TokenStream;

/// Compiles one or more `.actor` files, and those that they import, into a module for each namespace.
///
/// A path is looked up beside the calling source file, then in the crate's root, then in its `src` folder. Editing any
/// of the files rebuilds the crate.
///
/// An error in a model is a compile error that shows its line. A warning arrives as a `deprecated` lint, the only kind
/// that a macro can raise.
#[proc_macro]
pub fn actors(input: TokenStream) -> TokenStream {
    actors::expand(input.into()).unwrap_or_else(syn::Error::into_compile_error).into()
}
