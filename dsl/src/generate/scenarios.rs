//! Scenarios as `#[test]`s that drive `ensue::testing`.

use std::collections::HashSet;

use proc_macro2::TokenStream;
use quote::quote;

use super::bodies::Body;
use super::{Generator, allow_lints};
use crate::model::{ActorId, Expr, Scenario, Step};
use crate::names;

impl Generator<'_> {
    pub(super) fn scenarios(&self, id: ActorId) -> TokenStream {
        let (private, inner) = (&self.private, self.inside(&names::snake("scenarios")));
        let mut taken = HashSet::new();
        let tests: Vec<_> = (self.model.scenarios.iter().filter(|scenario| scenario.actor == id))
            .map(|scenario| {
                let words =
                    scenario.title.text.replace('\'', "").replace(|letter: char| !letter.is_ascii_alphanumeric(), " ");
                let stem = if words.starts_with(char::is_alphabetic) { words } else { format!("scenario {words}") };
                let mut name = names::snake(&stem);
                while !taken.insert(name.to_string()) {
                    name = quote::format_ident!("{}_{}", name, taken.len());
                }
                let steps = inner.scenario(scenario);
                quote! {
                    #[::core::prelude::v1::test]
                    fn #name() -> ::core::result::Result<(), #private::Fault> {
                        #steps
                        ::core::result::Result::Ok(())
                    }
                }
            })
            .collect();
        let allow = allow_lints();
        if tests.is_empty() { TokenStream::new() } else { quote!(#[cfg(test)] #allow mod scenarios { #(#tests)* }) }
    }

    fn scenario(&self, scenario: &Scenario) -> TokenStream {
        let (runtime, private, state) = (&self.runtime, &self.private, self.path(&self.model[scenario.actor].rust));
        let body = Body { generator: self, state: quote!(scenario.state()), mutates: false };
        let id = |id: &Expr| {
            let id = body.place(id);
            quote!(#private::ops::id(&#id))
        };
        let start = scenario.id.as_ref().map(id).map_or(quote!(new()), |id| quote!(with_id(#id)));
        let steps = scenario.steps.iter().enumerate().map(|(index, (location, step))| {
            let call = match step {
                Step::At(time) => method(quote!(at), [body.value(time)]),
                Step::Given(event, None) => method(quote!(given), [body.construct(event)]),
                Step::Given(event, Some(from)) => method(quote!(given_from), [id(from), body.construct(event)]),
                Step::When(command) => {
                    let has_then = scenario.steps.get(index + 1).is_some_and(|(_, next)| is_then(next));
                    let (command, accepted) = (body.construct(command), (!has_then).then(|| quote!(.then_accepted())));
                    quote!(.when(#command) #accepted)
                }
                Step::Emitted(events) => {
                    let events = events.iter().map(|(event, to)| match (body.construct(event), to.as_ref().map(id)) {
                        (event, Some(to)) => quote!(#runtime::testing::to(#to, #event)),
                        (event, None) => quote!(#runtime::testing::Expected::own(#event)),
                    });
                    quote!(.then_emitted::<::std::vec::Vec<#runtime::testing::Expected>>(::std::vec![#(#events),*]))
                }
                Step::Rejected(reason) if reason.fields.is_empty() => {
                    let code = &self.model[reason.message].name.text;
                    quote!(.then_rejected_as(#code))
                }
                Step::Rejected(reason) => method(quote!(then_rejected), [body.construct(reason)]),
                Step::Failed(text) => quote!(.then_failed(#text)),
                Step::Unhandled => quote!(.then_unhandled()),
                Step::Expect(condition) => {
                    let (holds, text) =
                        (body.value(condition), location.span().map_or("", |span| self.sources.text(span)));
                    let position = self.position(*location);
                    return quote!(let scenario = scenario.written_at(#position); scenario.expect(#holds, #text););
                }
            };
            let position = self.position(*location);
            quote!(let scenario = scenario.written_at(#position) #call;)
        });
        quote!(let scenario = #runtime::testing::Scenario::<#state>::#start; #(#steps)*)
    }
}

/// Whether a step states the outcome of the `when` before it.
fn is_then(step: &Step) -> bool {
    match step {
        Step::Emitted(_) | Step::Rejected(_) | Step::Failed(_) | Step::Unhandled => true,
        Step::At(_) | Step::Given(..) | Step::When(_) | Step::Expect(_) => false,
    }
}

fn method<const N: usize>(name: TokenStream, arguments: [TokenStream; N]) -> TokenStream {
    quote!(.#name(#(#arguments),*))
}
