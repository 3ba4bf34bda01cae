//! The state half of an actor: what its fields and settings determine.

use proc_macro2::TokenStream;
use quote::quote;

use super::{Generator, doc, quiet};
use crate::model::{Actor, ActorId, Path, PathStep, Source};
use crate::{fingerprint, names};

impl Generator<'_> {
    pub(super) fn state_struct(&self, id: ActorId) -> TokenStream {
        let (actor, name) = (&self.model[id], self.model[id].rust.name());
        let doc = doc(&actor.doc, || format!("The state of one `{}`.", actor.name));
        [self.structure(&name, &doc, &actor.fields), self.impl_default(&name, &actor.fields)].into_iter().collect()
    }

    /// `State`, `Settings` and the search paths, for a struct that has `Default` and serde's traits.
    pub fn state_impls(&self, id: ActorId) -> TokenStream {
        let (private, actor) = (&self.private, &self.model[id]);
        let Some(id_field) = actor.id_field() else { return TokenStream::new() };
        let (state, id_ident) = (self.path(&actor.rust), &id_field.ident);
        let (namespace, name, idents) =
            (&actor.namespace, &actor.name.text, actor.fields.iter().map(|field| &field.ident));
        let (settings, paths, quiet) = (self.settings(id), self.search_paths(actor), quiet());
        quote! {
            #quiet
            impl #private::State for #state {
                const NAMESPACE: &'static ::core::primitive::str = #namespace;
                const NAME: &'static ::core::primitive::str = #name;

                fn initial(id: &::core::primitive::str) -> ::core::result::Result<Self, #private::Fault> {
                    let mut state = <Self as ::core::default::Default>::default();
                    state.#id_ident = #private::Identifier::from_id(id)?;
                    ::core::result::Result::Ok(state)
                }

                fn id(&self) -> ::std::borrow::Cow<'_, ::core::primitive::str> {
                    #private::Identifier::to_id(&self.#id_ident)
                }

                fn same(&self, other: &Self) -> ::core::primitive::bool {
                    #(if self.#idents != other.#idents { return false; })*
                    true
                }

                fn to_json(&self) -> #private::serde_json::Result<::std::string::String> {
                    #private::serde_json::to_string(self)
                }

                fn from_json(json: &::core::primitive::str) -> #private::serde_json::Result<Self> {
                    #private::serde_json::from_str(json)
                }
            }

            #quiet
            impl #private::Settings for #state {
                fn wire(table: &mut #private::Table<Self>) {
                    #settings
                }
            }

            #paths
        }
    }

    fn settings(&self, id: ActorId) -> TokenStream {
        let (runtime, actor) = (&self.runtime, &self.model[id]);
        let (doc, identified_by) = (&actor.doc, actor.identified_by.as_ref().map(|name| &name.text));
        let (fields, fingerprint) = (self.describe_fields(&actor.fields), fingerprint::state(self.model, id));
        let threshold = actor.event_threshold.map(|events| quote!(table.event_threshold(#events);));
        let on_read = actor.snapshot_on_read.then(|| quote!(table.snapshot_on_read();));
        let pack = actor.store_event_pack.then(|| quote!(table.store_event_pack();));
        let states =
            actor.states.map(|states| self.model[states].names()).map(|names| quote!(table.states(&[#(#names),*]);));
        let searchable = actor.searchable.iter().map(|path| {
            let (ty, text, many) = (self.ty(&path.ty), &path.name.text, path.is_many());
            let walk = walk(path, quote!(keys.push(#runtime::search::Searchable::key(value));));
            quote!(table.searchable::<#ty>(#text, #many, |value, keys| { #walk });)
        });
        let sources = actor.sources.iter().map(|source| self.source(source));
        quote! {
            table.state(#doc, #identified_by, #fields);
            table.fingerprint(#fingerprint);
            #threshold #on_read #pack #states
            #(#searchable)*
            #(#sources)*
        }
    }

    /// The statement of `wire` that registers a source.
    pub fn source(&self, source: &Source) -> TokenStream {
        let (private, actor, with_history) =
            (&self.private, self.path(&self.model[source.actor].rust), source.with_history);
        let ids = match &source.by {
            Some(path) => walk(path, quote!(ids.push(#private::ops::id(value));)),
            None => quote!(ids.push(#private::State::id(value).into_owned());),
        };
        quote!(table.source::<#actor>(#with_history, |value, ids| { #ids });)
    }

    fn search_paths(&self, actor: &Actor) -> TokenStream {
        let (runtime, state) = (&self.runtime, self.path(&actor.rust));
        let constants = actor.searchable.iter().map(|path| {
            let (text, ty, many) = (&path.name.text, self.ty(&path.ty), path.is_many());
            let (name, doc) = (names::shouty(text), doc("", || format!("Searches by `{text}`.")));
            quote!(#doc pub const #name: #runtime::search::Path<Self, #ty, #many> = #runtime::search::Path::new(#text);)
        });
        quote!(#[allow(dead_code, reason = "searches may go by name instead")] impl #state { #(#constants)* })
    }
}

/// Runs `visit` on every value at the end of a path. Both start from a reference called `value`.
fn walk(path: &Path, visit: TokenStream) -> TokenStream {
    path.steps.iter().rev().fold(visit, |inner, step| match step {
        PathStep::Field(field) => quote!(let value = &value.#field; #inner),
        PathStep::Present => quote!(if let ::core::option::Option::Some(value) = value { #inner }),
        PathStep::Each => quote!(for value in value { #inner }),
    })
}
