//! The state half of an actor: what its fields and settings determine.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;

use super::{Generator, allow_lints, doc};
use crate::model::{Actor, ActorId, Merge, Path, PathStep, RustType, Source};
use crate::tokens::{at, respan};
use crate::{fingerprint, names};

/// The expressions that make, write and read a state, and any further statements for its `Settings::wire`.
pub(super) struct Codec {
    pub(super) blank: TokenStream,
    pub(super) write: TokenStream,
    pub(super) read: TokenStream,
    pub(super) wiring: TokenStream,
}

impl Generator<'_> {
    pub(super) fn state_struct(&self, id: ActorId) -> TokenStream {
        let (actor, name) = (&self.model[id], self.model[id].rust.name());
        let doc = doc(&actor.doc, || format!("The state of one `{}`.", actor.name));
        [self.structure(&name, &doc, &actor.fields), self.impl_default(&name, &actor.fields)].into_iter().collect()
    }

    /// `State`, `Settings` and the search paths, for a struct that has `Default` and serde's traits.
    pub fn state_impls(&self, id: ActorId) -> TokenStream {
        let private = &self.private;
        let codec = Codec {
            blank: quote!(<Self as ::core::default::Default>::default()),
            write: quote!(#private::serde_json::to_string(self)),
            read: quote!(#private::serde_json::from_str(json)),
            wiring: TokenStream::new(),
        };
        self.state_impls_with(id, &codec)
    }

    pub(super) fn state_impls_with(&self, id: ActorId, Codec { blank, write, read, wiring }: &Codec) -> TokenStream {
        let (runtime, private, actor) = (&self.runtime, &self.private, &self.model[id]);
        let Some(id_field) = actor.id_field() else { return TokenStream::new() };
        let (state, id_ident) = (self.path(&actor.rust), &id_field.ident);
        let (namespace, name, id_type) = (&actor.namespace, &actor.name.text, self.ty(&id_field.ty));
        let differences = actor.fields.iter().map(|field| {
            let (ident, ty) = (&field.ident, self.ty(&field.ty));
            quote!(<#ty as ::core::cmp::PartialEq>::ne(&self.#ident, &other.#ident))
        });
        let (settings, paths, allow) = (self.settings(id), self.search_paths(actor), allow_lints());
        quote! {
            #allow
            impl #private::State for #state {
                const NAMESPACE: &'static ::core::primitive::str = #namespace;
                const NAME: &'static ::core::primitive::str = #name;

                fn initial(id: &::core::primitive::str) -> ::core::result::Result<Self, #private::Fault> {
                    let mut state = #blank;
                    state.#id_ident = <#id_type as #private::Identifier>::from_id(id)?;
                    ::core::result::Result::Ok(state)
                }

                fn id(&self) -> ::std::borrow::Cow<'_, ::core::primitive::str> {
                    <#id_type as #private::Identifier>::to_id(&self.#id_ident)
                }

                fn same(&self, other: &Self) -> ::core::primitive::bool {
                    #(if #differences { return false; })*
                    true
                }

                fn to_json(&self) -> #private::serde_json::Result<::std::string::String> {
                    #write
                }

                fn from_json(json: &::core::primitive::str) -> #private::serde_json::Result<Self> {
                    #read
                }
            }

            #allow
            impl #private::Settings for #state {
                // Under `for<>` the bound may be false, so a struct without handlers fails only where it is used.
                fn wire(table: &mut #private::Table<Self>) where for<'any> Self: #runtime::Actor {
                    #wiring
                    #settings
                }
            }

            #paths
        }
    }

    fn settings(&self, id: ActorId) -> TokenStream {
        let (runtime, actor) = (&self.runtime, &self.model[id]);
        let (doc, identified_by) = (&actor.doc, actor.identified_by.as_ref().map(|name| &name.text));
        let definitions = self.wire_definitions(&actor.fields, &[]);
        let (fields, fingerprint) = (self.describe_fields(&actor.fields), fingerprint::state(self.model, id));
        let threshold = actor.event_threshold.map(|events| quote!(table.event_threshold(#events);));
        let on_read = actor.snapshot_on_read.then(|| quote!(table.snapshot_on_read();));
        let pack = actor.store_event_pack.then(|| quote!(table.store_event_pack();));
        let merge = match actor.merge.unwrap_or_default() {
            Merge::Replay => None,
            Merge::LastWriterWins => Some(quote!(table.last_writer_wins();)),
            Merge::Extern => {
                let method = names::snake(Merge::METHOD);
                Some(quote!(table.resolver(<Self as Extern>::#method);))
            }
        };
        let disjoint = actor.sets_aside_disjoint.then(|| quote!(table.set_aside_disjoint();));
        let states =
            actor.states.map(|states| self.model[states].names()).map(|names| quote!(table.states(&[#(#names),*]);));
        let searchable = actor.searchable.iter().map(|path| {
            let (ty, text, many) = (self.ty(&path.ty), &path.name.text, self.many(path));
            let walk = self.walk(path, quote!(keys.push(<#ty as #runtime::search::Searchable>::key(value));));
            let register = quote_spanned!(at(path.name.location.tokens())=> searchable::<#ty>);
            quote!(table.#register(#text, #many, |value, keys| { #walk });)
        });
        let sources = actor.sources.iter().map(|source| self.source(source));
        let id_member = actor.id_field().map(|field| field.ident.unraw().to_string());
        quote! {
            table.state(#doc, #identified_by, #fields);
            table.id_member(#id_member);
            table.fingerprint(#fingerprint);
            #definitions
            #threshold #on_read #pack #merge #disjoint #states
            #(#searchable)*
            #(#sources)*
        }
    }

    /// The statement of `wire` that registers a source.
    pub fn source(&self, source: &Source) -> TokenStream {
        let (private, actor, with_history) =
            (&self.private, self.path(&self.model[source.actor].rust), source.with_history);
        let ids = match &source.by {
            Some(path) => {
                let ty = self.ty(&path.ty);
                self.walk(path, quote!(ids.push(<#ty as #private::Identifier>::to_id(value).into_owned());))
            }
            None => quote!(ids.push(#private::State::id(value).into_owned());),
        };
        quote!(table.source::<#actor>(#with_history, |value, ids| { #ids });)
    }

    fn search_paths(&self, actor: &Actor) -> TokenStream {
        let (runtime, state) = (&self.runtime, self.path(&actor.rust));
        let constants = actor.searchable.iter().map(|path| {
            let (text, ty, many) = (&path.name.text, self.ty(&path.ty), self.many(path));
            let (name, doc) = (names::shouty(text), doc("", || format!("Searches by `{text}`.")));
            let span = at(path.name.location.tokens());
            let typed = respan(&quote!(#runtime::search::Path), span);
            quote_spanned!(span=> #doc pub const #name: #typed<Self, #ty, #many> = #typed::new(#text);)
        });
        quote!(#[allow(dead_code, private_interfaces, reason = "searches may go by name instead")] impl #state { #(#constants)* })
    }

    /// A constant that says whether a path crosses a list or a set.
    fn many(&self, path: &Path) -> TokenStream {
        let (private, known) = (&self.private, path.steps.contains(&PathStep::Each));
        let types =
            path.steps.iter().filter_map(|step| if let PathStep::Inside(ty) = step { Some(&ty.0) } else { None });
        quote!({ #known #(|| <#types as #private::Reach>::MANY)* })
    }

    /// Runs `visit` on every value at the end of a path. Both start from a reference called `value`.
    fn walk(&self, path: &Path, visit: TokenStream) -> TokenStream {
        let private = &self.private;
        path.steps.iter().rev().fold(visit, |inner, step| match step {
            PathStep::Field(field) => quote!(let value = &value.#field; #inner),
            PathStep::Present => quote!(if let ::core::option::Option::Some(value) = value { #inner }),
            PathStep::Each => quote!(for value in value { #inner }),
            PathStep::Inside(RustType(ty)) => quote!(<#ty as #private::Reach>::each(value, &mut |value| { #inner });),
        })
    }
}
