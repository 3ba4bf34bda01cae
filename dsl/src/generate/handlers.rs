//! The handlers half of an actor: `Actor`, `Handles` and `Applies`.

use std::collections::BTreeSet;

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use super::bodies::Body;
use super::expressions::predicate_method;
use super::{Generator, allow_lints};
use crate::fingerprint;
use crate::model::{ActorId, Arm, Handler, MessageKind, Predicate};

impl Generator<'_> {
    /// `Actor`, and `Handles` or `Applies` for each handler. `Actor::wire` calls the state half's `Settings::wire`.
    pub fn handler_impls(&self, id: ActorId) -> TokenStream {
        let (runtime, private, actor, allow) = (&self.runtime, &self.private, &self.model[id], allow_lints());
        let (state, event, rejection) =
            (self.path(&actor.rust), self.path(&actor.event_type), self.path(&actor.rejection_type));
        let reader = Body::new(self, false);
        let invariants = actor.invariants.iter().map(|invariant| {
            let (name, condition) = (&invariant.name.text, reader.value(&invariant.condition));
            quote!(if !#condition { return ::core::result::Result::Ok(::core::option::Option::Some(#name)); })
        });
        let predicates = actor.predicates.iter().map(|predicate| self.predicate(predicate));
        let handlers = actor.handlers.iter().map(|handler| match handler.message.kind {
            MessageKind::Command => self.handles(id, handler),
            MessageKind::Event | MessageKind::Rejection => self.applies(id, handler),
        });
        let (wiring, reach, rust_wiring) = (self.wiring(id), self.wire_reach(id), &actor.rust_wiring);
        quote! {
            #allow
            impl #runtime::Actor for #state {
                type Event = #event;
                type Rejection = #rejection;

                fn wire(table: &mut #private::Table<Self>) {
                    <Self as #private::Settings>::wire(table);
                    #wiring
                    #reach
                    #rust_wiring
                }

                fn broken_invariant(
                    &self,
                ) -> ::core::result::Result<::core::option::Option<&'static ::core::primitive::str>, #private::Fault> {
                    #(#invariants)*
                    ::core::result::Result::Ok(::core::option::Option::None)
                }
            }

            #allow
            impl #state { #(#predicates)* }

            #(#allow #handlers)*
        }
    }

    fn wiring(&self, id: ActorId) -> TokenStream {
        let (model, actor) = (self.model, &self.model[id]);
        let (fingerprint, definitions) =
            (fingerprint::handlers(model, id), self.wire_definitions(&[], &model[id].events));
        let handlers = actor.handlers.iter().map(|handler| {
            let message = self.path(&model[handler.message].rust);
            let dependencies = handler.dependencies.iter().map(|(_, ty)| self.path(ty));
            let register = match handler.message.kind {
                MessageKind::Command => quote!(command),
                MessageKind::Event if handler.message.actor == id => quote!(event),
                MessageKind::Event | MessageKind::Rejection => quote!(source_event),
            };
            quote!(table.#register::<#message>(); #(table.dependency::<#dependencies>();)*)
        });
        let targets = actor.handlers.iter().flat_map(Handler::emitted).map(|event| event.actor);
        let required: BTreeSet<_> =
            targets.chain(actor.recipients.iter().copied()).filter(|&other| other != id).collect();
        let required = required.into_iter().map(|other| self.path(&model[other].rust));
        let transitions = actor.transitions.iter().map(|transition| {
            let (event, to) = (model.topic(transition.event), &transition.to);
            let from = transition.from.as_ref().map_or(quote!(None), |from| quote!(Some(#from)));
            quote!(table.transition(::core::option::Option::#from, #event, #to);)
        });
        quote!(table.fingerprint(#fingerprint); #definitions #(#handlers)* #(table.requires::<#required>();)* #(#transitions)*)
    }

    fn predicate(&self, predicate: &Predicate) -> TokenStream {
        let (private, method) = (&self.private, predicate_method(&predicate.name.text));
        let names: Vec<_> = (0..predicate.parameters.len()).map(|index| format_ident!("parameter{index}")).collect();
        let types = predicate.parameters.iter().map(|parameter| self.ty(&parameter.ty));
        let value = match &predicate.body {
            Some(body) => Body::new(self, false).value(body),
            None => self.call_extern_predicate(predicate, &names),
        };
        quote! {
            fn #method(
                &self,
                #(#names: &#types),*
            ) -> ::core::result::Result<::core::primitive::bool, #private::Fault> {
                ::core::result::Result::Ok(#value)
            }
        }
    }

    fn handles(&self, id: ActorId, handler: &Handler) -> TokenStream {
        let (runtime, private, body) = (&self.runtime, &self.private, Body::new(self, false));
        let (state, command) = (self.path(&self.model[id].rust), self.path(&self.model[handler.message].rust));
        let (select, run) = if let Some(call) = self.call_extern(handler) {
            (quote!(1), call)
        } else {
            let (numbers, bodies) = (0u32.., handler.arms.iter().map(|arm| body.block(&arm.body)));
            let arms = numbers.zip(bodies).map(|(number, block)| quote!(#number => { #block }));
            (select(&body, &handler.arms), quote!(match arm { #(#arms)* _ => {} } ::core::result::Result::Ok(())))
        };
        quote! {
            impl #private::Handles<#command> for #state {
                fn select(
                    &self,
                    message: &#command,
                    context: &#private::Context,
                ) -> ::core::result::Result<#private::Arms, #private::Fault> {
                    ::core::result::Result::Ok(#select)
                }

                async fn run(
                    &self,
                    arm: ::core::primitive::u32,
                    message: &#command,
                    context: &mut #private::Context,
                ) -> ::core::result::Result<(), #private::Stop<<Self as #runtime::Actor>::Rejection>> {
                    #run
                }
            }
        }
    }

    fn applies(&self, id: ActorId, handler: &Handler) -> TokenStream {
        let (private, body) = (&self.private, Body::new(self, true));
        let (state, event) = (self.path(&self.model[id].rust), self.path(&self.model[handler.message].rust));
        let apply = self.call_extern(handler).unwrap_or_else(|| {
            let effects = match handler.arms.as_slice() {
                [] => TokenStream::new(),
                [only @ Arm { guard: None, .. }] => body.block(&only.body),
                arms => {
                    let (select, bits) = (select(&body, arms), (0..arms.len()).map(|index| 1u64 << index));
                    let blocks = arms.iter().map(|arm| body.block(&arm.body));
                    quote!(let arms = #select; #(if arms & #bits != 0 { #blocks })*)
                }
            };
            quote!(#effects ::core::result::Result::Ok(()))
        });
        quote! {
            impl #private::Applies<#event> for #state {
                fn apply(&mut self, message: &#event) -> ::core::result::Result<(), #private::Fault> {
                    #apply
                }
            }
        }
    }
}

/// An expression for the set of arms whose guards pass, up to the first exclusive one.
fn select(body: &Body<'_>, arms: &[Arm]) -> TokenStream {
    let tests = arms.iter().enumerate().map(|(index, arm)| {
        let (bit, guard) = (1u64 << index, arm.guard.as_ref().map_or(quote!(true), |guard| body.value(guard)));
        if arm.exclusive {
            quote!(if #guard { break 'select arms | #bit; })
        } else {
            quote!(if #guard { arms |= #bit; })
        }
    });
    quote!('select: { let mut arms = 0u64; #(#tests)* arms })
}
