//! `#[derive(Value)]` and `#[derive(Rejection)]`: the types that states, messages and refusals are made of.

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::{Data, DataEnum, DeriveInput, Fields, Visibility};

use super::options::Options;
use super::{fields, finish, refuse_generics, with_parsed};
use crate::generate::{Case, Generator};
use crate::model::{Enum, Field, Model, Record, RustPath, Variant};
use crate::tokens::{doc, name_of, snake_name_of};
use crate::{Report, Sources, check};

/// Expands `#[derive(Value)]`. `runtime` is the path of the `ensue` crate.
pub fn value(item: TokenStream, runtime: &TokenStream) -> TokenStream {
    expand(item, "value", runtime, |input, generator, report| match &input.data {
        Data::Struct(data) => match &data.fields {
            Fields::Unnamed(parts) => {
                parts.unnamed.iter().for_each(|part| drop(Options::of(&part.attrs, "value", &[], report)));
                generator.derived_tuple(input, parts)
            }
            named => {
                let written = |visibility: &Visibility| visibility.to_token_stream().to_string();
                let is_open = |field: &&syn::Field| {
                    matches!((&field.vis, &input.vis), (Visibility::Public(_), _) | (_, Visibility::Inherited))
                        || written(&field.vis) == written(&input.vis)
                };
                let open: Vec<_> = named.iter().filter(is_open).filter_map(|field| field.ident.as_ref()).collect();
                generator.derived_record(input, &record(input, named, report), &open)
            }
        },
        Data::Enum(data) => generator.derived_enum(input, &cases(input, data, "value", report)),
        Data::Union(data) => {
            report.error("misplaced", data.union_token.span, "a value is a struct or an enum");
            TokenStream::new()
        }
    })
}

/// Expands `#[derive(Rejection)]`. `runtime` is the path of the `ensue` crate.
pub fn rejection(item: TokenStream, runtime: &TokenStream) -> TokenStream {
    expand(item, "rejection", runtime, |input, generator, report| {
        if let Data::Enum(data) = &input.data {
            return generator.derived_rejection(input, &cases(input, data, "rejection", report));
        }
        report
            .error("misplaced", input.ident.span(), "a rejection is an enum")
            .help("give it a variant for each reason to refuse a command");
        TokenStream::new()
    })
}

fn expand(
    item: TokenStream,
    attribute: &str,
    runtime: &TokenStream,
    generate: impl FnOnce(&DeriveInput, &Generator<'_>, &mut Report) -> TokenStream,
) -> TokenStream {
    with_parsed(item, |input| {
        let (model, sources, mut report) = (Model::default(), Sources::default(), Report::default());
        Options::of(&input.attrs, attribute, &[], &mut report);
        if refuse_generics(&input.generics, &format!("a {attribute}"), &mut report) {
            return finish(report, TokenStream::new());
        }
        let code = generate(input, &Generator::new(&model, &sources, runtime.clone()), &mut report);
        finish(report, code)
    })
}

fn record(input: &DeriveInput, written: &Fields, report: &mut Report) -> Record {
    Record {
        name: name_of(&input.ident),
        doc: doc(&input.attrs),
        rust: RustPath::Verbatim(input.ident.to_token_stream()),
        fields: named_fields(written, "value", report),
        depth: 1,
        holds_float: false,
    }
}

fn named_fields(written: &Fields, attribute: &str, report: &mut Report) -> Vec<Field> {
    let lower = |field: &syn::Field| {
        let options =
            Options::of(&field.attrs, attribute, if field.ident.is_some() { fields::FORMS } else { &[] }, report);
        Some(fields::lower(field.ident.as_ref()?, field.ty.to_token_stream(), &field.attrs, &options, report))
    };
    let fields: Vec<_> = written.iter().filter_map(lower).collect();
    check::check_fields(&fields, report);
    fields
}

fn cases<'a>(input: &DeriveInput, data: &'a DataEnum, attribute: &str, report: &mut Report) -> Vec<Case<'a>> {
    let lower = |written: &'a syn::Variant| {
        let options = Options::of(&written.attrs, attribute, &["name = …", "was = …"], report);
        let name = options.name("name", report).unwrap_or_else(|| snake_name_of(&written.ident));
        let variant = Variant { name, doc: doc(&written.attrs), was: options.names("was", report) };
        Case { variant, written, fields: named_fields(&written.fields, attribute, report) }
    };
    let cases: Vec<_> = data.variants.iter().map(lower).collect();
    let variants = cases.iter().map(|case| case.variant.clone()).collect();
    let rust = RustPath::Verbatim(input.ident.to_token_stream());
    check::check_variants(&Enum { name: name_of(&input.ident), doc: String::new(), rust, variants }, report);
    cases
}
