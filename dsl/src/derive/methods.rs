//! Reads the methods of a `#[handlers]` block, and takes our attributes off them.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Attribute, FnArg, ImplItemFn, Pat, PatType, ReceiverKind, ReturnType, Type, parse_quote};

use super::options::{Options, arguments, leading_type};
use super::{fields, refuse_generics};
use crate::diagnostic::nearest;
use crate::model::MessageKind;
use crate::tokens::{at, doc, name_of, ungroup, without_docs};
use crate::{Report, names};

const ROLES: [&str; 5] = ["command", "event", "on", "invariant", "resolver"];
const MARKS: [&str; 4] = ["field", "message", "now", "dependency"];

const COMMAND_FORMS: &[&str] = &["name = …", "takes = …", "when = …", "exclusive = …", "shared", "shared(…)"];
const EVENT_FORMS: &[&str] = &["name = …", "when = …", "exclusive = …", "was = …", "revision = …", "shared", "retired"];
const ON_FORMS: &[&str] = &["when = …", "exclusive = …"];

pub(super) enum Role {
    /// An arm for a message of the actor's own, or for the other actor's that `foreign` names.
    Arm {
        kind: MessageKind,
        foreign: Option<syn::Path>,
        options: Options,
    },
    Invariant,
    Resolver,
    /// Any other method, which a guard may name.
    Plain,
}

