//! Lowers `when = …`. Its `!`, `&&` and `||` become the model's own, so that the checks can find unreachable arms.

use proc_macro2::{Ident, TokenStream};
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{BinOp, Lit, UnOp};

use super::calls::Scope;
use super::methods::{Argument, Method, Role};
use crate::Report;
use crate::model::{Expr, ExprKind, Literal, Type};
use crate::syntax::Operator;
use crate::tokens::{at, name_of, words};

impl<'a> Scope<'a> {
    pub(super) fn guard(&mut self, guard: &syn::Expr, arm: &Method, report: &mut Report) -> Expr {
        let mut lower = |inner| Box::new(self.guard(inner, arm, report));
        let kind = match guard {
            syn::Expr::Group(syn::ExprGroup { expr, .. }) | syn::Expr::Paren(syn::ExprParen { expr, .. }) => {
                return *lower(expr);
            }
            syn::Expr::Unary(syn::ExprUnary { op: UnOp::Not(_), expr, .. }) => ExprKind::Not(lower(expr)),
            syn::Expr::Binary(syn::ExprBinary { left, op: op @ (BinOp::And(_) | BinOp::Or(_)), right, .. }) => {
                let operator = if matches!(op, BinOp::And(_)) { Operator::And } else { Operator::Or };
                ExprKind::Binary(lower(left), operator, lower(right))
            }
            syn::Expr::Lit(syn::ExprLit { lit: Lit::Bool(flag), .. }) => ExprKind::Literal(Literal::Bool(flag.value)),
            _ => match self.condition(guard, arm, report) {
                Some(code) => ExprKind::Rust(quote!({ let passes: ::core::primitive::bool = #code; passes })),
                None => return Expr::new(ExprKind::Literal(Literal::Bool(false)), Type::Error, guard.span()),
            },
        };
        Expr::new(kind, Type::Bool, guard.span())
    }

    fn condition(&mut self, guard: &syn::Expr, arm: &Method, report: &mut Report) -> Option<TokenStream> {
        let private = self.private;
        if let syn::Expr::Lit(syn::ExprLit { lit: Lit::Str(state), .. }) = guard {
            self.states.push(state.clone());
            return Some(quote_spanned!(at(state.span())=> #private::Named::name(&self.state) == #state));
        }
        let own =
            || arm.parameters.iter().filter(|it| it.argument == Argument::Field).filter_map(|it| it.ident.clone());
        let fields = self.fields.clone().unwrap_or_else(|| own().collect());
        let is_field = |word: &Ident| fields.iter().any(|field| field.unraw() == word.unraw());
        if let syn::Expr::Path(path) = guard
            && let Some(word) = path.path.get_ident()
            && (!is_field(word) || self.predicates().any(|method| method.ident == *word))
        {
            return self.predicate(word, report);
        }
        let mut used: Vec<_> = words(guard).into_iter().filter(|(word, member)| !member && is_field(word)).collect();
        used.sort();
        used.dedup();
        let used: Vec<_> = used.into_iter().map(|(word, _)| word).collect();
        Some(quote!({ let (#(#used,)*) = (#(::core::clone::Clone::clone(&message.#used),)*); #guard }))
    }

    fn predicates(&self) -> impl Iterator<Item = &'a Method> + use<'a> {
        self.methods.iter().filter(|method| !matches!(method.role, Role::Arm { .. }))
    }

    fn predicate(&mut self, word: &Ident, report: &mut Report) -> Option<TokenStream> {
        let Some(method) = self.predicates().find(|it| it.ident == *word) else {
            let name = name_of(word);
            report
                .error("unknown_name", name.location, format!("this block has no predicate `{name}`"))
                .help(format!(
                    "a state is written `\"{name}\"`, and a field of `{}` is written `self.{name}`",
                    self.actor
                ))
                .suggest(&name.text, self.predicates().map(|it| name_of(&it.ident).text));
            return None;
        };
        let is_callable = method.is_callable("a predicate", false, false, report);
        self.call(method, word.span(), report).filter(|_| is_callable)
    }
}
