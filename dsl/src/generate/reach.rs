//! Tells the runtime which actors a handler may emit to, and whether it may change its actor's id. A cluster must keep
//! such actors in one partition, so anything that cannot be ruled out counts as possible.

use std::collections::BTreeSet;

use proc_macro2::TokenStream;
use quote::quote;

use super::Generator;
use crate::model::{Actor, ActorId, ExprKind, Handler, MessageKind, Statement};

impl Generator<'_> {
    /// Statements for `Actor::wire`. A derive adds those for its Rust code itself.
    pub(super) fn wire_reach(&self, id: ActorId) -> TokenStream {
        let actor = &self.model[id];
        let targets: BTreeSet<ActorId> = actor.handlers.iter().flat_map(targets).collect();
        let targets = targets.into_iter().map(|target| self.path(&self.model[target].rust));
        let renames = actor.handlers_of(MessageKind::Event).any(|handler| may_rename(actor, handler));
        let renames = renames.then(|| quote!(table.may_rename();));
        quote!(#(table.emits_to::<#targets>();)* #renames)
    }
}

/// An `extern` command may address any event that it declares, its own actor's too.
fn targets(handler: &Handler) -> impl Iterator<Item = ActorId> {
    handler.addressed().chain(handler.emits.iter().copied()).map(|event| event.actor)
}

fn may_rename(actor: &Actor, handler: &Handler) -> bool {
    let mut places = handler.statements().filter_map(Statement::changed_place);
    handler.external.is_some()
        || places.any(|place| matches!(&place.root().kind, ExprKind::StateField(field) if actor.is_id(field)))
}
