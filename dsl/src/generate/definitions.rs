//! Adds the definitions of Rust types to an actor's fingerprint at run time, since its macros see only their names.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::Generator;
use crate::model::{Field, Message, Type};
use crate::tokens::generic_arguments;

/// A type and all those written inside it, since a wrapper without `Describe` would hide the type that it wraps.
fn written_in(ty: &syn::Type) -> Vec<&syn::Type> {
    let inner = match ty {
        syn::Type::Array(array) => vec![&*array.elem],
        syn::Type::Slice(slice) => vec![&*slice.elem],
        syn::Type::Group(group) => vec![&*group.elem],
        syn::Type::Paren(parenthesized) => vec![&*parenthesized.elem],
        syn::Type::Tuple(tuple) => tuple.elems.iter().collect(),
        _ => generic_arguments(ty).into_iter().flat_map(|(_, it)| it).filter(|it| !may_be_constant(it)).collect(),
    };
    inner.into_iter().flat_map(written_in).chain([ty]).collect()
}

/// The `CAPACITY` of `ArrayVec<T, CAPACITY>` parses as a type.
fn may_be_constant(argument: &syn::Type) -> bool {
    generic_arguments(argument).is_some_and(|(name, _)| !name.to_string().contains(char::is_lowercase))
}

impl Generator<'_> {
    /// Statements that add the definitions of `types` to `__found`.
    fn gather<'t>(&self, types: impl IntoIterator<Item = &'t syn::Type>) -> TokenStream {
        let (private, types) = (&self.private, Vec::from_iter(types.into_iter().flat_map(written_in)));
        if types.is_empty() {
            return TokenStream::new();
        }
        quote! {
            #[allow(unused_imports, reason = "it answers only for a type that has no description")]
            use #private::Unknown as _;
            #(#private::Probe::<#types>::definitions(__found);)*
        }
    }

    /// `Describe` for a type whose own definition has this hash, and whose fields have the Rust types `parts`.
    pub(super) fn impl_describe(
        &self,
        name: &Ident,
        body: &TokenStream,
        hash: u64,
        parts: &[&syn::Type],
    ) -> TokenStream {
        let (runtime, parts) = (&self.runtime, self.gather(parts.iter().copied()));
        quote! {
            impl #runtime::model::Describe for #name {
                fn describe() -> #runtime::model::Type { #body }
                fn definitions(__found: &mut ::std::collections::BTreeMap<&'static ::core::primitive::str, ::core::primitive::u64>) {
                    let ::core::option::Option::None = __found.insert(::core::any::type_name::<Self>(), #hash) else { return };
                    #parts
                }
            }
        }
    }

    /// A statement that adds the Rust types of `fields` and `events` to the fingerprint in `table`.
    pub(super) fn wire_definitions(&self, fields: &[Field], events: &[Message]) -> TokenStream {
        let fields = fields.iter().chain(events.iter().flat_map(|event| &event.fields));
        let held = fields.filter_map(|field| if let Type::Rust(ty) = &field.ty { Some(ty) } else { None });
        let written = held.chain(events.iter().filter_map(|event| event.fields_from.as_ref()));
        let types: Vec<syn::Type> = written.filter_map(|ty| syn::parse2(ty.0.clone()).ok()).collect();
        if types.is_empty() {
            return TokenStream::new();
        }
        let gathered = self.gather(&types);
        quote!(table.definitions(|__found| { #gathered });)
    }
}
