//! What an annotated actor needs besides the impls that every actor gets.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{DeriveInput, Item, Visibility};

use super::state::Codec;
use super::{Generator, allow_lints};
use crate::model::{ActorId, Field};
use crate::names;
use crate::tokens::at;

impl Generator<'_> {
    /// The state half, for a struct that has `Default` and need not have serde's traits.
    pub(crate) fn derived_state(&self, id: ActorId, input: &DeriveInput) -> TokenStream {
        let (private, actor, name, allow) = (&self.private, &self.model[id], &input.ident, allow_lints());
        let (generics, arguments, bounds) = input.generics.split_for_impl();
        let states = Field::find(&actor.fields, "state").map_or(quote!(#private::Names::ANY), |field| {
            let ty = self.ty(&field.ty);
            quote!({ use #private::Unknown as _; #private::Probe::<#ty>::NAMES })
        });
        let sources = actor.sources.iter().map(|source| self.path(&self.model[source.actor].rust));
        let impls = if actor.id_field().is_some() { self.mirrored_state(id) } else { self.stub_state(input) };
        let (macro_definition, has_policy) = (visibility_macro(input), actor.merge.is_some());
        quote! {
            #macro_definition
            const _: () = {
                #impls
                #(impl #private::Aggregates<#sources> for #name {})*
                #allow
                impl #generics #name #arguments #bounds {
                    #[doc(hidden)]
                    pub const __STATES: #private::Names = #states;
                    #[doc(hidden)]
                    pub const __HAS_MERGE_POLICY: ::core::primitive::bool = #has_policy;
                }
            };
        }
    }

    fn mirrored_state(&self, id: ActorId) -> TokenStream {
        let (private, actor, name) = (&self.private, &self.model[id], self.model[id].rust.name());
        let defaults = actor.fields.iter().filter(|field| field.default.is_some()).map(|field| {
            let (ident, value) = (&field.ident, self.initial(field));
            quote!(state.#ident = #value;)
        });
        let codec = Codec {
            blank: quote!({ let mut state = <#name as ::core::default::Default>::default(); #(#defaults)* state }),
            write: quote!(#private::write_json(|writer| __Mirror::serialize(self, writer))),
            read: quote!(#private::read_json(json, |reader| __Mirror::deserialize(reader))),
            wiring: quote!(table.states(Self::__STATES.all);),
        };
        [self.mirror_struct(&name, &actor.fields), self.state_impls_with(id, &codec)].into_iter().collect()
    }

    /// Stub impls for a struct that has an error, so that its handlers and callers do not report errors too.
    fn stub_state(&self, input: &DeriveInput) -> TokenStream {
        let (private, name) = (&self.private, &input.ident);
        if !input.generics.params.is_empty() {
            return TokenStream::new();
        }
        let (text, never) = (quote!(::core::primitive::str), quote!({ ::core::unreachable!() }));
        quote! {
            impl #private::State for #name {
                const NAMESPACE: &'static #text = "";
                const NAME: &'static #text = "";
                fn initial(_: &#text) -> ::core::result::Result<Self, #private::Fault> #never
                fn id(&self) -> ::std::borrow::Cow<'_, #text> #never
                fn same(&self, _: &Self) -> ::core::primitive::bool #never
                fn to_json(&self) -> #private::serde_json::Result<::std::string::String> #never
                fn from_json(_: &#text) -> #private::serde_json::Result<Self> #never
            }
            impl #private::Settings for #name {
                fn wire(_: &mut #private::Table<Self>) {}
            }
        }
    }

    /// The handlers half, with a struct for each message that has none and the enum of the events.
    pub(crate) fn derived_handlers(&self, id: ActorId) -> TokenStream {
        let (model, state) = (self.model, self.path(&self.model[id].rust));
        let messages: Vec<_> = model.commands_and_events(id).collect();
        let generated = messages.iter().filter(|&&message| model[message].fields_from.is_none());
        let types = generated.map(|&message| self.message_struct(message)).chain([self.event_enum(id)]).collect();
        let (types, impls) =
            (with_actor_visibility(&state, types), messages.iter().map(|&message| self.message_impls(message)));
        let indexable = model[id].events.iter().map(|event| self.indexable(&event.fields));
        let (emit, handlers, allow) = (self.emit_impls(id), self.handler_impls(id), allow_lints());
        quote!(#types #allow const _: () = { #(#impls)* #(#indexable)* #emit #handlers };)
    }

    /// Has rustc check the types of the `indexed` fields.
    pub(super) fn indexable(&self, fields: &[Field]) -> TokenStream {
        let private = &self.private;
        let types = fields.iter().filter(|field| field.indexed && !field.ty.is_error()).map(|field| self.ty(&field.ty));
        quote!(#(const _: fn() = #private::is_indexable::<#types>;)*)
    }

    /// Lets a command return each of the actor's events, or the enum of them.
    fn emit_impls(&self, id: ActorId) -> TokenStream {
        let (private, actor) = (&self.private, &self.model[id]);
        let state = self.path(&actor.rust);
        let variants = actor.events.iter().map(|event| names::camel(&event.name.text));
        let any =
            (self.path(&actor.event_type), quote!(match self { #(Self::#variants(event) => context.emit(event),)* }));
        let each = actor.events.iter().map(|event| (self.path(&event.rust), quote!(context.emit(self);)));
        let impls = each.chain([any]).map(|(ty, body)| {
            quote! {
                impl #private::Emit<#state> for #ty {
                    fn emit(self, context: &mut #private::Context) -> #private::Ended<#state> {
                        #body
                        ::core::result::Result::Ok(())
                    }
                }
            }
        });
        impls.collect()
    }
}

/// A macro of the struct's name that defines a type with the struct's visibility.
///
/// An actor and its messages name each other in associated types, so rustc wants them equally visible, and
/// `#[handlers]` cannot see the struct. A `use` of the struct brings the macro along.
fn visibility_macro(input: &DeriveInput) -> TokenStream {
    let (visibility, mut name) = (&input.vis, input.ident.clone());
    name.set_span(at(name.span()));
    let hidden = format_ident!("__ensue_{}", name);
    let reach = if matches!(visibility, Visibility::Public(_)) { quote!(pub(crate)) } else { quote!(#visibility) };
    quote! {
        #[allow(unused_macros, reason = "`#[handlers]` calls it")]
        macro_rules! #hidden {
            ([$($attributes:tt)*] $($item:tt)*) => { $($attributes)* #visibility $($item)* };
        }
        #[allow(unused_imports, reason = "`#[handlers]` calls it")]
        #reach use #hidden as #name;
    }
}

/// Passes the structs and enums among `items` through the actor's [`visibility_macro`].
fn with_actor_visibility(actor: &TokenStream, items: TokenStream) -> TokenStream {
    let Ok(file) = syn::parse2::<syn::File>(items.clone()) else { return items };
    let define = |mut item: Item| {
        let (Item::Struct(syn::ItemStruct { attrs, vis, .. }) | Item::Enum(syn::ItemEnum { attrs, vis, .. })) =
            &mut item
        else {
            return quote!(#item);
        };
        let attributes = std::mem::take(attrs);
        *vis = Visibility::Inherited;
        let allow = quote! {
            #[allow(dead_code, private_interfaces, clippy::pedantic, reason = "names and shapes follow the handlers")]
        };
        quote_spanned!(at(actor.span())=> #actor! { [#allow #(#attributes)*] #item })
    };
    file.items.into_iter().map(define).collect()
}