pub(super) struct Method {
    pub(super) ident: Ident,
    pub(super) doc: String,
    pub(super) role: Role,
    pub(super) receiver: Option<syn::Receiver>,
    pub(super) asyncness: Option<Span>,
    pub(super) generics: syn::Generics,
    pub(super) parameters: Vec<Parameter>,
    pub(super) output: Type,
    /// Its tokens without doc comments, for the fingerprint.
    pub(super) code: TokenStream,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Argument {
    Field,
    Message,
    Now,
    Dependency,
}

pub(super) struct Parameter {
    /// Its name without leading underscores, unless it is a pattern.
    pub(super) ident: Option<Ident>,
    pub(super) span: Span,
    pub(super) argument: Argument,
    pub(super) ty: Type,
    /// Its doc comment and our attributes.
    pub(super) attributes: Vec<Attribute>,
    pub(super) options: Options,
}

fn take(attributes: &mut Vec<Attribute>, names: &[&str]) -> Vec<Attribute> {
    attributes.extract_if(.., |attribute| names.iter().any(|name| attribute.path().is_ident(name))).collect()
}

/// Removes and reports what looks like a misspelling of one of `known`.
fn refuse_misspelt(attributes: &mut Vec<Attribute>, known: &[&str], report: &mut Report) {
    attributes.retain(|attribute| {
        let Some(name) = attribute.path().get_ident().map(name_of) else { return true };
        let Some(meant) = nearest(&name.text, known.iter().copied()) else { return true };
        report.error("unknown_name", name.location, format!("there is no attribute `{name}`")).replace_with(meant);
        false
    });
}

impl Method {
    pub(super) fn read(item: &mut ImplItemFn, report: &mut Report) -> Self {
        let marks = take(&mut item.attrs, &ROLES);
        refuse_misspelt(&mut item.attrs, &ROLES, report);
        if let Some(second) = marks.get(1) {
            report
                .error("misplaced", second.path().span(), format!("`{}` has two roles", item.sig.ident))
                .help("write a method for each; one can call the other");
        }
        let mut role = marks.first().map_or(Role::Plain, |mark| role(mark, report));
        if let Some(condition) = item.attrs.iter().find(|it| it.path().is_ident("cfg") && !marks.is_empty()) {
            report.error("misplaced", condition.path().span(), "a handler cannot be under `cfg`").help(
                "every build must read the same events; put the condition inside the method, or on the whole actor",
            );
            role = Role::Plain;
        }
        let typed = item.sig.inputs.iter_mut().filter_map(|it| if let FnArg::Typed(it) = it { Some(it) } else { None });
        let parameters: Vec<_> = typed.map(|parameter| Parameter::read(parameter, report)).collect();
        if !marks.is_empty() {
            item.attrs.push(parse_quote! {
                #[allow(
                    unused_variables,
                    clippy::needless_pass_by_value,
                    clippy::ref_option,
                    clippy::too_many_arguments,
                    clippy::unnecessary_wraps,
                    clippy::unused_self,
                    reason = "the signature declares a message"
                )]
            });
        }
        let (signature, block) = (&item.sig, &item.block);
        let marked = parameters.iter().flat_map(|parameter| &parameter.attributes);
        Self {
            ident: signature.ident.clone(),
            doc: doc(&item.attrs),
            role,
            receiver: signature.receiver().cloned(),
            asyncness: signature.asyncness.map(|keyword| keyword.span),
            generics: signature.generics.clone(),
            output: match &signature.output {
                ReturnType::Default => syn::parse_quote_spanned!(signature.ident.span()=> ()),
                ReturnType::Type(_, ty) => (**ty).clone(),
            },
            code: without_docs(quote!(#signature #(#marked)* #block)),
            parameters,
        }
    }

    /// Reports what keeps generated code from calling it as a `noun`, and says whether it can.
    pub(super) fn is_callable(&self, noun: &str, may_change: bool, may_wait: bool, report: &mut Report) -> bool {
        let mut is_callable = !refuse_generics(&self.generics, noun, report);
        let mut refuse = |span, message: String, help: &str| {
            report.error("misplaced", span, message).help(help);
            is_callable = false;
        };
        match self.receiver.as_ref().map(|receiver| (&receiver.kind, receiver.self_token.span)) {
            Some((ReceiverKind::Reference(_, _, Some(keyword)), _)) if !may_change => refuse(
                keyword.span,
                format!("{noun} cannot change the state"),
                "take `&self`; only an `#[event]` or `#[on]` method changes it",
            ),
            None | Some((ReceiverKind::Reference(..), _)) => {}
            Some((_, span)) => refuse(
                span,
                format!("{noun} borrows the state"),
                if may_change { "take `&mut self`" } else { "take `&self`" },
            ),
        }
        if let Some(span) = self.asyncness.filter(|_| !may_wait) {
            refuse(span, format!("{noun} cannot be `async`"), "wait in a command, and put what it learns in an event");
        }
        if let Some((word, _)) = crate::tokens::words(&self.output).into_iter().find(|(word, _)| word == "impl") {
            refuse(word.span(), format!("{noun} names the type that it returns"), "write the type out");
        }
        is_callable
    }
}

fn role(mark: &Attribute, report: &mut Report) -> Role {
    let (Some(keyword), input) = (mark.path().get_ident(), arguments(mark, report)) else { return Role::Plain };
    match keyword.to_string().as_str() {
        "command" => {
            let options = Options::read(input, COMMAND_FORMS, report);
            Role::Arm { kind: MessageKind::Command, foreign: options.path("takes", report), options }
        }
        "event" => {
            Role::Arm { kind: MessageKind::Event, foreign: None, options: Options::read(input, EVENT_FORMS, report) }
        }
        "on" => leading_type(input, keyword, "#[on(vehicle::Moved)]", report).map_or(Role::Plain, |(path, rest)| {
            Role::Arm { kind: MessageKind::Event, foreign: Some(path), options: Options::read(rest, ON_FORMS, report) }
        }),
        other => {
            Options::read(input, &[], report);
            if other == "resolver" { Role::Resolver } else { Role::Invariant }
        }
    }
}

impl Parameter {
    fn read(written: &mut PatType, report: &mut Report) -> Self {
        let mut attributes = take(&mut written.attrs, &MARKS);
        refuse_misspelt(&mut written.attrs, &MARKS, report);
        if let Some(second) = attributes.iter().find(|it| !it.path().is_ident(&mark_name(&attributes[0]))) {
            report.error("misplaced", second.path().span(), "a parameter gets one thing");
        }
        let argument = match attributes.first().map(mark_name).as_deref() {
            Some("message") => Argument::Message,
            Some("now") => Argument::Now,
            Some("dependency") => Argument::Dependency,
            _ => Argument::Field,
        };
        for flag in &MARKS[1..] {
            Options::of(&attributes, flag, &[], report);
        }
        let options = Options::of(&attributes, "field", fields::FORMS, report);
        attributes.extend(take(&mut written.attrs, &["doc"]));
        let ident = if let Pat::Ident(pattern) = &*written.pat { Some(field_ident(&pattern.ident)) } else { None };
        Self { ident, span: written.pat.span(), argument, ty: (*written.ty).clone(), attributes, options }
    }

    /// What it refers to, when it is a reference.
    pub(super) fn referent(&self) -> Option<&Type> {
        if let Type::Reference(reference) = ungroup(&self.ty) { Some(ungroup(&reference.elem)) } else { None }
    }

    /// The type of the value that it takes or borrows.
    pub(super) fn owned(&self) -> TokenStream {
        let span = at(self.ty.span());
        match self.referent() {
            Some(Type::Path(text)) if text.path.is_ident("str") => quote_spanned!(span=> ::std::string::String),
            Some(Type::Slice(syn::TypeSlice { elem, .. })) => quote_spanned!(span=> ::std::vec::Vec<#elem>),
            referent => referent.unwrap_or(&self.ty).to_token_stream(),
        }
    }
}

fn mark_name(attribute: &Attribute) -> String {
    attribute.path().to_token_stream().to_string()
}

/// `_amount` stands for `amount`.
fn field_ident(written: &Ident) -> Ident {
    let text = written.to_string();
    if !text.starts_with('_') || !names::is_spellable(&text) {
        return written.clone();
    }
    let mut ident = names::ident(text.trim_start_matches('_'));
    ident.set_span(written.span());
    ident
}
