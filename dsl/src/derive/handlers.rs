//! `#[handlers]`: the commands, events and invariants of an impl block.

use std::collections::HashSet;

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{ImplItem, ItemImpl, Token};

use super::calls::Scope;
use super::messages::{self, Arms};
use super::methods::{Method, Role};
use super::options::{Given, Options};
use super::{ID, finish, refuse_generics};
use crate::generate::Generator;
use crate::model::{
    Actor, ActorId, Arm, Expr, ExprKind, Handler, Invariant, MessageId, MessageKind, Model, Name, RustPath, Statement,
    Type,
};
use crate::tokens::{at, generic_arguments, name_of, respan, snake_name_of, without_docs, words};
use crate::{Report, Sources, check, limits, names, passes};

/// Expands `#[handlers(options)]` on `item`. `runtime` is the path of the `ensue` crate.
pub fn handlers(options: TokenStream, item: TokenStream, runtime: &TokenStream) -> TokenStream {
    let mut report = Report::default();
    let Ok(mut block) = syn::parse2::<ItemImpl>(item.clone()) else {
        report.error("misplaced", proc_macro2::Span::call_site(), "`#[handlers]` belongs on an actor's `impl` block");
        return finish(report, item);
    };
    let functions = block.items.iter_mut().filter_map(|it| if let ImplItem::Fn(it) = it { Some(it) } else { None });
    let methods: Vec<_> = functions.map(|function| Method::read(function, &mut report)).collect();
    let options = Options::read(options, &["rejection = …"], &mut report);
    let Some(ident) = subject(&block, &mut report) else { return finish(report, block.into_token_stream()) };

    let (actor, private) = (block.self_ty.to_token_stream(), quote!(#runtime::__private));
    let rejection = (options.path("rejection", &mut report).map(ToTokens::into_token_stream))
        .or_else(|| methods.iter().find_map(rejection_of).map(ToTokens::to_token_stream));
    let mut model = Model::default();
    model.actors.push(Actor {
        event_type: RustPath::Verbatim(format_ident!("{ident}Event", span = at(ident.span())).into_token_stream()),
        rejection_type: RustPath::Verbatim(rejection.unwrap_or_else(|| quote!(#runtime::NoRejection))),
        ..Actor::new(snake_name_of(ident), String::new(), RustPath::Verbatim(actor.clone()))
    });
    let mut lowerer =
        Lowerer { model, report, methods: &methods, actor: &actor, private: &private, assertions: TokenStream::new() };
    lowerer.lower();
    let Lowerer { mut model, mut report, assertions, .. } = lowerer;

    model[ID].rust_wiring.extend(super::changes::wire(&methods));
    model[ID].rust_effects = effects(&methods, &block);
    passes::run(&mut model);
    check::check_handlers(&model, ID, &mut report);
    if !report.has_errors() {
        warn_of_unused_events(&model[ID], &methods, &mut report);
    }
    model[ID].handlers.iter_mut().for_each(|handler| handler.arms.truncate(limits::ARMS));
    let sources = Sources::default();
    let generated = Generator::new(&model, &sources, runtime.clone()).derived_handlers(ID);
    finish(report, quote!(#block #generated #assertions))
}

/// The name of the struct that the block is for.
fn subject<'a>(block: &'a ItemImpl, report: &mut Report) -> Option<&'a Ident> {
    if refuse_generics(&block.generics, "an actor", report) {
        return None;
    }
    let named =
        generic_arguments(&block.self_ty).filter(|(_, arguments)| arguments.is_empty() && block.trait_.is_none());
    if named.is_none() {
        report.error("misplaced", block.impl_token.span, "expected `impl` and the name of an actor's struct");
    }
    named.map(|(ident, _)| ident)
}

/// The `R` of a command's `Result<_, R>` or `Result<_, Stop<R>>`.
fn rejection_of(method: &Method) -> Option<&syn::Type> {
    fn inside(ty: &syn::Type) -> Option<&syn::Type> {
        let (name, arguments) = generic_arguments(ty)?;
        let &[value, error] = arguments.as_slice() else { return None };
        match generic_arguments(error).filter(|_| name == "Result")? {
            (error, inner) if error == "Stop" && inner.len() == 1 => Some(inner[0]),
            (error, _) if error == "Fault" => inside(value),
            _ => inside(value).or(Some(error)),
        }
    }
    let is_command = matches!(method.role, Role::Arm { kind: MessageKind::Command, .. });
    inside(&method.output).filter(|_| is_command && boxed_error(method).is_none())
}

/// The `dyn` of a `Box<dyn Error>` in what a method returns.
fn boxed_error(method: &Method) -> Option<Ident> {
    let mut rest = words(&method.output).into_iter().map(|(word, _)| word);
    rest.find(|word| word == "dyn").filter(|_| rest.any(|word| word == "Error"))
}

fn warn_of_unused_events(actor: &Actor, methods: &[Method], report: &mut Report) {
    let others =
        methods.iter().filter(|it| !matches!(it.role, Role::Arm { kind: MessageKind::Event, .. } | Role::Resolver));
    let mentioned: HashSet<_> = others.flat_map(|method| words(&method.code)).map(|(word, _)| word).collect();
    for event in actor.events.iter().filter(|event| !event.retired && !event.shared) {
        if !mentioned.contains(&event.rust.name()) && !mentioned.contains(&actor.event_type.name()) {
            report
                .warning("unused_event", event.name.location, format!("event `{}` is never emitted", event.name))
                .help("write `#[event(retired)]` if it is only replayed, or `#[event(shared)]` if other code emits it");
        }
    }
}

struct Lowerer<'a> {
    model: Model,
    report: Report,
    methods: &'a [Method],
    actor: &'a TokenStream,
    private: &'a TokenStream,
    /// Constants that fail to compile on a mistake.
    assertions: TokenStream,
}

impl Lowerer<'_> {
    fn lower(&mut self) {
        let gathered = messages::gather(self.methods, &mut self.report);
        for arms in &gathered {
            let (own, plain) = (&self.model[ID], names::camel(&arms.name.text));
            let clashes =
                |it: &Arms<'_>| it.kind != arms.kind && it.is_generated() && names::camel(&it.name.text) == plain;
            let taken = plain == own.rust.name() || plain == own.event_type.name() || gathered.iter().any(clashes);
            let message = arms.declare(taken, &mut self.report);
            let owner = arms.foreign.map_or(ID, |path| self.owner_of(path));
            let message = self.model.add_message(owner, arms.kind, message);
            self.handler(message, arms);
            self.assert_relations(message, arms);
        }
        self.methods.iter().filter(|it| matches!(it.role, Role::Invariant)).for_each(|it| self.invariant(it));
        let resolver = super::resolver::wire(self.methods, self.actor, &mut self.assertions, &mut self.report);
        self.model[ID].rust_wiring.extend(resolver);
    }

    fn owner_of(&mut self, message: &syn::Path) -> ActorId {
        let (private, id) = (self.private, ActorId(self.model.actors.len()));
        let rust = RustPath::Verbatim(quote!(<#message as #private::Message>::Actor));
        let owner = Actor::new(Name::new("other", message.span()), String::new(), rust);
        self.model.actors.push(Actor { external: true, ..owner });
        id
    }

    fn handler(&mut self, message: MessageId, arms: &Arms<'_>) {
        let (private, actor, report) = (self.private, self.actor, &mut self.report);
        let fields = &self.model[message].fields;
        let is_mistyped = fields.iter().any(|field| field.ty.is_error());
        let mut scope = Scope {
            kind: arms.kind,
            name: arms.name.text.clone(),
            fields: arms.is_generated().then(|| fields.iter().map(|field| field.ident.clone()).collect()),
            methods: self.methods,
            actor,
            private,
            dependencies: Vec::new(),
            states: Vec::new(),
        };
        let mut handler = Handler::new(message, arms.name.location, Vec::new());
        for (method, options) in &arms.methods {
            let (is_command, output, span) = (arms.kind == MessageKind::Command, &method.output, method.ident.span());
            let noun = if is_command { "a command" } else { "an event handler" };
            let boxed = boxed_error(method);
            if let Some(word) = &boxed {
                report
                    .error("misplaced", word.span(), format!("{noun} cannot fail with a `dyn Error`"))
                    .help("return `Result<_, ensue::Fault>`; `?` turns an error into a `Fault`");
            }
            let is_callable =
                method.is_callable(noun, !is_command, is_command, report) && !is_mistyped && boxed.is_none();
            let body = scope.call(method, span, report).filter(|_| is_callable).map(|call| {
                if !is_command {
                    return quote!(<#output as #private::Applied>::applied(#call)?;);
                }
                self.model[ID].rust_wiring.extend(quote!(<#output as #private::Emit<Self>>::wire(table);));
                let wait = method.asyncness.map(|_| quote_spanned!(at(span)=> .await));
                quote!(let decided = #call #wait; <#output as #private::Emit<Self>>::emit(decided, context)?;)
            });
            handler.arms.push(Arm {
                location: span.into(),
                guard: options.value("when").map(|guard| scope.guard(guard, method, report)),
                exclusive: options.boolean("exclusive", report).unwrap_or(true),
                body: body.map(Statement::Rust).into_iter().collect(),
            });
        }
        self.assertions.extend(scope.states.iter().map(|state| {
            quote_spanned! {state.span()=>
                const _: () = ::core::assert!(<#actor>::__STATES.allow(#state), "{}", <#actor>::__STATES.complaint);
            }
        }));
        self.model[ID].handlers.push(Handler { dependencies: scope.dependencies, ..handler });
    }

    /// Makes rustc check that another actor's message is shared or aggregated, and each `shared(…)` actor takes it.
    fn assert_relations(&mut self, message: MessageId, arms: &Arms<'_>) {
        let (private, actor) = (self.private, self.actor);
        let mut wiring = match (arms.foreign, arms.kind) {
            (Some(path), MessageKind::Command) => quote!(#private::is_shared::<#path>();),
            (Some(path), _) => {
                let actor = respan(actor, path.span());
                quote!(#private::is_aggregated::<#path, #actor>();)
            }
            (None, _) => TokenStream::new(),
        };
        if let Some((_, Given::List(takers))) = arms.declaring().1.all("shared").next()
            && let RustPath::Verbatim(command) = &self.model[message].rust
        {
            match Punctuated::<syn::Path, Token![,]>::parse_terminated.parse2(takers.clone()) {
                Ok(takers) => wiring.extend(
                    takers.iter().map(|it| quote!(#private::is_taken::<#command, #it>(); table.requires::<#it>();)),
                ),
                Err(error) => drop(self.report.error("syntax", error.span(), "expected the actors that take it too")),
            }
        }
        self.model[ID].rust_wiring.extend(wiring);
    }

    fn invariant(&mut self, method: &Method) {
        let (ident, span) = (&method.ident, method.output.span());
        if let Some(parameter) = method.parameters.first() {
            self.report.error("misplaced", parameter.span, "an invariant takes nothing but `&self`");
        } else if method.is_callable("an invariant", false, false, &mut self.report) {
            let call = quote_spanned!(at(span)=> self.#ident());
            let code = ExprKind::Rust(quote!({ let holds: ::core::primitive::bool = #call; holds }));
            self.model[ID]
                .invariants
                .push(Invariant { name: name_of(ident), condition: Expr::new(code, Type::Bool, span) });
        }
    }
}

/// The code of the event handlers and the resolver, and of the block's plain methods and constants that they or their
/// guards name, however indirectly.
fn effects(methods: &[Method], block: &ItemImpl) -> Vec<TokenStream> {
    let (mut code, mut named) = (Vec::new(), Vec::new());
    let members = |code: &TokenStream| words(code.clone()).into_iter().filter(|(_, member)| *member);
    for method in methods {
        if let Role::Arm { kind: MessageKind::Event, options, .. } = &method.role {
            code.push(method.code.clone());
            named.extend(members(&method.code).chain(words(options.value("when"))));
        } else if let Role::Resolver = method.role {
            code.push(method.code.clone());
            named.extend(members(&method.code));
        }
    }
    let plain = methods.iter().filter(|it| !matches!(it.role, Role::Arm { .. })).map(|it| (&it.ident, it.code.clone()));
    let constants = block.items.iter().filter_map(|item| match item {
        ImplItem::Const(it) => Some((&it.ident, without_docs(it.to_token_stream()))),
        _ => None,
    });
    let mut helpers: Vec<_> = plain.chain(constants).collect();
    while let Some((word, _)) = named.pop() {
        for (_, helper) in helpers.extract_if(.., |(name, _)| **name == word) {
            named.extend(members(&helper));
            code.push(helper);
        }
    }
    code
}
