//! Statements.
//!
//! Whatever a statement reads is computed into a variable before anything is borrowed to be changed, so that no body
//! can fail the borrow checker.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::Generator;
use super::expressions::local;
use crate::model::{Construct, Expr, ExprKind, Field, MessageKind, Operation, PathStep, Statement, Target, Type};
use crate::names;

/// Translates the statements and expressions of one body.
pub(super) struct Body<'a> {
    pub(super) generator: &'a Generator<'a>,
    /// What Rust calls the state.
    pub(super) state: TokenStream,
    /// Whether the body may change the state.
    pub(super) mutates: bool,
}

impl<'a> Body<'a> {
    pub(super) fn new(generator: &'a Generator<'a>, mutates: bool) -> Self {
        Self { generator, state: quote!(self), mutates }
    }

    pub(super) fn block(&self, statements: &[Statement]) -> TokenStream {
        statements.iter().map(|statement| self.statement(statement)).collect()
    }

    fn statement(&self, statement: &Statement) -> TokenStream {
        let private = &self.generator.private;
        match statement {
            Statement::Let { local: variable, value } => {
                let (name, ty, value) = (local(variable), self.generator.ty(&value.ty), self.value(value));
                quote!(let mut #name: #ty = #value;)
            }
            Statement::Assign { place, value } => {
                let (value, (keys, place)) = (self.value(value), self.writable(place));
                quote!({ let value = #value; #(#keys)* #place = value; })
            }
            Statement::Update { place, operation, value, location } => {
                let (value, (keys, place)) = (self.value(value), self.writable(place));
                let result = self.call(*operation, vec![quote!(&*place), quote!(&value)], false, *location);
                quote!({ let value = #value; #(#keys)* let place = &mut #place; *place = #result; })
            }
            Statement::Mutate { place, operation, arguments } => self.mutation(place, *operation, arguments.first()),
            Statement::If { binding, condition, then, otherwise } => {
                let test = match binding.as_ref().map(local) {
                    Some(name) => {
                        let optional = self.stable_reference(condition);
                        quote!(let ::core::option::Option::Some(#name) = #optional)
                    }
                    None => self.value(condition),
                };
                let (then, otherwise) =
                    (self.block(then), (!otherwise.is_empty()).then(|| self.block(otherwise)).into_iter());
                quote!(if #test { #then } #(else { #otherwise })*)
            }
            Statement::For { locals, over, body } => {
                let (names, over, body) = (locals.iter().map(local), self.stable_reference(over), self.block(body));
                quote!(for (#(#names),*) in #over { #body })
            }
            Statement::Emit { event, target } => self.emit(event, target),
            Statement::Reject(reason) => {
                let reason = self.construct(reason);
                quote!(return ::core::result::Result::Err(#private::Stop::Reject(#reason));)
            }
            Statement::Rust(code) => code.clone(),
        }
    }

    /// A reference for `for` or `if let`. It refers to a copy if the nested statements could change the original.
    fn stable_reference(&self, value: &Expr) -> TokenStream {
        let may_change = match &value.root().kind {
            ExprKind::StateField(_) => self.mutates,
            ExprKind::Local(variable) => variable.owned,
            _ => false,
        };
        let value = if may_change { self.value(value) } else { self.place(value) };
        quote!(&#value)
    }

    fn mutation(&self, place: &Expr, operation: Operation, argument: Option<&Expr>) -> TokenStream {
        let (private, function) = (&self.generator.private, format_ident!("{}", operation.name));
        let (keys, target) = self.writable(place);
        match argument.map(|argument| (&argument.kind, self.value(argument))) {
            None => quote!({ #(#keys)* #private::ops::#function(&mut #target); }),
            // The lambda may read the collection that is being changed, so it runs over a copy.
            Some((ExprKind::Lambda(..), test)) => quote!({
                #(#keys)*
                let value = ::core::clone::Clone::clone(&#target);
                let value = #private::ops::#function(&value, #test)?;
                #target = value;
            }),
            Some((_, value)) => {
                quote!({ let value = #value; #(#keys)* #private::ops::#function(&mut #target, value); })
            }
        }
    }

    /// The statements that compute a place's keys, and then the place.
    fn writable(&self, place: &Expr) -> (Vec<TokenStream>, TokenStream) {
        let private = &self.generator.private;
        match &place.kind {
            ExprKind::Field(base, name) => {
                let ((keys, base), field) = (self.writable(base), names::snake(name));
                (keys, quote!(#base.#field))
            }
            ExprKind::Element(collection, key) => {
                let (mut keys, base) = self.writable(collection);
                let (name, key): (Ident, _) = (format_ident!("key{}", keys.len()), self.value(key));
                keys.push(quote!(let #name = #key;));
                if matches!(collection.ty, Type::Map(..)) {
                    let zero = self.generator.zero(&place.ty);
                    return (keys, quote!((*#private::ops::entry(&mut #base, &#name, || #zero))));
                }
                let position = self.generator.position(place.location);
                (keys, quote!((*#private::ops::item(&mut #base, #name, #position)?)))
            }
            _ => (Vec::new(), self.place(place)),
        }
    }

    fn emit(&self, event: &Construct, target: &Target) -> TokenStream {
        let (private, event) = (&self.generator.private, self.construct(event));
        let follow = |root: &TokenStream, steps: &[PathStep]| {
            let fields =
                steps.iter().filter_map(|step| if let PathStep::Field(field) = step { Some(field) } else { None });
            quote!(#root #(.#fields)*)
        };
        let id = match target {
            Target::Own => return quote!({ let event = #event; context.emit(event); }),
            Target::Id(id) => self.place(id),
            Target::InEvent(path) => follow(&quote!(event), &path.steps),
            Target::InState(path) => follow(&self.state, &path.steps),
        };
        quote!({ let event = #event; let id = #private::ops::id(&#id); context.emit_to(id, event); })
    }

    /// A command, an event or a rejection as a value.
    pub(super) fn construct(&self, construct: &Construct) -> TokenStream {
        let (generator, id) = (self.generator, construct.message);
        let message = &generator.model[id];
        let path = if id.kind == MessageKind::Rejection {
            let (enumeration, variant) =
                (generator.path(&generator.model[id.actor].rejection_type), message.rust.name());
            quote!(#enumeration::#variant)
        } else {
            generator.path(&message.rust)
        };
        let mut given = construct.fields.iter().peekable();
        let fields = message.fields.iter().map(|field @ Field { ident, .. }| {
            let value = given
                .next_if(|(name, _)| *name == field.name.text)
                .map_or_else(|| generator.initial(field), |(_, value)| self.value(value));
            quote!(#ident: #value)
        });
        quote!(#path { #(#fields),* })
    }
}
