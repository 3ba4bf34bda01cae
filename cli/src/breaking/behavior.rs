//! Whether two bodies compute the same. Unlike a fingerprint, this sees through what `was` renames.

use std::collections::HashSet;
use std::mem::discriminant;

use ensue_dsl::model::{Actor, Expr, ExprKind, Field, Handler, Literal, Model, Name, RecordId, Statement, Type};

use super::answers_to;
use super::types::Types;

/// Each pair is the old and then the new.
pub(super) struct Behavior<'a> {
    pub(super) models: [&'a Model; 2],
    actors: [&'a Actor; 2],
    /// The new message's fields.
    payload: &'a [Field],
    /// Predicates whose bodies are still to be compared. Their chains are too long to follow by recursion.
    pending: Vec<[String; 2]>,
    predicates: HashSet<[String; 2]>,
    records: HashSet<[RecordId; 2]>,
    types: Types<'a>,
}

fn is_renamed(fields: &[Field], before: &str, after: &str) -> bool {
    Field::find(fields, after).is_some_and(|field| answers_to(&field.name, &field.was, before))
}

/// An `int` or a plain value that is now used as a `decimal` or an optional is still the same value.
fn unwrapped(value: &Expr) -> &Expr {
    match &value.kind {
        ExprKind::Some(inner) => unwrapped(inner),
        ExprKind::Call(operation, arguments) if operation.name == "widen" => arguments.first().map_or(value, unwrapped),
        _ => value,
    }
}

impl<'a> Behavior<'a> {
    pub(super) fn new(models: [&'a Model; 2], actors: [&'a Actor; 2]) -> Self {
        let (predicates, records, types) = (HashSet::new(), HashSet::new(), Types::new(models));
        Self { models, actors, payload: &[], pending: Vec::new(), predicates, records, types }
    }

    pub(super) fn same_handler(mut self, old: &Handler, new: &Handler) -> bool {
        self.payload = &self.models[1][new.message].fields;
        let same_arms = old.arms.len() == new.arms.len()
            && old.arms.iter().zip(&new.arms).all(|(old, new)| {
                old.exclusive == new.exclusive
                    && self.same_if_any(old.guard.as_ref(), new.guard.as_ref())
                    && self.same_block(&old.body, &new.body)
            });
        same_arms && old.external.is_some() == new.external.is_some() && self.same_predicates()
    }

    fn same_predicates(&mut self) -> bool {
        while let Some(names) = self.pending.pop() {
            let [old, new] =
                [0, 1].map(|side| self.actors[side].predicates.iter().find(|it| it.name.text == names[side]));
            if !self.same_if_any(old.and_then(|it| it.body.as_ref()), new.and_then(|it| it.body.as_ref())) {
                return false;
            }
        }
        true
    }

    /// Whether two paths into the state lead to the same field.
    pub(super) fn same_path(&self, old: &str, new: &str) -> bool {
        let mut fields = self.actors[1].fields.as_slice();
        old.split('.').count() == new.split('.').count()
            && old.split('.').zip(new.split('.')).all(|(before, after)| {
                let same = is_renamed(fields, before, after);
                fields = Field::find(fields, after).map_or(&[], |field| self.new_fields(&field.ty));
                same
            })
    }

    /// The fields of the record inside a new type.
    fn new_fields(&self, ty: &Type) -> &'a [Field] {
        match ty {
            Type::Record(id) => &self.models[1][*id].fields,
            _ => ty.parts().last().map_or(&[], |part| self.new_fields(part)),
        }
    }

    /// Whether two fields have the same value before anything sets them.
    pub(super) fn same_start(&mut self, before: &Field, after: &Field) -> bool {
        let [old, new] = self.models;
        match (&before.default, &after.default, &before.ty, &after.ty) {
            (Some(before), Some(after), ..) => self.same(before, after),
            (None, None, Type::Record(ours), Type::Record(theirs)) => {
                !self.records.insert([*ours, *theirs])
                    || old[*ours].fields.iter().all(|before| {
                        let after =
                            new[*theirs].fields.iter().find(|it| answers_to(&it.name, &it.was, &before.name.text));
                        after.is_none_or(|after| self.same_start(before, after))
                    })
            }
            (.., Type::Enum(_), Type::Enum(_)) => match (starting_name(old, before), starting_name(new, after)) {
                (Some(ours), Some(theirs)) => self.same_variant(&after.ty, ours, theirs),
                _ => false,
            },
            (ours, theirs, ..) => {
                let (from, to) = (&before.ty, &after.ty);
                let same_kind = discriminant(from) == discriminant(to)
                    || (from.is_number() && to.is_number())
                    || (from.item().is_some() && to.item().is_some());
                same_kind && ours.iter().chain(theirs).all(is_zero)
            }
        }
    }

    /// Whether a map's entry starts at the same value when a write into it makes it.
    fn same_entry(&mut self, old: &Expr, new: &Expr) -> bool {
        let [before, after] = [old, new].map(|entry| Field::new(Name::new("entry", entry.location), entry.ty.clone()));
        self.same_start(&before, &after)
    }

    fn same_variant(&self, new_type: &Type, before: &str, after: &str) -> bool {
        let Type::Enum(id) = new_type else { return false };
        self.models[1][*id].variants.iter().any(|it| it.name.text == after && answers_to(&it.name, &it.was, before))
    }

    fn same_block(&mut self, old: &[Statement], new: &[Statement]) -> bool {
        old.len() == new.len() && old.iter().zip(new).all(|(old, new)| self.same_statement(old, new))
    }

    fn same_statement(&mut self, old: &Statement, new: &Statement) -> bool {
        use Statement::{Mutate, Update};
        let same_form = match (old, new) {
            (Update { operation: ours, .. }, Update { operation: theirs, .. })
            | (Mutate { operation: ours, .. }, Mutate { operation: theirs, .. }) => {
                ours == theirs && rounds_alike(ours.name, old.expressions()[0], new.expressions()[0])
            }
            _ => discriminant(old) == discriminant(new),
        };
        let (before, after) = (old.blocks(), new.blocks());
        same_form
            && before.len() == after.len()
            && before.iter().zip(after).all(|(old, new)| self.same_block(old, new))
            && self.all_same(&old.expressions(), &new.expressions())
    }

    fn same_if_any(&mut self, old: Option<&Expr>, new: Option<&Expr>) -> bool {
        self.all_same(old.as_slice(), new.as_slice())
    }

    fn all_same(&mut self, old: &[&Expr], new: &[&Expr]) -> bool {
        old.len() == new.len() && old.iter().zip(new).all(|(old, new)| self.same(old, new))
    }

    fn same(&mut self, old: &Expr, new: &Expr) -> bool {
        use ExprKind as Kind;
        let (old, new) = (unwrapped(old), unwrapped(new));
        let same_form = match (&old.kind, &new.kind) {
            (Kind::Literal(Literal::Int(ours)), Kind::Literal(Literal::Decimal(theirs, 0))) => {
                i128::from(*ours) == *theirs
            }
            (Kind::Literal(ours), Kind::Literal(theirs)) => ours == theirs,
            (Kind::Variant(ours), Kind::Variant(theirs)) => self.same_variant(&new.ty, ours, theirs),
            (Kind::StateField(ours), Kind::StateField(theirs)) => is_renamed(&self.actors[1].fields, ours, theirs),
            (Kind::MessageField(ours), Kind::MessageField(theirs)) => is_renamed(self.payload, ours, theirs),
            (Kind::Field(_, ours), Kind::Field(base, theirs)) => is_renamed(self.new_fields(&base.ty), ours, theirs),
            (Kind::Record(ours), Kind::Record(theirs)) => {
                let fields = self.new_fields(&new.ty);
                ours.iter().zip(theirs).all(|(ours, theirs)| is_renamed(fields, &ours.0, &theirs.0))
                    && self.same_omissions(&old.ty, ours, fields)
            }
            (Kind::Parameter(ours), Kind::Parameter(theirs)) => ours == theirs,
            (Kind::Local(ours), Kind::Local(theirs)) => ours.slot == theirs.slot,
            (Kind::Binary(_, ours, _), Kind::Binary(_, theirs, _)) => ours == theirs,
            (Kind::Element(base, _), Kind::Element(..)) => {
                !matches!(base.ty, Type::Map(..)) || self.same_entry(old, new)
            }
            (Kind::Call(ours, before), Kind::Call(theirs, after)) => {
                let spelled_alike =
                    || before.iter().zip(after).all(|(old, new)| self.types.spell_alike(&old.ty, &new.ty));
                ours == theirs && rounds_alike(ours.name, old, new) && (ours.name != "to_string" || spelled_alike())
            }
            (Kind::Predicate(ours, _), Kind::Predicate(theirs, _)) => {
                let names = [ours.clone(), theirs.clone()];
                self.pending.extend(self.predicates.insert(names.clone()).then_some(names));
                true
            }
            (ours, theirs) => discriminant(ours) == discriminant(theirs),
        };
        same_form && self.types.behave_alike(&old.ty, &new.ty, false) && self.all_same(&old.children(), &new.children())
    }

    /// Whether the fields that a record's literal leaves out get the same defaults.
    fn same_omissions(&mut self, old_type: &Type, given: &[(String, Expr)], new: &[Field]) -> bool {
        let Type::Record(id) = old_type else { return false };
        let mut omitted =
            self.models[0][*id].fields.iter().filter(|it| given.iter().all(|(name, _)| *name != it.name.text));
        omitted.all(|before| {
            let after = new.iter().find(|it| answers_to(&it.name, &it.was, &before.name.text));
            after.is_none_or(|after| self.same_start(before, after))
        })
    }
}

/// Dividing `int`s drops the fraction, which other numbers keep.
fn rounds_alike(operation: &str, old: &Expr, new: &Expr) -> bool {
    operation != "divide" || (old.ty == Type::Int) == (new.ty == Type::Int)
}

/// The value that a field of an enum starts at, unless it is computed.
fn starting_name<'a>(model: &'a Model, field: &'a Field) -> Option<&'a str> {
    match (field.default.as_ref().map(|default| &default.kind), &field.ty) {
        (Some(ExprKind::Variant(name)), _) => Some(name),
        (None, Type::Enum(id)) => model[*id].names().next(),
        _ => None,
    }
}

/// Whether a default only spells out what its type starts at.
fn is_zero(value: &Expr) -> bool {
    match &value.kind {
        ExprKind::None | ExprKind::Literal(Literal::Bool(false) | Literal::Int(0) | Literal::Decimal(0, 0)) => true,
        ExprKind::Literal(Literal::Float(number)) => *number == 0.0,
        ExprKind::Literal(Literal::Text(text)) => text.is_empty(),
        ExprKind::Items(_) | ExprKind::Entries(_) => value.children().is_empty(),
        _ => false,
    }
}
