//! Rust types, structs and enums, with their serde forms and their descriptions.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::{Generator, doc};
use crate::model::{Enum, Field, Record, Type};
use crate::{fingerprint, names};

impl Generator<'_> {
    /// The Rust type of a value.
    pub fn ty(&self, ty: &Type) -> TokenStream {
        let runtime = &self.runtime;
        let parts = ty.parts().map(|part| self.ty(part));
        match ty {
            Type::Bool => quote!(::core::primitive::bool),
            Type::Int => quote!(::core::primitive::i64),
            Type::Float => quote!(::core::primitive::f64),
            Type::Decimal => quote!(#runtime::Decimal),
            Type::String => quote!(::std::string::String),
            Type::Timestamp => quote!(#runtime::Timestamp),
            Type::Date => quote!(#runtime::Date),
            Type::Duration => quote!(#runtime::SignedDuration),
            Type::Uuid => quote!(#runtime::Uuid),
            Type::Optional(_) => quote!(::core::option::Option<#(#parts)*>),
            Type::List(_) => quote!(::std::vec::Vec<#(#parts)*>),
            Type::Set(_) => quote!(::std::collections::BTreeSet<#(#parts)*>),
            Type::Map(..) => quote!(::std::collections::BTreeMap<#(#parts),*>),
            Type::Record(id) => self.path(&self.model[*id].rust),
            Type::Enum(id) => self.path(&self.model[*id].rust),
            Type::Rust(rust) => rust.0.clone(),
            Type::Error => quote!(()),
        }
    }

    /// The value that a field of this type starts with.
    pub(super) fn zero(&self, ty: &Type) -> TokenStream {
        let rust = self.ty(ty);
        match ty {
            Type::Date => quote!(#rust::constant(1970, 1, 1)),
            _ => quote!((<#rust as ::core::default::Default>::default())),
        }
    }

    pub(super) fn initial(&self, field: &Field) -> TokenStream {
        field.default.as_ref().map_or_else(|| self.zero(&field.ty), |default| self.constant(default))
    }

    pub(super) fn derive_serde(&self) -> TokenStream {
        let private = &self.private;
        let path = quote!(#private::serde).to_string().replace(' ', "");
        quote!(#[derive(#private::serde::Serialize, #private::serde::Deserialize)] #[serde(crate = #path)])
    }

    /// `Clone`, `Debug` and `PartialEq`, and `Eq` unless a float or a Rust type is among `fields`.
    pub(super) fn derive_common<'f>(&self, mut fields: impl Iterator<Item = &'f Field>) -> TokenStream {
        let partial = fields.any(|field| self.model.holds_float(&field.ty) || is_opaque(&field.ty));
        let eq = (!partial).then(|| quote!(::core::cmp::Eq));
        quote!(#[derive(::core::clone::Clone, ::core::fmt::Debug, ::core::cmp::PartialEq, #eq)])
    }

    /// The fields of a struct or a variant of `owner`, and the functions of `owner` that give serde their defaults.
    pub(super) fn field_list(
        &self,
        owner: &Ident,
        variant: Option<usize>,
        fields: &[Field],
    ) -> (TokenStream, TokenStream) {
        let visibility = variant.is_none().then(|| quote!(pub));
        let (mut list, mut functions) = (TokenStream::new(), TokenStream::new());
        for (index, field) in fields.iter().enumerate() {
            let (ident, ty, name, was) =
                (&field.ident, self.ty(&field.ty), &field.name.text, field.was.iter().map(|was| &was.text));
            let default = field.default.as_ref().map(|value| {
                let (function, value) =
                    (format_ident!("default_{}_{index}", variant.unwrap_or_default()), self.constant(value));
                functions.extend(quote!(fn #function() -> #ty { #value }));
                let path = format!("{owner}::{function}");
                quote!(default = #path)
            });
            let doc = doc(&field.doc, || format!("The field `{name}`."));
            list.extend(quote!(#doc #[serde(rename = #name, #(alias = #was,)* #default)] #visibility #ident: #ty,));
        }
        let allow = super::allow_lints();
        (list, if functions.is_empty() { functions } else { quote!(#allow impl #owner { #functions }) })
    }

    /// A struct whose JSON form is an object with the fields' own names.
    pub(super) fn structure(&self, name: &Ident, attributes: &TokenStream, fields: &[Field]) -> TokenStream {
        let (common, serde) = (self.derive_common(fields.iter()), self.derive_serde());
        let (list, defaults) = self.field_list(name, None, fields);
        quote!(#attributes #common #serde pub struct #name { #list } #defaults)
    }

    pub(super) fn impl_default(&self, name: &Ident, fields: &[Field]) -> TokenStream {
        let (idents, values) =
            (fields.iter().map(|field| &field.ident), fields.iter().map(|field| self.initial(field)));
        let allow = super::allow_lints();
        quote! {
            #allow
            impl ::core::default::Default for #name {
                fn default() -> Self {
                    Self { #(#idents: #values),* }
                }
            }
        }
    }

    /// An expression for the runtime's description of `fields`.
    pub fn describe_fields(&self, fields: &[Field]) -> TokenStream {
        let runtime = &self.runtime;
        let described = fields.iter().map(|field| {
            let (name, doc, ty) = (&field.name.text, &field.doc, self.ty(&field.ty));
            let default = field.default.as_ref().map(|_| quote!(.with_default()));
            let index = field.indexed.then(|| quote!(.with_index()));
            let described = match field.ty {
                Type::Rust(_) | Type::Error => self.describe_rust(&ty),
                _ => quote!(<#ty as #runtime::model::Describe>::describe()),
            };
            quote!(#runtime::model::Field::new(#name, #doc, #described) #default #index)
        });
        quote!(::std::vec![#(#described),*])
    }

    pub(super) fn record(&self, record: &Record) -> TokenStream {
        let (runtime, name, text) = (&self.runtime, record.rust.name(), &record.name.text);
        let doc = doc(&record.doc, || format!("The record `{text}`."));
        let order = (!record.holds_float)
            .then(|| quote!(#[derive(::core::cmp::PartialOrd, ::core::cmp::Ord, ::core::hash::Hash)]));
        let structure = self.structure(&name, &quote!(#doc #order), &record.fields);
        let (default, fields) = (self.impl_default(&name, &record.fields), self.describe_fields(&record.fields));
        let members = self.members(&name, record.fields.iter());
        let description = quote!(#runtime::model::Type::record(#text, || #fields));
        let describe = self.impl_describe(&name, &description, fingerprint::record(self.model, record), &[]);
        quote!(#structure #members #default #describe)
    }

    pub(super) fn enumeration(&self, declared: &Enum) -> TokenStream {
        let (runtime, name, text) = (&self.runtime, declared.rust.name(), &declared.name.text);
        let (texts, idents): (Vec<_>, Vec<_>) =
            declared.names().map(|variant| (variant, names::camel(variant))).unzip();
        let variants = declared.variants.iter().zip(&idents).map(|(variant, ident)| {
            let (text, was) = (&variant.name.text, variant.was.iter().map(|was| &was.text));
            let doc = doc(&variant.doc, || format!("`{text}`"));
            quote!(#doc #[serde(rename = #text, #(alias = #was),*)] #ident)
        });
        let (doc, common, serde) =
            (doc(&declared.doc, || format!("The enum `{text}`.")), self.derive_common([].iter()), self.derive_serde());
        let display = impl_display(&name, &quote!(formatter.pad(self.as_str())));
        let description = quote!(#runtime::model::Type::Enum { name: #text, variants: ::std::vec![#(#texts),*] });
        let describe = self.impl_describe(&name, &description, fingerprint::enumeration(declared), &[]);
        quote! {
            #doc
            #common
            #[derive(::core::marker::Copy, ::core::default::Default)]
            #[derive(::core::cmp::PartialOrd, ::core::cmp::Ord, ::core::hash::Hash)]
            #serde
            pub enum #name { #[default] #(#variants),* }

            impl #name {
                /// Its name in the model, which is also its JSON form.
                #[must_use]
                pub const fn as_str(self) -> &'static ::core::primitive::str {
                    match self { #(Self::#idents => #texts),* }
                }
            }
            #display
            #describe
            impl #runtime::search::Searchable for #name {
                fn key(&self) -> #runtime::search::Key {
                    #runtime::search::Key::text(self.as_str())
                }
            }
        }
    }
}

/// `Display` with a body that writes to `formatter`.
pub(super) fn impl_display(name: &Ident, body: &TokenStream) -> TokenStream {
    quote! {
        impl ::core::fmt::Display for #name {
            fn fmt(&self, formatter: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                #body
            }
        }
    }
}

fn is_opaque(ty: &Type) -> bool {
    matches!(ty, Type::Rust(_)) || ty.parts().any(is_opaque)
}

/// Whether Rust copies values of the type.
pub(super) fn is_copy(ty: &Type) -> bool {
    ty.required().is_scalar() && *ty.required() != Type::String
}
