//! Calls a method with its arguments mapped by name.

use proc_macro2::{Ident, Span, TokenStream};
use quote::quote_spanned;
use syn::Type;
use syn::ext::IdentExt;
use syn::spanned::Spanned;

use super::methods::{Argument, Method, Parameter};
use crate::Report;
use crate::model::{MessageKind, Name, RustPath};
use crate::tokens::{at, name_of, ungroup};

/// The message that one handler's methods and guards take their arguments from.
pub(super) struct Scope<'a> {
    pub(super) kind: MessageKind,
    pub(super) name: String,
    /// `None` when its struct is written elsewhere, so that rustc checks the names.
    pub(super) fields: Option<Vec<Ident>>,
    pub(super) methods: &'a [Method],
    pub(super) actor: &'a TokenStream,
    pub(super) private: &'a TokenStream,
    /// The dependencies that the calls so far need.
    pub(super) dependencies: Vec<(Name, RustPath)>,
    /// The states that the guards so far name.
    pub(super) states: Vec<syn::LitStr>,
}

impl Scope<'_> {
    /// `None` after an error.
    pub(super) fn call(&mut self, method: &Method, span: Span, report: &mut Report) -> Option<TokenStream> {
        let arguments: Vec<_> = method.parameters.iter().map(|it| self.argument(it, report)).collect();
        let (ident, arguments) = (&method.ident, arguments.into_iter().collect::<Option<Vec<_>>>()?);
        let receiver = method.receiver.as_ref().map(|_| quote_spanned!(at(span)=> self,));
        Some(quote_spanned!(at(span)=> Self::#ident(#receiver #(#arguments),*)))
    }

    fn argument(&mut self, parameter: &Parameter, report: &mut Report) -> Option<TokenStream> {
        let span = at(parameter.ty.span());
        if let Type::Reference(syn::TypeReference { mutability: Some(keyword), .. }) = ungroup(&parameter.ty) {
            report
                .error("misplaced", keyword.span, "an argument cannot be changed")
                .help("take it by value or with `&`");
            return None;
        }
        let place = match parameter.argument {
            Argument::Field => {
                let field = self.field(parameter, report)?;
                quote_spanned!(span=> message.#field)
            }
            Argument::Message => quote_spanned!(span=> *message),
            Argument::Now | Argument::Dependency if self.kind == MessageKind::Event => {
                let what = if parameter.argument == Argument::Now { "read the clock" } else { "take a dependency" };
                report
                    .error(
                        "impure_event",
                        parameter.span,
                        format!("what handles the event `{}` cannot {what}", self.name),
                    )
                    .help("a replay must give the same state; let the command put the value in the event");
                return None;
            }
            Argument::Now => quote_spanned!(span=> context.now()),
            Argument::Dependency => self.dependency(parameter, report)?,
        };
        Some(match parameter.referent() {
            Some(_) => quote_spanned!(span=> &#place),
            None => {
                // With the variable, rustc reports a mismatch as one between `T` and `U`, not between `&T` and `&U`.
                quote_spanned!(span=> { let value = ::core::clone::Clone::clone(&#place); value })
            }
        })
    }

    fn field<'p>(&self, parameter: &'p Parameter, report: &mut Report) -> Option<&'p Ident> {
        let Some(ident) = &parameter.ident else {
            report
                .error("syntax", parameter.span, "this parameter has no name to find its field by")
                .help("give it the field's name; a leading `_` is ignored");
            return None;
        };
        match &self.fields {
            Some(fields) if fields.iter().all(|field| field.unraw() != ident.unraw()) => {
                let name = name_of(ident);
                report
                    .unknown_field(name.location, &self.name, &name.text)
                    .help("the arm that is named after a message, or else its first arm, declares its fields")
                    .suggest(&name.text, fields.iter().map(|it| name_of(it).text));
                None
            }
            _ => Some(ident),
        }
    }

    fn dependency(&mut self, parameter: &Parameter, report: &mut Report) -> Option<TokenStream> {
        if matches!(parameter.referent().unwrap_or(&parameter.ty), Type::TraitObject(_) | Type::ImplTrait(_)) {
            report
                .error("invalid_type", parameter.ty.span(), "a dependency is found by its exact type")
                .help("give the builder an `Arc<dyn Trait>`, and take `&Arc<dyn Trait>`");
            return None;
        }
        let ty = parameter.owned();
        self.dependencies.push((Name::new("dependency", parameter.span), RustPath::Verbatim(ty.clone())));
        Some(quote_spanned!(at(parameter.ty.span())=> *context.dependency::<#ty>()?))
    }
}
