//! Reads the options inside an attribute, such as `#[actor(namespace = "ledger", snapshot_on_read)]`.

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::spanned::Spanned;
use syn::{Attribute, Expr, Lit, Meta, Token};

use crate::diagnostic::quoted;
use crate::model::Name;
use crate::tokens::{literal, name_of};
use crate::{Report, limits};

const REPEATABLE: [&str; 3] = ["was", "searchable", "aggregate_from"];

pub(super) enum Given {
    Flag,
    Value(Box<Expr>),
    List(TokenStream),
}

/// The options that were understood. The others have been reported.
#[derive(Default)]
pub(super) struct Options(Vec<(Ident, Given)>);

/// What is between an attribute's parentheses.
pub(super) fn arguments(attribute: &Attribute, report: &mut Report) -> TokenStream {
    match &attribute.meta {
        Meta::Path(_) => TokenStream::new(),
        Meta::List(list) => list.tokens.clone(),
        Meta::NameValue(pair) => {
            report.error("syntax", pair.eq_token.span, "expected options in parentheses");
            TokenStream::new()
        }
    }
}

/// Splits `Vehicle, by = field` into the type and the options. `example` shows the right form.
pub(super) fn leading_type(
    input: TokenStream,
    keyword: &Ident,
    example: &str,
    report: &mut Report,
) -> Option<(syn::Path, TokenStream)> {
    let split = |input: ParseStream<'_>| {
        let path = input.parse()?;
        if !input.is_empty() {
            input.parse::<Token![,]>()?;
        }
        Ok((path, input.parse()?))
    };
    let split = split.parse2(input).ok();
    if split.is_none() {
        report
            .error("syntax", keyword.span(), format!("`{keyword}` names a type first"))
            .help(format!("write `{example}`"));
    }
    split
}

impl Options {
    /// Reads every attribute called `name`. Each of `forms` is `key`, `key = …` or `key(…)`.
    pub(super) fn of(attributes: &[Attribute], name: &str, forms: &[&str], report: &mut Report) -> Self {
        let mut options = Self::default();
        for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident(name)) {
            options.extend(arguments(attribute, report), forms, report);
        }
        options
    }

    pub(super) fn read(input: TokenStream, forms: &[&str], report: &mut Report) -> Self {
        let mut options = Self::default();
        options.extend(input, forms, report);
        options
    }

    fn extend(&mut self, input: TokenStream, forms: &[&str], report: &mut Report) {
        let each = |input: ParseStream<'_>| {
            while !input.is_empty() {
                let key = Ident::parse_any(input).map_err(|_| input.error("expected the name of an option"))?;
                let given = if input.parse::<Option<Token![=]>>()?.is_some() {
                    Given::Value(input.parse()?)
                } else if input.peek(syn::token::Paren)
                    && let TokenTree::Group(group) = input.parse()?
                {
                    Given::List(group.stream())
                } else {
                    Given::Flag
                };
                self.add(key, given, forms, report);
                if !input.is_empty() {
                    input.parse::<Token![,]>()?;
                }
            }
            Ok(())
        };
        if let Err(error) = each.parse2(input) {
            report.error("syntax", error.span(), error.to_string());
        }
    }

    fn add(&mut self, key: Ident, given: Given, forms: &[&str], report: &mut Report) {
        fn key_of(form: &str) -> &str {
            form.split([' ', '(']).next().unwrap_or(form)
        }
        let text = key.to_string();
        let form = match given {
            Given::Flag => text.clone(),
            Given::Value(_) => format!("{key} = …"),
            Given::List(_) => format!("{key}(…)"),
        };
        let right: Vec<_> = forms.iter().filter(|form| key_of(form) == text).collect();
        if right.is_empty() {
            report
                .error("unknown_name", key.span(), format!("there is no option `{key}` here"))
                .suggest(&text, forms.iter().map(|form| key_of(form)));
        } else if !forms.contains(&form.as_str()) {
            report.error("syntax", key.span(), format!("expected {}", quoted(right, "or")));
        } else if self.key(&text).is_some() && !REPEATABLE.contains(&text.as_str()) {
            report.error("duplicate_name", key.span(), format!("`{key}` is given twice"));
        } else {
            self.0.push((key, given));
        }
    }

    pub(super) fn all<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a (Ident, Given)> {
        self.0.iter().filter(move |(given, _)| given == key)
    }

    /// The option's name as written, when it is given.
    pub(super) fn key<'a>(&'a self, key: &'a str) -> Option<&'a Ident> {
        self.all(key).next().map(|(key, _)| key)
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.key(key).is_some()
    }

    fn values<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a Expr> {
        self.all(key).filter_map(|(_, given)| if let Given::Value(value) = given { Some(&**value) } else { None })
    }

    pub(super) fn value<'a>(&'a self, key: &'a str) -> Option<&'a Expr> {
        self.values(key).next()
    }

    /// Stored names, each written as a word or as a string.
    pub(super) fn names(&self, key: &str, report: &mut Report) -> Vec<Name> {
        self.values(key).filter_map(|value| name(value, report)).collect()
    }

    pub(super) fn name(&self, key: &str, report: &mut Report) -> Option<Name> {
        self.names(key, report).pop()
    }

    pub(super) fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)], report: &mut Report) -> Option<T> {
        crate::check::settings::choose(key, &self.name(key, report)?, choices, report)
    }

    pub(super) fn count(&self, key: &str, report: &mut Report) -> Option<u32> {
        self.converted(key, &format!("a whole number from 1 to {}", u32::MAX), report, |value| match literal(value)? {
            Lit::Int(number) => number.base10_parse().ok().filter(|&count| count > 0),
            _ => None,
        })
    }

    pub(super) fn boolean(&self, key: &str, report: &mut Report) -> Option<bool> {
        self.converted(key, "`true` or `false`", report, |value| match literal(value)? {
            Lit::Bool(flag) => Some(flag.value),
            _ => None,
        })
    }

    pub(super) fn path(&self, key: &str, report: &mut Report) -> Option<syn::Path> {
        self.converted(key, "the name of a type", report, |value| syn::parse2(value.to_token_stream()).ok())
    }

    fn converted<T>(
        &self,
        key: &str,
        expected: &str,
        report: &mut Report,
        convert: impl Fn(&Expr) -> Option<T>,
    ) -> Option<T> {
        let value = self.value(key)?;
        let converted = convert(value);
        if converted.is_none() {
            report.error("invalid_literal", value.span(), format!("expected {expected}"));
        }
        converted
    }
}

fn name(value: &Expr, report: &mut Report) -> Option<Name> {
    let is_name = |text: &str| {
        text.len() <= limits::NAME_LENGTH
            && crate::names::is_spellable(text)
            && text.chars().all(|it| it.is_ascii_alphanumeric() || it == '_' || it == '-')
    };
    let name = match literal(value) {
        Some(Lit::Str(text)) => is_name(&text.value()).then(|| Name::new(text.value(), text.span())),
        _ => syn::parse2(value.to_token_stream()).ok().as_ref().map(name_of),
    };
    if name.is_none() {
        report.error("invalid_name", value.span(), "this cannot be a name").help(format!(
            "a name starts with a letter, and has at most {} ASCII letters, digits, `_` and `-`",
            limits::NAME_LENGTH
        ));
    }
    name
}
