//! `#[resolver]`: the method that merges the concurrent writes of replicas.

use proc_macro2::TokenStream;
use quote::quote_spanned;

use super::methods::{Argument, Method, Role};
use crate::Report;
use crate::tokens::at;

/// A statement for `Actor::wire`, if the block has a resolver. Only rustc can see whether the struct names a policy too.
pub(super) fn wire(
    methods: &[Method],
    actor: &TokenStream,
    assertions: &mut TokenStream,
    report: &mut Report,
) -> Option<TokenStream> {
    let mut resolvers = methods.iter().filter(|method| matches!(method.role, Role::Resolver));
    let (method, second) = (resolvers.next()?, resolvers.next());
    let (ident, span) = (&method.ident, at(method.ident.span()));
    if let Some(second) = second {
        report.error("duplicate_name", second.ident.span(), format!("`{ident}` is this actor's resolver already"));
    }
    let takes_branches = matches!(method.parameters.as_slice(), [only] if only.argument == Argument::Field);
    if method.receiver.is_none() || !takes_branches {
        report
            .error("misplaced", ident.span(), "a resolver takes the state at the meet and the branches")
            .help(format!("write `fn {ident}(&self, branches: &[ensue::Branch<Self>]) -> Self`"));
        return None;
    }
    assertions.extend(quote_spanned! {span=>
        const _: () = ::core::assert!(
            !<#actor>::__HAS_MERGE_POLICY,
            "an actor has one merge policy; remove this resolver, or `merge` from the struct"
        );
    });
    method.is_callable("a resolver", false, false, report).then(|| quote_spanned!(span=> table.resolver(Self::#ident);))
}
