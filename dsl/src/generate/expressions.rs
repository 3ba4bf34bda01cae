//! Expressions. Each comes out as a single operand, so that it can stand anywhere without regard to precedence.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::Generator;
use super::bodies::Body;
use super::types::is_copy;
use crate::model::{Expr, ExprKind, Literal, Local, Operation, Type};
use crate::syntax::Operator;
use crate::{Location, names};

/// A variable's Rust name. The slot as a suffix avoids clashes with keywords and with all other variables.
pub(super) fn local(variable: &Local) -> Ident {
    format_ident!(
        "{}_{}",
        if variable.name.is_empty() { "present" } else { &variable.name }.to_lowercase(),
        variable.slot
    )
}

pub(super) fn predicate_method(name: &str) -> Ident {
    format_ident!("predicate_{}", names::snake(name))
}

impl Generator<'_> {
    pub(super) fn constant(&self, value: &Expr) -> TokenStream {
        Body { generator: self, state: TokenStream::new(), mutates: false }.value(value)
    }

    fn literal(&self, literal: &Literal) -> TokenStream {
        let (runtime, private) = (&self.runtime, &self.private);
        match literal {
            Literal::Bool(value) => quote!(#value),
            Literal::Int(value) if *value < 0 => quote!((#value)),
            Literal::Int(value) => quote!(#value),
            Literal::Float(value) => quote!((#value)),
            Literal::Decimal(digits, scale) => quote!(#private::ops::decimal(#digits, #scale)),
            Literal::Text(text) => quote!(#private::ops::text(#text)),
            Literal::Timestamp(time) => {
                let (seconds, nanoseconds) = (time.as_second(), time.subsec_nanosecond());
                quote!(#runtime::Timestamp::constant(#seconds, #nanoseconds))
            }
            Literal::Date(date) => {
                let (year, month, day) = (date.year(), date.month(), date.day());
                quote!(#runtime::Date::constant(#year, #month, #day))
            }
            Literal::Duration(duration) => {
                let (seconds, nanoseconds) = (duration.as_secs(), duration.subsec_nanos());
                quote!(#runtime::SignedDuration::new(#seconds, #nanoseconds))
            }
            Literal::Uuid(id) => quote!(#runtime::Uuid::from_u128(#id)),
        }
    }
}

impl Body<'_> {
    /// An owned value.
    pub(super) fn value(&self, value: &Expr) -> TokenStream {
        use ExprKind::{Field, Local, MessageField, Parameter, StateField};

        let place = self.place(value);
        let borrowed = matches!(value.kind, StateField(_) | MessageField(_) | Parameter(_) | Local(_) | Field(..));
        if borrowed && !is_copy(&value.ty) { quote!(::core::clone::Clone::clone(&#place)) } else { place }
    }

    /// An expression to borrow or compare. Unlike [`Self::value`], it does not clone a field or a variable.
    pub(super) fn place(&self, value: &Expr) -> TokenStream {
        let (generator, state) = (self.generator, &self.state);
        let ty = || generator.ty(&value.ty);
        match &value.kind {
            ExprKind::Literal(literal) => generator.literal(literal),
            ExprKind::Variant(name) => {
                let (ty, variant) = (ty(), names::camel(name));
                quote!(#ty::#variant)
            }
            ExprKind::None => {
                let ty = ty();
                quote!((<#ty>::None))
            }
            ExprKind::Some(inner) => {
                let inner = self.value(inner);
                quote!(::core::option::Option::Some(#inner))
            }
            ExprKind::Items(items) => collect(&ty(), items.iter().map(|item| self.value(item))),
            ExprKind::Entries(entries) => {
                let pairs = entries.iter().map(|(key, value)| (self.value(key), self.value(value)));
                collect(&ty(), pairs.map(|(key, value)| quote!((#key, #value))))
            }
            ExprKind::Record(fields) => self.record(&value.ty, fields),
            ExprKind::StateField(name) => member(state, name),
            ExprKind::MessageField(name) => member(&quote!(message), name),
            ExprKind::Field(base, name) => member(&self.place(base), name),
            ExprKind::Parameter(index) => dereference(&format_ident!("parameter{index}")),
            ExprKind::Local(variable) if variable.owned => quote::ToTokens::into_token_stream(local(variable)),
            ExprKind::Local(variable) => dereference(&local(variable)),
            ExprKind::Not(inner) => {
                let inner = self.value(inner);
                quote!((!#inner))
            }
            ExprKind::Binary(left, operator, right) => self.binary(left, *operator, right),
            ExprKind::Call(operation, arguments) => {
                let takes_function = arguments.iter().any(|argument| matches!(argument.kind, ExprKind::Lambda(..)));
                self.call(
                    *operation,
                    arguments.iter().map(|argument| self.argument(argument)).collect(),
                    takes_function,
                    value.location,
                )
            }
            ExprKind::Lambda(variable, body) => {
                let (name, body) = (local(variable), self.value(body));
                quote!(|#name| ::core::result::Result::Ok(#body))
            }
            ExprKind::Predicate(name, arguments) => {
                let (method, arguments) =
                    (predicate_method(name), arguments.iter().map(|argument| self.argument(argument)));
                quote!(#state.#method(#(#arguments),*)?)
            }
            ExprKind::If(binding, parts) => self.choice(binding.as_ref(), parts),
            ExprKind::Now => quote!(context.now()),
            ExprKind::Rust(code) => quote!((#code)),
            ExprKind::Element(..) | ExprKind::Error => {
                quote!(::core::compile_error!("the model has not passed its checks"))
            }
        }
    }

    fn argument(&self, argument: &Expr) -> TokenStream {
        let place = self.place(argument);
        if matches!(argument.kind, ExprKind::Lambda(..)) { place } else { quote!(&#place) }
    }

    pub(super) fn call(
        &self,
        operation: Operation,
        mut arguments: Vec<TokenStream>,
        takes_function: bool,
        at: Location,
    ) -> TokenStream {
        let (private, function) = (&self.generator.private, format_ident!("{}", operation.name));
        arguments.extend(operation.checked.then(|| self.generator.position(at)));
        let propagate = (operation.checked || takes_function).then(|| quote!(?));
        quote!(#private::ops::#function(#(#arguments),*) #propagate)
    }

    fn record(&self, ty: &Type, fields: &[(String, Expr)]) -> TokenStream {
        let complete = matches!(ty, Type::Record(id) if self.generator.model[*id].fields.len() == fields.len());
        let (path, rest) = (self.generator.ty(ty), (!complete).then(|| self.generator.zero(ty)).into_iter());
        let (names, values) =
            (fields.iter().map(|(name, _)| names::snake(name)), fields.iter().map(|(_, value)| self.value(value)));
        quote!((#path { #(#names: #values,)* #(..#rest)* }))
    }

    fn binary(&self, left: &Expr, operator: Operator, right: &Expr) -> TokenStream {
        let left = self.place(left);
        let right = match &right.kind {
            ExprKind::Literal(Literal::Text(text)) if matches!(operator, Operator::Equal | Operator::NotEqual) => {
                quote!(#text)
            }
            _ => self.place(right),
        };
        // Rust spells the logical operators and the comparisons as the language does.
        let operator: TokenStream = operator.symbol().parse().unwrap_or_default();
        quote!((#left #operator #right))
    }

    fn choice(&self, binding: Option<&Local>, [condition, then, otherwise]: &[Expr; 3]) -> TokenStream {
        let (condition, then, otherwise) = (self.place(condition), self.value(then), self.value(otherwise));
        match binding.map(local) {
            Some(name) => {
                quote!((if let ::core::option::Option::Some(#name) = &#condition { #then } else { #otherwise }))
            }
            None => quote!((if #condition { #then } else { #otherwise })),
        }
    }
}

fn member(base: &TokenStream, name: &str) -> TokenStream {
    let field = names::snake(name);
    quote!(#base.#field)
}

fn dereference(name: &Ident) -> TokenStream {
    quote!((*#name))
}

fn collect(ty: &TokenStream, items: impl Iterator<Item = TokenStream>) -> TokenStream {
    quote!((<#ty as ::core::convert::From<[_; _]>>::from([#(#items),*])))
}
