//! Which fields a block's event handlers may change, as far as their tokens show. The runtime learns from this whether
//! an actor may be renamed.

use std::collections::BTreeSet;

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use quote::quote;
use syn::ReceiverKind;
use syn::ext::IdentExt;

use super::methods::{Method, Role};
use crate::model::MessageKind;
use crate::tokens::is_punct;

/// A statement for `Actor::wire`.
pub(super) fn wire(methods: &[Method]) -> TokenStream {
    let is_event = |method: &&Method| matches!(method.role, Role::Arm { kind: MessageKind::Event, .. });
    let mut search = Search { methods, entered: BTreeSet::new(), fields: BTreeSet::new() };
    if methods.iter().filter(is_event).all(|method| search.enter(method)) {
        let fields = search.fields;
        quote!(table.may_change(&[#(#fields),*]);)
    } else {
        quote!(table.may_rename();)
    }
}

/// Its methods return false if `self` is used other than to reach a field or to call a method of the block.
struct Search<'a> {
    methods: &'a [Method],
    entered: BTreeSet<String>,
    fields: BTreeSet<String>,
}

impl Search<'_> {
    fn enter(&mut self, method: &Method) -> bool {
        let only_reads =
            method.receiver.as_ref().is_none_or(|it| matches!(it.kind, ReceiverKind::Reference(_, _, None)));
        let body = method.code.clone().into_iter().last();
        only_reads || !self.entered.insert(method.ident.to_string()) || self.scan(body.into_iter().collect())
    }

    fn scan(&mut self, code: TokenStream) -> bool {
        let trees: Vec<TokenTree> = code.into_iter().collect();
        trees.iter().enumerate().all(|(place, tree)| match tree {
            TokenTree::Group(group) => self.scan(group.stream()),
            TokenTree::Ident(word) if word == "self" => self.follow(&trees[place + 1..]),
            _ => true,
        })
    }

    fn follow(&mut self, after_self: &[TokenTree]) -> bool {
        let [dot, TokenTree::Ident(member), rest @ ..] = after_self else { return false };
        let is_call = match rest.first() {
            Some(TokenTree::Group(group)) => group.delimiter() == Delimiter::Parenthesis,
            next => next.is_some_and(|next| is_punct(next, ':')),
        };
        if !is_call {
            self.fields.insert(member.unraw().to_string());
            return is_punct(dot, '.');
        }
        let called = self.methods.iter().find(|method| method.ident == *member);
        is_punct(dot, '.') && called.is_some_and(|method| self.enter(method))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Report;

    fn wired(items: TokenStream) -> String {
        let mut block: syn::ItemImpl = syn::parse_quote!(impl Account { #items });
        let read = |item: &mut syn::ImplItem| match item {
            syn::ImplItem::Fn(function) => Some(Method::read(function, &mut Report::default())),
            _ => None,
        };
        wire(&block.items.iter_mut().filter_map(read).collect::<Vec<_>>()).to_string()
    }

    #[test]
    fn fields_are_followed_through_the_blocks_own_methods() {
        let wired = wired(quote! {
            #[command] fn pay(&self) -> Paid { audit(self); Paid { id: self.id } }
            #[event] fn paid(&mut self) { if self.is_open() { self.book(); } assert!(self.r#type.is_some()); }
            fn is_open(&self) -> bool { check(self) }
            fn book(&mut self) { self.balance += 1; self.book() }
            fn unused(&mut self) { self.id.clear() }
        });
        assert_eq!(wired, quote!(table.may_change(&["balance", "type"]);).to_string());
    }

    #[test]
    fn a_state_that_gets_out_of_sight_may_be_renamed() {
        for body in [
            quote!(*self = Self::default()),
            quote!(reset(self)),
            quote!(self.elsewhere()),
            quote!(self.elsewhere::<u8>()),
            quote!(let Self { id, .. } = self; id.clear()),
            quote!(change!(self, id)),
        ] {
            assert_eq!(wired(quote!(#[event] fn paid(&mut self) { #body })), quote!(table.may_rename();).to_string());
        }
    }
}
