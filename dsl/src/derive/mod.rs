//! The front end for annotated structs. It lowers Rust tokens to the model that `.actor` files lower to.
//!
//! `#[derive(Actor)]` sees only the struct and `#[handlers]` only the impl block, so each compiles half of an actor.
//! After an error each still generates what it can, so that rustc does not add errors about missing items.

mod calls;
mod changes;
mod fields;
mod guards;
mod handlers;
mod messages;
mod methods;
mod options;
mod paths;
mod resolver;
mod state;
mod values;

pub use handlers::handlers;
use proc_macro2::TokenStream;
pub use state::actor;
pub use values::{rejection, value};

use crate::model::ActorId;
use crate::{Diagnostic, Report, tokens};

/// The actor that a macro expands, which is the first in its model.
const ID: ActorId = ActorId(0);

/// Parses `item` with `Self` replaced by its name, since its fields' types are copied into other items.
fn with_parsed(item: TokenStream, expand: impl FnOnce(&syn::DeriveInput) -> TokenStream) -> TokenStream {
    let parsed = syn::parse2::<syn::DeriveInput>(item.clone());
    let parsed = parsed.and_then(|input| syn::parse2(tokens::replace_self(item, &input.ident)));
    parsed.map_or_else(syn::Error::into_compile_error, |input| expand(&input))
}

/// The diagnostics as tokens that make rustc show them, then the code.
fn finish(report: Report, code: TokenStream) -> TokenStream {
    report.finish().iter().map(raise).chain([code]).collect()
}

fn raise(diagnostic: &Diagnostic) -> TokenStream {
    // The shared checks give their advice in the syntax of `.actor` files.
    let help = match diagnostic.code {
        "missing_identifier" => Some("put `#[actor(id)]` on one field"),
        "unreachable_arm" => Some(
            "put narrower arms first, or give the earlier one `exclusive = false`; `when = false` switches an arm off",
        ),
        "invalid_source" => Some("to reach another of its type, return an `ensue::To` from a command"),
        _ => diagnostic.help.as_deref(),
    };
    let text = help.iter().fold(diagnostic.message.clone(), |message, help| format!("{message}\nhelp: {help}"));
    diagnostic.raise(&text, diagnostic.location.tokens())
}

/// Reports generic parameters, and says whether there were any.
fn refuse_generics(generics: &syn::Generics, subject: &str, report: &mut Report) -> bool {
    if let Some(first) = generics.params.first() {
        report
            .error("misplaced", syn::spanned::Spanned::span(first), format!("{subject} cannot be generic"))
            .help("what is stored needs one form; use a concrete type");
    }
    !generics.params.is_empty()
}
