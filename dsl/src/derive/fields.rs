//! Lowers a field of a state, a record or a message.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote_spanned};
use syn::spanned::Spanned;
use syn::{Attribute, Lit};

use super::options::{Given, Options};
use crate::Report;
use crate::model::{Expr, ExprKind, Field, RustType, Type};
use crate::tokens::{at, doc, literal, name_of};

/// The options of a field of a record or a message.
pub(super) const FORMS: &[&str] = &["name = …", "default", "default = …", "was = …", "indexed"];

pub(super) fn lower(
    ident: &Ident,
    ty: TokenStream,
    attributes: &[Attribute],
    options: &Options,
    report: &mut Report,
) -> Field {
    let ty = Type::Rust(RustType(ty));
    let default = options.all("default").next().map(|(key, given)| {
        let code = match given {
            Given::Value(text) if matches!(literal(text), Some(Lit::Str(_))) => {
                quote_spanned!(at(text.span())=> ::core::convert::From::from(#text))
            }
            Given::Value(value) => value.to_token_stream(),
            Given::Flag | Given::List(_) => quote_spanned!(at(key.span())=> ::core::default::Default::default()),
        };
        Expr::new(ExprKind::Rust(code), ty.clone(), key.span())
    });
    Field {
        name: options.name("name", report).unwrap_or_else(|| name_of(ident)),
        ident: ident.clone(),
        doc: doc(attributes),
        ty,
        default,
        was: options.names("was", report),
        indexed: options.has("indexed"),
    }
}
