//! Dotted paths into a state. The macro sees only the first field's type, so rustc resolves the rest.

use heck::ToSnakeCase;
use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote_spanned};
use syn::Token;
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;

use crate::Report;
use crate::model::{Actor, Field, Model, Name, Path, PathStep, RustType, Type};
use crate::paths::{conventional_link, plurals};
use crate::tokens::{at, generic_arguments, member_key, name_of};

/// Reads `city, zone.code`.
pub(super) fn parse(input: impl ToTokens, report: &mut Report) -> Vec<Vec<Ident>> {
    let path =
        |input: ParseStream<'_>| Punctuated::<Ident, Token![.]>::parse_separated_nonempty(input).map(Vec::from_iter);
    let list = |input: ParseStream<'_>| input.parse_terminated(path, Token![,]).map(Vec::from_iter);
    list.parse2(input.into_token_stream()).unwrap_or_else(|error| {
        report.error("syntax", error.span(), "expected names of fields joined by dots, such as `address.city`");
        Vec::new()
    })
}

/// The path that starts at `field` and goes on through the fields in `rest`.
pub(super) fn through(field: &Field, rest: &[Ident], private: &TokenStream) -> Path {
    let mut holder = if let Type::Rust(ty) = &field.ty { ty.0.clone() } else { TokenStream::new() };
    let mut steps = vec![PathStep::Field(field.ident.clone()), PathStep::Inside(RustType(holder.clone()))];
    let mut name = field.name.clone();
    let inside = |holder: &TokenStream, name: &Name| quote_spanned!(at(name.location.tokens())=> <#holder as #private::Reach>::Item);
    for segment in rest {
        let (record, key) = (inside(&holder, &name), member_key(segment));
        holder = quote_spanned!(at(segment.span())=> <#record as #private::Member<#key>>::Type);
        steps.extend([PathStep::Field(segment.clone()), PathStep::Inside(RustType(holder.clone()))]);
        name = Name::new(format!("{name}.{}", segment.unraw()), segment.span());
    }
    Path { ty: Type::Rust(RustType(inside(&holder, &name))), name, steps }
}

/// The path that `segments` names, from the state.
pub(super) fn resolve(actor: &Actor, segments: &[Ident], private: &TokenStream, report: &mut Report) -> Option<Path> {
    let (first, rest) = segments.split_first()?;
    let field = actor.fields.iter().find(|field| field.ident.unraw() == first.unraw());
    if field.is_none() {
        let name = name_of(first);
        report
            .unknown_field(name.location, actor.rust.name(), &name.text)
            .suggest(&name.text, actor.fields.iter().map(|it| name_of(&it.ident).text));
    }
    Some(through(field?, rest, private))
}

/// The path that names a source by convention: `vehicle_id`, `vehicle_ids`, `vehicle.id` or `vehicles.id`.
pub(super) fn conventional(
    model: &Model,
    actor: &Actor,
    source: &Name,
    private: &TokenStream,
    report: &mut Report,
) -> Option<Path> {
    if let Some(link) = conventional_link(model, &actor.fields, &source.text) {
        return Some(through(Field::find(&actor.fields, &link.name.text)?, &[], private));
    }
    let names: Vec<_> = [source.text.clone()].into_iter().chain(plurals(&source.text)).collect();
    let records = actor.fields.iter().find(|field| names.contains(&field.name.text.to_snake_case()))?;
    if matches!(&records.ty, Type::Rust(ty) if syn::parse2(ty.0.clone()).is_ok_and(|ty| holds_ids(&ty))) {
        let field = &records.ident;
        report
            .error("unlinked_source", source.location, format!("`{field}` holds ids, and is not followed by itself"))
            .help(format!("write `by = {field}`"));
        return None;
    }
    Some(through(records, &[Ident::new("id", records.ident.span())], private))
}

/// Whether a type is plainly an id, or a collection of them, and so has no field `id`.
fn holds_ids(ty: &syn::Type) -> bool {
    const IDS: [&str; 14] =
        ["String", "Uuid", "i8", "i16", "i32", "i64", "i128", "isize", "u8", "u16", "u32", "u64", "u128", "usize"];
    const HOLDERS: [&str; 5] = ["Option", "Vec", "VecDeque", "BTreeSet", "HashSet"];
    generic_arguments(ty).is_some_and(|(name, inner)| match inner.first() {
        Some(item) => HOLDERS.iter().any(|holder| name == holder) && holds_ids(item),
        None => IDS.iter().any(|id| name == id),
    })
}
