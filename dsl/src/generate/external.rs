//! The `Extern` trait, and compile-time assertions that an `extern actor` declaration matches its Rust types.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::types::is_copy;
use super::{Generator, doc};
use crate::model::{ActorId, Field, Handler, Merge, MessageId, MessageKind, Name, Predicate, Type};
use crate::names;

impl Generator<'_> {
    /// The trait with a method for each `extern` member, and what each such command may emit.
    pub(super) fn extern_trait(&self, id: ActorId) -> TokenStream {
        let (private, actor) = (&self.private, &self.model[id]);
        let predicates = actor.predicates.iter().filter(|it| it.body.is_none()).map(|it| self.predicate_method(it));
        let methods: Vec<_> = predicates
            .chain(actor.handlers.iter().filter_map(|it| self.handler_method(id, it)))
            .chain(self.resolver_method(id))
            .collect();
        if methods.is_empty() {
            return TokenStream::new();
        }
        let state = self.path(&actor.rust);
        let permissions = actor.handlers.iter().flat_map(|handler| {
            let (state, command) = (&state, self.path(&self.model[handler.message].rust));
            let events = handler.emits.iter().map(|&event| self.path(&self.model[event].rust));
            events.map(move |event| quote!(impl #private::Emits<#state, #command> for #event {}))
        });
        let message = format!("the `extern` members of actor `{}` have no implementation", actor.name);
        let written: String = methods.iter().map(|method| format!("    {} {{ ... }}\n", method.written)).collect();
        let note = escape_braces(&format!(
            "write, with the types of `{}` and `ensue` in scope:\nimpl Extern for {state} {{\n{written}}}",
            self.module.iter().map(ToString::to_string).collect::<Vec<_>>().join("::")
        ));
        let (doc, methods) = (
            doc("", || format!("The parts of `{}` that are written in Rust.", actor.name)),
            methods.iter().map(|method| &method.tokens),
        );
        quote! {
            #doc
            #[diagnostic::on_unimplemented(message = #message, note = #note)]
            pub trait Extern { #(#methods)* }

            #(#permissions)*
        }
    }

    fn predicate_method(&self, predicate: &Predicate) -> Method {
        let name = names::snake(&predicate.name.text);
        let parameters = predicate.parameters.iter().map(|Field { ident, ty, .. }| {
            let rust = self.ty(ty);
            match ty {
                Type::String => quote!(#ident: &::core::primitive::str),
                Type::List(item) => {
                    let item = self.ty(item);
                    quote!(#ident: &[#item])
                }
                _ if is_copy(ty) => quote!(#ident: #rust),
                _ => quote!(#ident: &#rust),
            }
        });
        let signature = quote!(fn #name(&self #(, #parameters)*) -> ::core::primitive::bool);
        let doc = doc(&predicate.doc, || format!("Decides predicate `{}`.", predicate.name));
        Method { written: pretty(&signature), tokens: quote!(#doc #signature;) }
    }

    fn resolver_method(&self, id: ActorId) -> Option<Method> {
        let (runtime, actor, name) = (&self.runtime, &self.model[id], names::snake(Merge::METHOD));
        let state = self.path(&actor.rust);
        let signature = quote!(fn #name(&self, branches: &[#runtime::Branch<#state>]) -> #state);
        let doc =
            doc("", || "Makes one state of what replicas wrote apart. `self` is the state where they parted.".into());
        (actor.merge == Some(Merge::Extern))
            .then(|| Method { written: pretty(&signature), tokens: quote!(#doc #signature;) })
    }

    fn handler_method(&self, id: ActorId, handler: &Handler) -> Option<Method> {
        let (runtime, external, message) = (&self.runtime, handler.external.as_ref()?, &self.model[handler.message]);
        let (name, ty, state) = (&external.method, self.path(&message.rust), self.path(&self.model[id].rust));
        let doc = doc(&message.doc, || format!("Handles `{}`.", self.model.topic(handler.message)));
        let (head, output) = if handler.message.kind == MessageKind::Command {
            let dependencies = handler
                .dependencies
                .iter()
                .map(|(name, ty)| (names::snake(&name.text), self.path(ty)))
                .map(|(name, ty)| quote!(#name: &#ty));
            let decision = quote!(#runtime::Decision<'_, #state, #ty>);
            (
                quote!(fn #name(&self, command: &#ty, decision: &mut #decision #(, #dependencies)*)),
                quote!(::core::result::Result<(), #runtime::Stop<Rejection>>),
            )
        } else {
            (quote!(fn #name(&mut self, event: &#ty)), quote!(::core::result::Result<(), #runtime::Fault>))
        };
        Some(if external.is_async {
            let tokens = quote!(#doc #head -> impl ::core::future::Future<Output = #output> + ::core::marker::Send;);
            Method { written: pretty(&quote!(async #head -> #output)), tokens }
        } else {
            Method { written: pretty(&quote!(#head -> #output)), tokens: quote!(#doc #head -> #output;) }
        })
    }

    pub(super) fn call_extern_predicate(&self, predicate: &Predicate, parameters: &[Ident]) -> TokenStream {
        let name = names::snake(&predicate.name.text);
        let arguments = predicate
            .parameters
            .iter()
            .zip(parameters)
            .map(|(field, name)| if is_copy(&field.ty) { quote!(*#name) } else { quote!(#name) });
        quote!(<Self as Extern>::#name(self, #(#arguments),*))
    }

    /// The body of `run` or `apply` for an `extern` handler.
    pub(super) fn call_extern(&self, handler: &Handler) -> Option<TokenStream> {
        let (private, external) = (&self.private, handler.external.as_ref()?);
        let name = &external.method;
        if handler.message.kind == MessageKind::Event {
            return Some(quote!(<Self as Extern>::#name(self, message)));
        }
        let types = handler.dependencies.iter().map(|(_, ty)| self.path(ty));
        let values: Vec<_> =
            (0..handler.dependencies.len()).map(|index| quote::format_ident!("dependency{index}")).collect();
        let wait = external.is_async.then(|| quote!(.await));
        Some(quote! {
            #(let #values = context.dependency::<#types>()?;)*
            <Self as Extern>::#name(self, message, &mut #private::decision(context), #(&*#values),*) #wait
        })
    }

    /// Makes rustc compare an `extern actor` with the Rust types that it names.
    pub(super) fn restatement(&self, id: ActorId) -> TokenStream {
        let (private, actor) = (&self.private, &self.model[id]);
        let state = self.path(&actor.rust);
        let name = self.same_name(&quote!(<#state as #private::State>::NAME), &actor.name, &state);
        let messages = self.model.commands_and_events(id);
        messages.map(|message| self.restated_message(message, &state)).chain([name]).collect()
    }

    fn restated_message(&self, id: MessageId, state: &TokenStream) -> TokenStream {
        let (runtime, private, message) = (&self.runtime, &self.private, &self.model[id]);
        let (ty, topic) = (self.path(&message.rust), self.model.topic(id));
        let fields = message.fields.iter().map(|field| {
            let (ident, shown) = (&field.ident, escape_braces(&self.model.show(&field.ty)));
            let error =
                format!("`{topic}` is restated with `{}: {shown}`, but in Rust that field is `{{Self}}`", field.name);
            self.same_type(&self.ty(&field.ty), &quote!(&message.#ident), &field.name, &error)
        });
        let marker = |ty: TokenStream| quote!(::core::marker::PhantomData<#ty>);
        let witness = |ty: TokenStream| quote!(&::core::marker::PhantomData::<#ty>);
        let error = format!("the Rust type of `{topic}` belongs to another actor");
        let owner = self.same_type(
            &marker(state.clone()),
            &witness(quote!(<#ty as #private::Message>::Actor)),
            &message.name,
            &error,
        );
        let shared = (id.kind == MessageKind::Command && message.shared).then(|| {
            let error = format!("several actors take `{topic}`, so it must be declared as shared in Rust too");
            self.same_type(
                &marker(quote!(#runtime::Outcomes)),
                &witness(quote!(<#ty as #runtime::Command>::Reply)),
                &message.name,
                &error,
            )
        });
        let name = self.same_name(&quote!(<#ty as #private::Message>::NAME), &message.name, &ty);
        quote!(const _: fn(&#ty) = |message| { #owner #shared #(#fields)* }; #name)
    }

    /// A block that compiles only if `value` is a reference to a `ty`.
    fn same_type(&self, ty: &TokenStream, value: &TokenStream, at: &Name, error: &str) -> TokenStream {
        let message = format!("{}: {error}", escape_braces(&self.describe(at)));
        quote!({
            #[diagnostic::on_unimplemented(message = #message)]
            trait __Restated {}
            impl __Restated for #ty {}
            fn restated(_: &impl __Restated) {}
            restated(#value);
        })
    }

    fn same_name(&self, actual: &TokenStream, name: &Name, ty: &TokenStream) -> TokenStream {
        let (private, text) = (&self.private, &name.text);
        let message = format!("{}: the name that `{}` has in Rust is not `{text}`", self.describe(name), pretty(ty));
        quote!(
            const _: () = ::core::assert!(#private::same_name(#actual, #text), "{}", #message);
        )
    }

    fn describe(&self, name: &Name) -> String {
        name.location.span().map(|span| self.sources.describe(span)).unwrap_or_default()
    }
}

struct Method {
    /// Its declaration in the trait.
    tokens: TokenStream,
    /// Its signature as a user would write it.
    written: String,
}

fn escape_braces(text: &str) -> String {
    text.replace('{', "{{").replace('}', "}}")
}

/// Prints a signature or a type with each path cut to its last segment, and spaced as rustfmt would.
fn pretty(tokens: &TokenStream) -> String {
    use proc_macro2::{Delimiter, Spacing, TokenTree};

    let (mut text, mut word, mut in_separator) = (String::new(), String::new(), false);
    for tree in tokens.clone() {
        let piece = match tree {
            TokenTree::Ident(keyword) if keyword == "fn" || keyword == "async" || keyword == "mut" => {
                format!("{keyword} ")
            }
            TokenTree::Ident(name) => {
                word = name.to_string();
                continue;
            }
            TokenTree::Punct(mark) if mark.as_char() == ':' && (in_separator || mark.spacing() == Spacing::Joint) => {
                in_separator = !in_separator;
                word.clear();
                continue;
            }
            TokenTree::Punct(mark) => match mark.as_char() {
                '-' => " -".to_owned(),
                spaced @ (',' | ':') => format!("{spaced} "),
                '>' if text.ends_with('-') => "> ".to_owned(),
                other => other.to_string(),
            },
            TokenTree::Group(group) if group.delimiter() == Delimiter::Bracket => {
                format!("[{}]", pretty(&group.stream()))
            }
            TokenTree::Group(group) => format!("({})", pretty(&group.stream())),
            TokenTree::Literal(literal) => literal.to_string(),
        };
        text = text + &std::mem::take(&mut word) + &piece;
    }
    text + &word
}
