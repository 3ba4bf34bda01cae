//! The impls of a type that the user wrote. Serde derives on a private mirror of the type, so the user needs no serde.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{Data, DeriveInput, Fields, FieldsUnnamed};
use xxhash_rust::xxh3::xxh3_64;

use super::{Generator, allow_lints};
use crate::canonical;
use crate::diagnostic::quoted;
use crate::model::{Field, Record, Variant};
use crate::tokens::{generic_arguments, member_key, without_docs};

/// A variant of a user's enum.
pub(crate) struct Case<'a> {
    pub(crate) variant: Variant,
    pub(crate) written: &'a syn::Variant,
    /// Its named fields.
    pub(crate) fields: Vec<Field>,
}

impl Generator<'_> {
    /// An expression for the description of a Rust type. One without `Describe` is opaque, inside any known collections.
    pub(super) fn describe_rust(&self, ty: &TokenStream) -> TokenStream {
        let (runtime, private, parsed) = (&self.runtime, &self.private, syn::parse2(ty.clone()).ok());
        let (outer, inner) = parsed.as_ref().and_then(generic_arguments).unzip();
        let part = |ty: &syn::Type| {
            let described = self.describe_rust(&ty.to_token_stream());
            quote!(::std::boxed::Box::new(#described))
        };
        let inner = inner.unwrap_or_default();
        let (variant, parts) = match (outer.map(ToString::to_string).as_deref(), inner.as_slice()) {
            (Some("Option"), [item]) => (quote!(Optional), vec![part(item)]),
            (Some("Vec" | "VecDeque"), [item]) => (quote!(List), vec![part(item)]),
            (Some("BTreeSet" | "HashSet"), [item, ..]) => (quote!(Set), vec![part(item)]),
            (Some("BTreeMap" | "HashMap"), [key, value, ..]) => (quote!(Map), vec![part(key), part(value)]),
            _ => (quote!(Opaque), vec![ty.to_string().replace(char::is_whitespace, "").to_token_stream()]),
        };
        quote!({
            #[allow(unused_imports, reason = "it answers only for a type that has no description")]
            use #private::Unknown as _;
            #private::Probe::<#ty>::describe(|| #runtime::model::Type::#variant(#(#parts),*))
        })
    }

    /// `__Mirror`, whose inherent `serialize` and `deserialize` work on `name`.
    fn mirror(&self, name: &Ident, definition: &TokenStream) -> TokenStream {
        let (serde, remote, shown, allow) =
            (self.derive_serde(), name.to_string(), name.unraw().to_string(), allow_lints());
        quote!(#allow #serde #[serde(remote = #remote, rename = #shown)] #definition)
    }

    pub(super) fn mirror_struct(&self, name: &Ident, fields: &[Field]) -> TokenStream {
        let (list, defaults) = self.field_list(&format_ident!("__Mirror"), None, fields);
        self.mirror(name, &quote!(struct __Mirror { #list } #defaults))
    }

    fn mirror_enum(&self, name: &Ident, tagging: &TokenStream, cases: &[Case<'_>]) -> TokenStream {
        let (mut variants, mut defaults) = (TokenStream::new(), TokenStream::new());
        for (index, Case { variant, written, fields }) in cases.iter().enumerate() {
            let (list, functions) = self.field_list(&format_ident!("__Mirror"), Some(index), fields);
            let types = written.fields.iter().map(|field| &field.ty);
            let data = match written.fields {
                Fields::Named(_) => quote!({ #list }),
                Fields::Unnamed(_) => quote!((#(#types),*)),
                Fields::Unit => TokenStream::new(),
            };
            let (ident, text, was) = (&written.ident, &variant.name.text, variant.was.iter().map(|was| &was.text));
            variants.extend(quote!(#[serde(rename = #text, #(alias = #was),*)] #ident #data,));
            defaults.extend(functions);
        }
        self.mirror(name, &quote!(#tagging enum __Mirror { #variants } #defaults))
    }

    /// Serde's traits by way of the mirror in `items`, `Describe`, and a scope that hides the mirror.
    fn derived(&self, input: &DeriveInput, description: &TokenStream, items: &TokenStream) -> TokenStream {
        let (private, name, allow) = (&self.private, &input.ident, allow_lints());
        let fields: Vec<_> = match &input.data {
            Data::Struct(data) => data.fields.iter().collect(),
            Data::Enum(data) => data.variants.iter().flat_map(|variant| &variant.fields).collect(),
            Data::Union(_) => Vec::new(),
        };
        let hash = xxh3_64(canonical::tokens(&without_docs(input.to_token_stream())).as_bytes());
        let describe = self.impl_describe(name, description, hash, &Vec::from_iter(fields.iter().map(|it| &it.ty)));
        quote! {
            #allow
            const _: () = {
                #items
                impl #private::serde::Serialize for #name {
                    fn serialize<__S: #private::serde::Serializer>(&self, serializer: __S) -> ::core::result::Result<__S::Ok, __S::Error> {
                        __Mirror::serialize(self, serializer)
                    }
                }
                impl<'de> #private::serde::Deserialize<'de> for #name {
                    fn deserialize<__D: #private::serde::Deserializer<'de>>(deserializer: __D) -> ::core::result::Result<Self, __D::Error> {
                        __Mirror::deserialize(deserializer)
                    }
                }
                #describe
            };
        }
    }

    /// A tuple of one field is described as that field.
    fn describe_tuple(&self, name: &str, parts: &FieldsUnnamed) -> TokenStream {
        let runtime = &self.runtime;
        let items: Vec<_> = parts.unnamed.iter().map(|part| self.describe_rust(&part.ty.to_token_stream())).collect();
        match items.as_slice() {
            [only] => only.clone(),
            _ => quote!(#runtime::model::Type::Tuple { name: #name, items: ::std::vec![#(#items),*] }),
        }
    }

    fn describe_choice(&self, name: &str, cases: &[Case<'_>]) -> TokenStream {
        let runtime = &self.runtime;
        let variants = cases.iter().map(|case| {
            let (text, shown) = (&case.variant.name.text, format!("{name}::{}", case.written.ident.unraw()));
            let data = match &case.written.fields {
                Fields::Unit => return quote!((#text, ::core::option::Option::None)),
                Fields::Unnamed(parts) => self.describe_tuple(&shown, parts),
                Fields::Named(_) => {
                    let fields = self.describe_fields(&case.fields);
                    quote!(#runtime::model::Type::Record { name: #shown, fields: #fields })
                }
            };
            quote!((#text, ::core::option::Option::Some(#data)))
        });
        let choice = quote!(#runtime::model::Type::Choice { name: #name, variants: ::std::vec![#(#variants),*] });
        quote!(#runtime::model::Type::nested(#name, || #choice))
    }

    /// `open` lists the fields that are as visible as the struct. Only those can be part of a search path or a link.
    pub(crate) fn derived_record(&self, input: &DeriveInput, record: &Record, open: &[&Ident]) -> TokenStream {
        let (runtime, private, name, text) = (&self.runtime, &self.private, record.rust.name(), &record.name.text);
        let (mirror, fields) = (self.mirror_struct(&name, &record.fields), self.describe_fields(&record.fields));
        let members = self.members(&name, record.fields.iter().filter(|field| open.contains(&&field.ident)));
        let indexable = self.indexable(&record.fields);
        let items = quote! {
            #mirror #members #indexable
            impl #private::Record for #name {
                fn fields() -> ::std::vec::Vec<#runtime::model::Field> {
                    #fields
                }
            }
        };
        self.derived(input, &quote!(#runtime::model::Type::record(#text, <Self as #private::Record>::fields)), &items)
    }

    /// Lets the paths of an annotated actor go through a record.
    pub(super) fn members<'f>(&self, name: &Ident, fields: impl Iterator<Item = &'f Field>) -> TokenStream {
        let private = &self.private;
        let (keys, types): (Vec<_>, Vec<_>) =
            fields.map(|field| (member_key(&field.ident), self.ty(&field.ty))).unzip();
        quote! {
            impl #private::Reach for #name {
                type Item = Self;

                fn each(&self, visit: &mut dyn ::core::ops::FnMut(&Self)) {
                    visit(self);
                }
            }
            #(impl #private::Member<#keys> for #name { type Type = #types; })*
        }
    }

    /// A struct of one unnamed field is that field in JSON, in an index and as an id.
    pub(crate) fn derived_tuple(&self, input: &DeriveInput, parts: &FieldsUnnamed) -> TokenStream {
        let name = &input.ident;
        let (runtime, private) = (&self.runtime, &self.private);
        let types: Vec<_> = parts.unnamed.iter().map(|part| part.ty.to_token_stream()).collect();
        let mirror = self.mirror(name, &quote!(struct __Mirror(#(#types),*);));
        let [inner] = types.as_slice() else {
            let text = name.unraw().to_string();
            let tuple = self.describe_tuple(&text, parts);
            return self.derived(input, &quote!(#runtime::model::Type::nested(#text, || #tuple)), &mirror);
        };
        // Under `for<>`, a bound that does not hold leaves the impl out instead of being an error.
        let items = quote! {
            #mirror
            impl #runtime::search::Searchable for #name where for<'any> #inner: #runtime::search::Searchable {
                fn key(&self) -> #runtime::search::Key {
                    #runtime::search::Searchable::key(&self.0)
                }
            }
            impl #runtime::search::Ordered for #name where for<'any> #inner: #runtime::search::Ordered {}
            impl #private::Identifier for #name where for<'any> #inner: #private::Identifier {
                fn from_id(id: &::core::primitive::str) -> ::core::result::Result<Self, #private::Fault> {
                    ::core::result::Result::Ok(Self(#private::Identifier::from_id(id)?))
                }

                fn to_id(&self) -> ::std::borrow::Cow<'_, ::core::primitive::str> {
                    #private::Identifier::to_id(&self.0)
                }
            }
        };
        self.derived(input, &self.describe_rust(inner), &items)
    }

    pub(crate) fn derived_enum(&self, input: &DeriveInput, cases: &[Case<'_>]) -> TokenStream {
        let name = &input.ident;
        let (runtime, private, shown) = (&self.runtime, &self.private, name.unraw().to_string());
        let mirror = self.mirror_enum(name, &TokenStream::new(), cases);
        if cases.iter().any(|case| !matches!(case.written.fields, Fields::Unit)) {
            return self.derived(input, &self.describe_choice(&shown, cases), &mirror);
        }
        let mut default_first: Vec<_> = cases.iter().collect();
        default_first.sort_by_key(|case| !case.written.attrs.iter().any(|it| it.path().is_ident("default")));
        let texts: Vec<_> = default_first.iter().map(|case| &case.variant.name.text).collect();
        let (complaint, body) = (format!("unknown state; expected {}", quoted(&texts, "or")), name_match(cases));
        let items = quote! {
            #mirror
            impl #private::Named for #name {
                const NAMES: #private::Names = #private::Names { all: &[#(#texts),*], complaint: #complaint };

                fn name(&self) -> &::core::primitive::str {
                    #body
                }
            }
            impl #runtime::search::Searchable for #name {
                fn key(&self) -> #runtime::search::Key {
                    #runtime::search::Key::text(#private::Named::name(self))
                }
            }
        };
        self.derived(
            input,
            &quote!(#runtime::model::Type::Enum { name: #shown, variants: ::std::vec![#(#texts),*] }),
            &items,
        )
    }

    pub(crate) fn derived_rejection(&self, input: &DeriveInput, cases: &[Case<'_>]) -> TokenStream {
        let name = &input.ident;
        let (runtime, private, shown, body) =
            (&self.runtime, &self.private, name.unraw().to_string(), name_match(cases));
        let mirror = self.mirror_enum(name, &quote!(#[serde(tag = "code", content = "data")]), cases);
        let items = quote! {
            #mirror
            impl #name {
                /// The `code` of its JSON form.
                #[must_use]
                pub const fn code(&self) -> &'static ::core::primitive::str {
                    #body
                }
            }
            impl #private::Refusal<Self> for #name {
                fn stop(self) -> #private::Stop<Self> {
                    #private::Stop::Reject(self)
                }
            }
            impl ::core::convert::From<#name> for #private::Stop<#name> {
                fn from(rejection: #name) -> Self {
                    Self::Reject(rejection)
                }
            }
        };
        self.derived(input, &quote!(#runtime::model::Type::Opaque(#shown)), &items)
    }
}

/// An expression for the stored name of `self`.
fn name_match(cases: &[Case<'_>]) -> TokenStream {
    let (idents, texts) = (cases.iter().map(|it| &it.written.ident), cases.iter().map(|it| &it.variant.name.text));
    quote!(match *self { #(Self::#idents { .. } => #texts,)* })
}
