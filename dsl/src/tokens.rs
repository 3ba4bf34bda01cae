//! Helpers for Rust tokens and types, which the derives and the generator share.

use proc_macro2::{Group, Ident, Span, TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::{Attribute, Expr, GenericArgument, Lit, Meta, PathArguments, Type};
use xxhash_rust::xxh3::xxh3_64;

use crate::model::Name;

/// A span for generated tokens. Names resolve at the macro's call site, and rustc shows errors at `user`.
pub(crate) fn at(user: Span) -> Span {
    Span::call_site().located_at(user)
}

/// The same tokens, whose errors show at `span`.
pub(crate) fn respan(code: &TokenStream, span: Span) -> TokenStream {
    let moved = code.clone().into_iter().map(|mut tree| {
        tree.set_span(tree.span().located_at(span));
        tree
    });
    moved.collect()
}

/// A hash of a field's name, for use as a const generic argument, which cannot be a string.
pub(crate) fn member_key(field: &Ident) -> u32 {
    xxh3_64(field.unraw().to_string().as_bytes()) as u32
}

pub(crate) fn name_of(ident: &Ident) -> Name {
    Name::new(ident.unraw().to_string(), ident.span())
}

/// The stored name of a type or a variant.
pub(crate) fn snake_name_of(ident: &Ident) -> Name {
    Name::new(heck::ToSnakeCase::to_snake_case(ident.unraw().to_string().as_str()), ident.span())
}

/// A type without its parentheses, or the invisible ones that `macro_rules!` adds.
pub(crate) fn ungroup(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => ungroup(&group.elem),
        Type::Paren(parenthesized) => ungroup(&parenthesized.elem),
        _ => ty,
    }
}

/// The last name of a type's path, and the types in its angle brackets.
pub(crate) fn generic_arguments(ty: &Type) -> Option<(&Ident, Vec<&Type>)> {
    let Type::Path(path) = ungroup(ty) else { return None };
    let last = path.path.segments.last()?;
    let PathArguments::AngleBracketed(brackets) = &last.arguments else { return Some((&last.ident, Vec::new())) };
    let types = brackets.args.iter().filter_map(|it| if let GenericArgument::Type(ty) = it { Some(ty) } else { None });
    Some((&last.ident, types.collect()))
}

/// The expression as a literal, if it is one.
pub(crate) fn literal(value: &Expr) -> Option<&Lit> {
    match value {
        Expr::Group(group) => literal(&group.expr),
        Expr::Lit(value) => Some(&value.lit),
        _ => None,
    }
}

pub(crate) fn doc(attributes: &[Attribute]) -> String {
    let texts = attributes.iter().filter_map(|attribute| match &attribute.meta {
        Meta::NameValue(pair) if pair.path.is_ident("doc") => match literal(&pair.value)? {
            Lit::Str(text) => Some(text.value()),
            _ => None,
        },
        _ => None,
    });
    let text = texts.collect::<Vec<_>>().join("\n");
    let lines: Vec<_> = text.lines().map(|line| line.strip_prefix(' ').unwrap_or(line)).collect();
    lines.join("\n").trim().to_owned()
}

pub(crate) fn is_punct(tree: &TokenTree, mark: char) -> bool {
    matches!(tree, TokenTree::Punct(it) if it.as_char() == mark)
}

/// Every token that is not a group, at any depth, in order.
pub(crate) fn leaves(code: impl ToTokens) -> Vec<TokenTree> {
    let open = |tree| if let TokenTree::Group(group) = tree { leaves(group.stream()) } else { vec![tree] };
    code.into_token_stream().into_iter().flat_map(open).collect()
}

/// Every identifier, with whether it comes right after a `.` or a `::`.
pub(crate) fn words(code: impl ToTokens) -> Vec<(Ident, bool)> {
    let (mut found, mut marks) = (Vec::new(), String::new());
    for tree in code.into_token_stream() {
        match tree {
            TokenTree::Punct(mark) => {
                marks.push(mark.as_char());
                continue;
            }
            TokenTree::Ident(word) => {
                found.push((word, marks.ends_with("::") || (marks.ends_with('.') && !marks.ends_with(".."))));
            }
            TokenTree::Group(group) => found.extend(words(group.stream())),
            TokenTree::Literal(_) => {}
        }
        marks.clear();
    }
    found
}

/// The tokens with `name` for every `Self`.
pub(crate) fn replace_self(code: TokenStream, name: &Ident) -> TokenStream {
    let replace = |tree: TokenTree| {
        let mut replaced: TokenTree = match &tree {
            TokenTree::Ident(word) if word == "Self" => name.clone().into(),
            TokenTree::Group(group) if words(group.stream()).iter().any(|(word, _)| word == "Self") => {
                Group::new(group.delimiter(), replace_self(group.stream(), name)).into()
            }
            _ => return tree,
        };
        replaced.set_span(tree.span());
        replaced
    };
    code.into_iter().map(replace).collect()
}

pub(crate) fn without_docs(code: TokenStream) -> TokenStream {
    let mut kept = Vec::new();
    for tree in code {
        let TokenTree::Group(group) = tree else {
            kept.push(tree);
            continue;
        };
        let is_doc = matches!(group.stream().into_iter().next(), Some(TokenTree::Ident(word)) if word == "doc");
        match kept.as_slice() {
            [before @ .., hash] if is_doc && is_punct(hash, '#') => kept.truncate(before.len()),
            [before @ .., hash, bang] if is_doc && is_punct(hash, '#') && is_punct(bang, '!') => {
                kept.truncate(before.len());
            }
            _ => kept.push(Group::new(group.delimiter(), without_docs(group.stream())).into()),
        }
    }
    kept.into_iter().collect()
}
