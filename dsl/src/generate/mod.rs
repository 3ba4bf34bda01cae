//! Turns a checked model into Rust.
//!
//! Generated code spells every path from a crate's root or from its own module, and calls trait methods by path, so
//! that it needs no prelude and no name of the user's can capture it.

mod bodies;
mod definitions;
mod derived;
mod expressions;
mod external;
mod handlers;
mod messages;
mod reach;
mod scenarios;
mod state;
mod types;
mod values;

use proc_macro2::{Ident, TokenStream};
use quote::quote;
pub(crate) use values::Case;

use crate::model::{ActorId, Model, Namespace, RustPath};
use crate::{Location, Sources, names};

/// Writes the Rust for a model that has passed its checks.
///
/// [`Generator::modules`] writes everything for `.actor` files. The other methods write one part each, for use in the
/// module that calls the macro.
#[derive(Clone)]
pub struct Generator<'a> {
    model: &'a Model,
    sources: &'a Sources,
    /// The path of the `ensue` crate.
    runtime: TokenStream,
    /// The path of its hidden module.
    private: TokenStream,
    /// The module being written, from the one that calls the macro.
    module: Vec<Ident>,
}

impl<'a> Generator<'a> {
    /// A generator whose code reaches the `ensue` crate by the path `runtime`.
    pub fn new(model: &'a Model, sources: &'a Sources, runtime: TokenStream) -> Self {
        Self { model, sources, private: quote!(#runtime::__private), runtime, module: Vec::new() }
    }

    /// A module for each namespace, with its types and a module for each of its actors.
    pub fn modules(&self) -> TokenStream {
        self.model.namespaces.iter().map(|namespace| self.namespace(namespace)).collect()
    }

    fn namespace(&self, namespace: &Namespace) -> TokenStream {
        let (model, name) = (self.model, names::snake(&namespace.name.text));
        let inner = self.inside(&name);
        let records = model.records.iter().filter(|it| it.rust.module() == inner.module).map(|it| inner.record(it));
        let enums = model.enums.iter().filter(|it| it.rust.module() == inner.module).map(|it| inner.enumeration(it));
        let actors = (model.actor_ids().filter(|&id| model[id].namespace == namespace.name.text))
            .map(|id| if model[id].external { inner.restatement(id) } else { inner.actor(id) });
        let doc = doc(&namespace.doc, || format!("The actors and types of namespace `{}`.", namespace.name));
        quote! {
            #doc
            #[allow(dead_code, non_camel_case_types, clippy::all, clippy::pedantic, reason = "as in the model")]
            pub mod #name {
                #(#records)*
                #(#enums)*
                #(#actors)*
            }
        }
    }

    fn actor(&self, id: ActorId) -> TokenStream {
        let actor = &self.model[id];
        let name = names::snake(&actor.name.text);
        let inner = self.inside(&name);
        let messages = self.model.commands_and_events(id);
        let parts = [
            inner.state_struct(id),
            actor.states.map(|states| inner.enumeration(&self.model[states])).unwrap_or_default(),
            inner.state_impls(id),
            messages.flat_map(|message| [inner.message_struct(message), inner.message_impls(message)]).collect(),
            inner.event_enum(id),
            inner.rejection_enum(id),
            inner.extern_trait(id),
            inner.handler_impls(id),
            inner.scenarios(id),
        ];
        let doc = doc("", || format!("The state, commands, events and rejections of `{}`.", actor.name));
        quote!(#doc pub mod #name { #(#parts)* })
    }

    fn inside(&self, module: &Ident) -> Self {
        let mut inner = self.clone();
        inner.module.push(module.clone());
        inner
    }

    /// How the module being written names an item.
    pub fn path(&self, path: &RustPath) -> TokenStream {
        match path {
            RustPath::Verbatim(tokens) => tokens.clone(),
            RustPath::Local(segments) => {
                let shared = self.module.iter().zip(path.module()).take_while(|(here, there)| here == there).count();
                let (up, down) = (self.module[shared..].iter().map(|_| quote!(super::)), &segments[shared..]);
                quote!(#(#up)* #(#down)::*)
            }
        }
    }

    /// A string constant that holds `file:line:column`.
    fn position(&self, location: Location) -> TokenStream {
        match location {
            Location::File(span) => {
                let position = self.sources.describe(span);
                quote!(#position)
            }
            Location::Tokens(_) | Location::Nowhere => quote::quote_spanned! {location.tokens()=>
                ::core::concat!(::core::file!(), ":", ::core::line!(), ":", ::core::column!())
            },
        }
    }
}

/// The user's doc comment, or else one of ours.
fn doc(written: &str, otherwise: impl FnOnce() -> String) -> TokenStream {
    let text = if written.trim().is_empty() { otherwise() } else { written.to_owned() };
    let lines = text.lines().map(|line| format!(" {line}"));
    quote!(#(#[doc = #lines])*)
}

/// Turns lints off for an item with translated bodies, since the user cannot fix what they would report.
fn allow_lints() -> TokenStream {
    quote!(#[allow(unused, non_snake_case, clippy::all, clippy::pedantic, reason = "translated from the model")])
}
