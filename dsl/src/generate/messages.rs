//! The types of commands, events and rejections.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use super::types::impl_display;
use super::{Generator, doc};
use crate::model::{ActorId, Message, MessageId, MessageKind, RustType, Type};
use crate::names;

impl Generator<'_> {
    /// The struct of a command or an event. One without fields is a unit struct whose JSON form is `{}`.
    pub fn message_struct(&self, id: MessageId) -> TokenStream {
        let (private, message) = (&self.private, &self.model[id]);
        let name = message.rust.name();
        let doc = doc(&message.doc, || format!("The {} `{}`.", id.kind.noun(), self.model.topic(id)));
        if !message.fields.is_empty() {
            return self.structure(&name, &doc, &message.fields);
        }
        let common = self.derive_common([].iter());
        quote! {
            #doc
            #common
            pub struct #name;

            impl #private::serde::Serialize for #name {
                fn serialize<__S: #private::serde::Serializer>(
                    &self,
                    serializer: __S,
                ) -> ::core::result::Result<__S::Ok, __S::Error> {
                    #private::serde::Serialize::serialize(&#private::NoFields {}, serializer)
                }
            }
            impl<'de> #private::serde::Deserialize<'de> for #name {
                fn deserialize<__D: #private::serde::Deserializer<'de>>(
                    deserializer: __D,
                ) -> ::core::result::Result<Self, __D::Error> {
                    <#private::NoFields as #private::serde::Deserialize>::deserialize(deserializer).map(|_| Self)
                }
            }
        }
    }

    /// `Message`, and `Command` or `Event`, for a message's struct.
    pub fn message_impls(&self, id: MessageId) -> TokenStream {
        let (runtime, private, message) = (&self.runtime, &self.private, &self.model[id]);
        let (ty, actor) = (self.path(&message.rust), self.path(&self.model[id.actor].rust));
        let (name, doc, fields) = (&message.name.text, &message.doc, self.describe_fields(&message.fields));
        let written = message.fields_from.as_ref().map(|RustType(ty)| quote!(<#ty as #private::Record>::fields()));
        let fields = written.unwrap_or(fields);
        let role = if id.kind == MessageKind::Command {
            let reply = if message.shared { quote!(#runtime::Outcomes) } else { quote!(#runtime::Outcome<#actor>) };
            quote!(impl #runtime::Command for #ty { type Reply = #reply; })
        } else {
            let (revision, was) = (message.revision, message.was.iter().map(|was| &was.text));
            quote! {
                impl #runtime::Event for #ty {
                    const REVISION: ::core::primitive::u32 = #revision;
                    const WAS: &'static [&'static ::core::primitive::str] = &[#(#was),*];
                }
            }
        };
        quote! {
            impl #private::Message for #ty {
                type Actor = #actor;
                const NAME: &'static ::core::primitive::str = #name;
                const DOC: &'static ::core::primitive::str = #doc;

                fn fields() -> ::std::vec::Vec<#runtime::model::Field> {
                    #fields
                }
            }
            #role
        }
    }

    /// The enum of an actor's events, with a `From` for each.
    pub fn event_enum(&self, id: ActorId) -> TokenStream {
        let (model, name) = (self.model, self.model[id].event_type.name());
        let messages: Vec<_> = model.message_ids(id, MessageKind::Event).collect();
        let variants: Vec<_> = messages.iter().map(|&message| names::camel(&model[message].name.text)).collect();
        let types: Vec<_> = messages.iter().map(|&message| self.path(&model[message].rust)).collect();
        let docs = messages.iter().map(|&message| doc(&model[message].doc, || format!("`{}`", model.topic(message))));
        let doc = doc("", || format!("Any event that `{}` declares.", model[id].name.text));
        quote! {
            #doc
            #[derive(::core::clone::Clone, ::core::fmt::Debug, ::core::cmp::PartialEq)]
            #[allow(clippy::large_enum_variant, clippy::enum_variant_names, reason = "the variants follow the model")]
            pub enum #name { #(#docs #variants(#types)),* }

            #(impl ::core::convert::From<#types> for #name {
                fn from(message: #types) -> Self {
                    #name::#variants(message)
                }
            })*
        }
    }

    /// The enum of an actor's rejections, whose JSON form is `{"code": ..., "data": ...}`.
    pub fn rejection_enum(&self, id: ActorId) -> TokenStream {
        let (actor, name) = (&self.model[id], self.model[id].rejection_type.name());
        let (mut variants, mut defaults) = (TokenStream::new(), TokenStream::new());
        for (index, rejection) in actor.rejections.iter().enumerate() {
            let (variant, code) = (rejection.rust.name(), &rejection.name.text);
            let (list, functions) = self.field_list(&name, Some(index), &rejection.fields);
            let (doc, data) =
                (doc(&rejection.doc, || format!("`{code}`")), (!list.is_empty()).then(|| quote!({ #list })));
            variants.extend(quote!(#doc #[serde(rename = #code)] #variant #data,));
            defaults.extend(functions);
        }
        let (idents, codes): (Vec<_>, Vec<_>) =
            actor.rejections.iter().map(|it| (it.rust.name(), &it.name.text)).unzip();
        let doc = doc("", || format!("Why `{}` refuses a command.", actor.name));
        let (common, serde) =
            (self.derive_common(actor.rejections.iter().flat_map(|it| &it.fields)), self.derive_serde());
        let arms = actor.rejections.iter().map(display_arm);
        let (allow, display) = (super::allow_lints(), impl_display(&name, &quote!(match *self { #(#arms)* })));
        quote! {
            #doc
            #common
            #serde
            #[serde(tag = "code", content = "data")]
            pub enum #name { #variants }

            #defaults
            impl #name {
                /// Its name in the model, which is the `code` of its JSON form.
                #[must_use]
                pub const fn code(&self) -> &'static ::core::primitive::str {
                    match *self { #(Self::#idents { .. } => #codes),* }
                }
            }
            #allow
            #display
            impl ::core::error::Error for #name {}
        }
    }
}

/// The match arm that writes `insufficient funds (balance: 50)`.
fn display_arm(rejection: &Message) -> TokenStream {
    let (variant, fields) = (rejection.rust.name(), rejection.fields.iter().map(|field| &field.ident));
    let values: Vec<_> = (0..rejection.fields.len()).map(|index| format_ident!("value{index}")).collect();
    let data: Vec<_> = (rejection.fields.iter())
        .map(|field| {
            format!("{}: {}", field.name, if field.ty.is_scalar() && field.ty != Type::String { "{}" } else { "{:?}" })
        })
        .collect();
    let words = heck::ToSnakeCase::to_snake_case(rejection.name.text.as_str()).replace('_', " ");
    let text = if data.is_empty() { words } else { format!("{words} ({})", data.join(", ")) };
    let write = quote!(formatter.write_fmt(::core::format_args!(#text, #(#values),*)));
    quote!(Self::#variant { #(#fields: ref #values),* } => #write,)
}
