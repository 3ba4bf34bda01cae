//! Types, records, enums and lists of fields.

use super::{Lowerer, Scope, former_names};
use crate::model::{Enum, EnumId, Expr, ExprKind, Field, Record, RecordId, RustPath, Type, Variant};
use crate::syntax::{self, Name, TypeKind};
use crate::{Span, graph, limits, names};

/// What other languages call the built-in types.
const FOREIGN_NAMES: &[(&str, &[&str])] = &[
    ("int", &["i32", "i64", "u32", "u64", "usize", "integer", "long", "number"]),
    ("float", &["f32", "f64", "double"]),
    ("string", &["str", "text"]),
    ("bool", &["boolean"]),
    ("decimal", &["money"]),
    ("timestamp", &["datetime", "time", "instant"]),
];

impl<'a> Lowerer<'a> {
    pub(super) fn declare_record(&mut self, namespace: &str, record: &'a syntax::Record) -> &'a syntax::Record {
        let rust = self.declare_type(namespace, &record.name, Type::Record(RecordId(self.model.records.len())));
        let (name, doc) = ((&record.name).into(), record.doc.clone());
        self.model.records.push(Record { name, doc, rust, fields: Vec::new(), depth: 0, holds_float: false });
        record
    }

    pub(super) fn declare_enum(&mut self, namespace: &str, declared: &'a syntax::Enum) {
        let rust = self.declare_type(namespace, &declared.name, Type::Enum(EnumId(self.model.enums.len())));
        if declared.variants.is_empty() {
            self.report.error(
                "invalid_type",
                declared.name.span,
                format!("enum `{}` has no values", declared.name.text),
            );
        }
        let variants = variants(&declared.variants);
        self.model.enums.push(Enum { name: (&declared.name).into(), doc: declared.doc.clone(), rust, variants });
    }

    fn declare_type(&mut self, namespace: &str, name: &'a Name, ty: Type) -> RustPath {
        if Type::built_in(&name.text).is_some() {
            self.report.error("duplicate_name", name.span, format!("`{}` is a built-in type", name.text));
        }
        self.types.entry(&name.text).or_insert((ty, name.span));
        RustPath::Local(vec![names::snake(namespace), names::camel(&name.text)])
    }

    /// Defines each record after those that it holds, so a reference to an undefined record means a cycle.
    pub(super) fn define_records(&mut self, records: &[&syntax::Record]) {
        let held = |record: &&syntax::Record| {
            let mut found = Vec::new();
            record.fields.iter().filter_map(|field| field.ty.as_ref()).for_each(|ty| self.records_in(ty, &mut found));
            found
        };
        for index in graph::dependencies_first(&records.iter().map(held).collect::<Vec<_>>()) {
            let fields = self.fields(&records[index].fields, false);
            let depth = fields.iter().map(|field| self.model.depth(&field.ty)).max().unwrap_or(0) + 1;
            let holds_float = fields.iter().any(|field| self.model.holds_float(&field.ty));
            let record = &mut self.model[RecordId(index)];
            (record.fields, record.depth, record.holds_float) = (fields, depth, holds_float);
        }
    }

    fn records_in(&self, ty: &syntax::Type, found: &mut Vec<usize>) {
        match &ty.kind {
            TypeKind::Named(name) => {
                if let Some((Type::Record(id), _)) = self.types.get(name.text.as_str()) {
                    found.push(id.0);
                }
            }
            TypeKind::Optional(inner) | TypeKind::List(inner) | TypeKind::Set(inner) => self.records_in(inner, found),
            TypeKind::Map(key, value) => [key, value].into_iter().for_each(|part| self.records_in(part, found)),
        }
    }

    pub(super) fn fields(&mut self, fields: &[syntax::Field], may_index: bool) -> Vec<Field> {
        fields.iter().map(|field| self.field(field, may_index)).collect()
    }

    pub(super) fn field(&mut self, field: &syntax::Field, may_index: bool) -> Field {
        let name = &field.name;
        let ty = field.ty.as_ref().map(|ty| self.resolve(ty)).unwrap_or_else(|| {
            self.report
                .error("invalid_type", name.span, format!("`{}` has no type", name.text))
                .help(format!("write it like `{}: string`", name.text));
            Type::Error
        });
        if let Some(word) = field.indexed.filter(|_| !may_index) {
            self.report
                .error("misplaced", word, "only an event's field can be `indexed`")
                .help("to find actors by a field, list it in `searchableBy`");
        }
        let default = field.default.as_ref().map(|value| self.constant(value, &ty));
        let indexed = may_index && field.indexed.is_some();
        Field { doc: field.doc.clone(), default, was: former_names(&field.was), indexed, ..Field::new(name.into(), ty) }
    }

    fn constant(&mut self, value: &syntax::Expr, ty: &Type) -> Expr {
        let bare = Scope { actor: self.scope.actor, ..Scope::default() };
        let outer = std::mem::replace(&mut self.scope, bare);
        let constant = self.typed(value, ty);
        self.scope = outer;
        let computed = constant.flatten().find(|part| {
            use ExprKind::{Entries, Error, Items, Literal, None, Record, Some, Variant};
            !matches!(part.kind, Literal(_) | Variant(_) | None | Some(_) | Items(_) | Entries(_) | Record(_) | Error)
        });
        if let Some(part) = computed {
            self.report
                .error("not_constant", part.location, "a default must be a constant")
                .help("write the result out");
        }
        constant
    }

    pub(super) fn resolve(&mut self, ty: &syntax::Type) -> Type {
        let resolved = match &ty.kind {
            TypeKind::Named(name) => self.type_named(name),
            TypeKind::Optional(inner) => self.resolve(inner).optional(),
            TypeKind::List(item) => Type::List(Box::new(self.resolve(item))),
            TypeKind::Set(item) => Type::Set(Box::new(self.resolve(item))),
            TypeKind::Map(key, value) => Type::Map(Box::new(self.resolve(key)), Box::new(self.resolve(value))),
        };
        self.well_formed(resolved, ty.span)
    }

    /// Checks the outermost layer of a type whose parts have been checked.
    pub(super) fn well_formed(&mut self, ty: Type, span: Span) -> Type {
        match &ty {
            _ if ty.is_error() => {}
            _ if self.model.depth(&ty) > limits::TYPE_DEPTH => {
                self.report.error(
                    "limit",
                    span,
                    format!("values of this type nest more than {} deep", limits::TYPE_DEPTH),
                );
            }
            Type::Set(item) if self.model.holds_float(item) => {
                self.report
                    .error(
                        "invalid_type",
                        span,
                        format!("a set cannot hold `{}`, as floats have no total order", self.show(item)),
                    )
                    .help("use a list, or `decimal` in place of `float`");
            }
            Type::Map(key, _)
                if !matches!(
                    **key,
                    Type::String | Type::Int | Type::Uuid | Type::Date | Type::Timestamp | Type::Enum(_)
                ) =>
            {
                self.report
                    .error("invalid_type", span, format!("a map cannot have keys of type `{}`", self.show(key)))
                    .help("a key is a `string`, an `int`, a `uuid`, a `date`, a `timestamp` or an enum");
            }
            _ => return ty,
        }
        Type::Error
    }

    fn type_named(&mut self, name: &Name) -> Type {
        let text = name.text.as_str();
        let states = self.scope.actor.and_then(|actor| self.model[actor].states).filter(|_| text == "state");
        match Type::built_in(text).or(states.map(Type::Enum)).or_else(|| self.declared_type(name)) {
            Some(Type::Record(id)) if self.model[id].depth == 0 => {
                self.report
                    .error("recursive_record", name.span, format!("record `{text}` contains itself"))
                    .help("keep the parts in a list or a map, and refer to them by id");
                return Type::Error;
            }
            Some(ty) => return ty,
            None => {}
        }
        let error = self.report.error("unknown_type", name.span, format!("unknown type `{text}`"));
        if let Some((ours, _)) = FOREIGN_NAMES.iter().find(|(_, theirs)| theirs.contains(&text.to_lowercase().as_str()))
        {
            error.replace_with(*ours);
        } else if self.actors.contains_key(text) {
            error.help(format!("`{text}` is an actor; hold its id, in a field such as `{text}_id: string`"));
        } else {
            error.suggest(text, Type::BUILT_IN.iter().map(|(known, _)| *known).chain(self.types.keys().copied()));
        }
        Type::Error
    }

    /// The record or enum called `name`.
    pub(super) fn declared_type(&mut self, name: &Name) -> Option<Type> {
        let (ty, declaration) = self.types.get(name.text.as_str())?.clone();
        self.refer_across_files(name, declaration);
        Some(ty)
    }
}

pub(super) fn variants(variants: &[syntax::Variant]) -> Vec<Variant> {
    let lower = |variant: &syntax::Variant| Variant {
        name: (&variant.name).into(),
        doc: variant.doc.clone(),
        was: former_names(&variant.was),
    };
    variants.iter().map(lower).collect()
}
