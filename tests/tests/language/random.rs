//! Writes random handlers. Most are well typed, and some are slightly wrong so as to probe what the checker lets by.

use ensue_dsl::builtins::{self, Method, Output, Parameter};
use ensue_dsl::model::{ActorId, Model, Type};
use fastrand::Rng;

/// How many cases a property test runs. `ENSUE_ROUNDS=10` makes that ten times as many.
pub fn rounds(usual: u64) -> u64 {
    usual * std::env::var("ENSUE_ROUNDS").map_or(1, |factor| factor.parse().unwrap())
}

const TYPES: &[&str] = &[
    "bool",
    "int",
    "float",
    "decimal",
    "string",
    "timestamp",
    "date",
    "duration",
    "uuid",
    "Color",
    "Part",
    "Gauge",
    "bool?",
    "int?",
    "decimal?",
    "string?",
    "date?",
    "Color?",
    "Part?",
    "[int]?",
    "[int]",
    "[float]",
    "[decimal]",
    "[string]",
    "[duration]",
    "[int?]",
    "[Part]",
    "[Gauge]",
    "[[int]]",
    "{int}",
    "{string}",
    "{Color}",
    "{Part}",
    "{string: int}",
    "{int: Part}",
    "{Color: [int]}",
    "{date: int?}",
    "{string: {int: Part}}",
];

/// A model whose actor has a field of each type, with `members` added.
pub fn model(members: &str) -> String {
    let fields: Vec<_> = TYPES.iter().enumerate().map(|(index, ty)| format!("f{index}: {ty}")).collect();
    format!(
        "namespace random
        enum Color {{ red, green }}
        record Part {{ name: string = \"\", sizes: [int] = [], color: Color?, made: date? }}
        record Gauge {{ level: float = 0, part: Part = Part() }}
        actor subject {{
          {}
          identifiedBy id id: string states idle, busy
          predicate fits(size: int, part: Part?) = size > 0
          shared event told(size: decimal, part: Part?, sizes: {{int}} = {{}})
          {members}
        }}",
        fields.join(" ")
    )
}

pub struct Writer {
    pub random: Rng,
    model: Model,
    types: Vec<Type>,
    methods: Vec<(Type, Method)>,
    /// Each variable's name and type, and whether it can be changed.
    scope: Vec<(String, Type, bool)>,
    in_command: bool,
}

impl Writer {
    pub fn new(seed: u64) -> Self {
        let model = crate::mutation::compile(&model("")).model;
        let fields = model[ActorId(0)].fields.iter().filter(|field| field.name.text.starts_with('f'));
        let types: Vec<_> = fields.map(|field| field.ty.clone()).collect();
        let methods_of = |ty: &Type| {
            builtins::methods(&model, ty).into_iter().map(|method| (ty.clone(), method)).collect::<Vec<_>>()
        };
        let methods = types.iter().flat_map(methods_of).collect();
        Self { random: Rng::with_seed(seed), model, types, methods, scope: Vec::new(), in_command: false }
    }

    /// A command or an event, on one line.
    pub fn handler(&mut self, name: &str) -> String {
        let ty = self.any_type();
        (self.scope, self.in_command) = (vec![("given".to_owned(), ty.clone(), false)], self.random.bool());
        let keyword = if self.in_command { "command" } else { "shared event" };
        let (guard, body) = (self.value(&Type::Bool, 2), self.block(2));
        format!("{keyword} {name}(given: {}) {{ also when {guard} => {body} }}", self.model.show(&ty))
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> Option<T> {
        self.random.choice(items).cloned()
    }

    fn one_of(&mut self, texts: &[&'static str]) -> &'static str {
        self.pick(texts).unwrap()
    }

    fn any_type(&mut self) -> Type {
        self.types[self.random.usize(..self.types.len())].clone()
    }

    fn type_where(&mut self, fits: impl Fn(&Type) -> bool) -> Option<Type> {
        self.pick(&self.types.iter().filter(|ty| fits(ty)).cloned().collect::<Vec<_>>())
    }

    fn method_where(&mut self, fits: impl Fn(&Type, &Method) -> bool) -> Option<(Type, Method)> {
        let fitting: Vec<_> = self.methods.iter().filter(|(ty, method)| fits(ty, method)).collect();
        self.random.choice(fitting).cloned()
    }

    /// Writes `inner` with a new variable in scope. Few names are used, so that they shadow each other.
    fn binding(&mut self, ty: &Type, inner: impl FnOnce(&mut Self) -> String) -> (&'static str, String) {
        let (name, outer) = (self.one_of(&["x", "value", "place"]), self.scope.clone());
        self.declare(name, ty, false);
        let text = inner(self);
        self.scope = outer;
        (name, text)
    }

    fn declare(&mut self, name: &str, ty: &Type, mutable: bool) {
        self.scope.retain(|(known, ..)| known != name);
        self.scope.push((name.to_owned(), ty.clone(), mutable));
    }

    fn block(&mut self, depth: u32) -> String {
        let outer = self.scope.clone();
        let statements: Vec<_> = (0..self.random.u8(1..4)).filter_map(|_| self.statement(depth)).collect();
        self.scope = outer;
        format!("{{ {} }}", statements.join(" "))
    }

    fn statement(&mut self, depth: u32) -> Option<String> {
        let ty = self.any_type();
        Some(match self.random.u8(..if depth == 0 { 8 } else { 11 }) {
            0 | 1 => {
                let (name, value) = (self.one_of(&["x", "value", "kept"]), self.value(&ty, 3));
                self.declare(name, &ty, true);
                format!(
                    "let {name}{} = {value}",
                    if self.random.u8(..4) > 0 { format!(": {}", self.model.show(&ty)) } else { String::new() }
                )
            }
            2..=4 if self.in_command && self.scope.iter().all(|(.., mutable)| !mutable) => {
                let part =
                    self.type_where(|ty| matches!(ty, Type::Optional(inner) if matches!(**inner, Type::Record(_))))?;
                let (size, part, id) =
                    (self.value(&Type::Decimal, 2), self.value(&part, 2), self.value(&Type::String, 1));
                match self.random.u8(..3) {
                    0 => format!("emit told(size: {size}, part: {part})"),
                    1 => format!("emit told(size: {size}) to {id}"),
                    _ => format!("reject r{}(reason: {})", self.random.u32(..), self.value(&ty, 2)),
                }
            }
            2..=7 => self.change()?,
            8 => {
                format!("if ({}) {} else {}", self.value(&Type::Bool, 2), self.block(depth - 1), self.block(depth - 1))
            }
            9 => {
                let (optional, (name, body)) =
                    (self.firm(&ty.clone().optional(), 2)?, self.binding(ty.required(), |this| this.block(depth - 1)));
                format!("if let {name} = {optional} {body}")
            }
            _ => {
                let over = self.type_where(|ty| ty.parts().count() > 0 && !ty.is_optional())?;
                let (collection, key) = (self.firm(&over, 2)?, if over.item().is_some() { "" } else { "key, " });
                let (name, body) = self.binding(over.parts().last()?, |this| this.block(depth - 1));
                format!("for {key}{name} in {collection} {body}")
            }
        })
    }

    fn change(&mut self) -> Option<String> {
        let fields = self.types.iter().enumerate().map(|(index, ty)| (format!("self.f{index}"), ty.clone()));
        let variables =
            self.scope.iter().filter(|(.., mutable)| *mutable).map(|(name, ty, _)| (name.clone(), ty.clone()));
        let roots: Vec<_> = fields.filter(|_| !self.in_command).chain(variables).collect();
        let (mut place, mut ty) = self.pick(&roots)?;
        while self.random.bool() {
            (place, ty) = match ty {
                Type::List(item) => (format!("{place}[{}]", self.value(&Type::Int, 1)), *item),
                Type::Map(key, value) => (format!("{place}[{}]", self.value(&key, 1)), *value),
                Type::Record(id) => self
                    .pick(&self.model[id].fields.clone())
                    .map(|field| (format!("{place}.{}", field.name), field.ty))?,
                other => (place, other),
            };
        }
        Some(match self.method_where(|receiver, method| *receiver == ty && method.output == Output::Mutation) {
            Some((_, method)) if self.random.u8(..4) > 0 => format!("{place}.{}", self.call(&method, &ty, 2)),
            _ if ty.is_number() => {
                format!("{place} {}= {}", self.one_of(&["+", "-", "*", "/", "%", ""]), self.value(&ty, 2))
            }
            _ => format!("{place} = {}", self.value(&ty, 3)),
        })
    }

    fn call(&mut self, method: &Method, mapped: &Type, depth: u32) -> String {
        let arguments: Vec<_> = (method.parameters.iter())
            .map(|parameter| {
                let (item, result) = match parameter {
                    Parameter::Value(ty) => return self.value(ty, depth),
                    Parameter::Test(item) => (item, &Type::Bool),
                    Parameter::Mapping(item) => (item, mapped),
                };
                let (name, body) = self.binding(item, |this| this.firm(result, depth).unwrap_or_default());
                format!("{name} => {body}")
            })
            .collect();
        format!("{}({})", method.name, arguments.join(", "))
    }

    /// A value that may need to be told its type, or may now and then be of a neighbouring type or of any.
    fn value(&mut self, ty: &Type, depth: u32) -> String {
        let ty = match self.random.u8(..60) {
            0 => self.any_type(),
            1 => ty.clone().optional(),
            2..=9 if *ty == Type::Decimal => Type::Int,
            2..=19 => ty.required().clone(),
            _ => ty.clone(),
        };
        let firm = if self.random.u8(..4) > 0 { self.firm(&ty, depth) } else { None };
        firm.unwrap_or_else(|| self.literal(&ty, depth.saturating_sub(1)))
    }

    fn literal(&mut self, ty: &Type, depth: u32) -> String {
        let mut several = |write: &mut dyn FnMut(&mut Self) -> String| {
            (0..self.random.u8(..3)).map(|_| write(self)).collect::<Vec<_>>().join(", ")
        };
        let choices: &[_] = match ty {
            Type::List(item) => return format!("[{}]", several(&mut |this| this.value(item, depth))),
            Type::Set(item) => return format!("{{{}}}", several(&mut |this| this.value(item, depth))),
            Type::Map(key, value) => {
                return format!(
                    "{{{}}}",
                    several(&mut |this| format!("{}: {}", this.value(key, depth), this.value(value, depth)))
                );
            }
            Type::Record(id) => {
                let field = self.pick(&self.model[*id].fields.clone()).unwrap();
                return format!("{}({}: {})", self.model.show(ty), field.name, self.value(&field.ty, depth));
            }
            Type::Bool => &["true", "idle", "!busy"],
            Type::Int => &["0", "-7", "-9223372036854775808"],
            Type::Float | Type::Decimal => &["2", "-0.0", "1.25"],
            Type::String => &["\"\"", "\"{a}\\n\\\"é\""],
            Type::Timestamp if self.in_command => &["now()"],
            Type::Timestamp => &["timestamp(\"1969-12-31T23:59:59.5Z\")"],
            Type::Date => &["\"2026-01-31\"", "date(\"-000001-01-01\")"],
            Type::Duration => &["days(-2)", "\"PT0.5S\"", "hours(self.f1)"],
            Type::Uuid => &["uuid(\"ffffffff-ffff-ffff-ffff-ffffffffffff\")"],
            Type::Enum(_) => &["red", "Color.green"],
            _ => &["none"],
        };
        self.one_of(choices).to_owned()
    }

    /// A value whose type is plain from its own text.
    fn firm(&mut self, ty: &Type, depth: u32) -> Option<String> {
        let compound = (0..3).find_map(|_| self.compound(ty, depth.checked_sub(1)?));
        let variables = self.scope.iter().filter(|(_, known, _)| known == ty).map(|(name, ..)| name.clone());
        let variables: Vec<_> = variables.collect();
        compound
            .or_else(|| self.pick(&variables))
            .or_else(|| Some(format!("self.f{}", self.types.iter().position(|known| known == ty)?)))
    }

    fn compound(&mut self, ty: &Type, depth: u32) -> Option<String> {
        let other = self.any_type();
        Some(match (self.random.u8(..12), ty) {
            (0, _) => format!(
                "(if ({}) {{ {} }} else {{ {} }})",
                self.value(&Type::Bool, depth),
                self.value(ty, depth),
                self.firm(ty, depth)?
            ),
            (1, _) => {
                let (optional, otherwise) = (self.firm(&other.clone().optional(), depth)?, self.value(ty, depth));
                let (name, then) = self.binding(other.required(), |this| this.firm(ty, depth).unwrap_or_default());
                format!("(if let {name} = {optional} {{ {then} }} else {{ {otherwise} }})")
            }
            (2, _) => format!("({} ?? {})", self.firm(&ty.clone().optional(), depth)?, self.value(ty, depth)),
            (3, _) => {
                let holder = self.type_where(|holder| matches!(holder.required(), Type::Record(_)))?;
                let Type::Record(id) = holder.required() else { return None };
                let reached =
                    |field: &Type| if holder.is_optional() { field.clone().optional() } else { field.clone() };
                let name = self.model[*id].fields.iter().find(|field| reached(&field.ty) == *ty)?.name.clone();
                format!("{}{}.{name}", self.firm(&holder, depth)?, if holder.is_optional() { "?" } else { "" })
            }
            (4 | 5, Type::Optional(inner)) => {
                match self.type_where(|holder| holder.parts().last().is_some_and(|last| last.required() == &**inner))? {
                    Type::Map(key, value) => {
                        format!("{}[{}]", self.firm(&Type::Map(key.clone(), value), depth)?, self.value(&key, depth))
                    }
                    list @ Type::List(_) => format!("{}[{}]", self.firm(&list, depth)?, self.value(&Type::Int, depth)),
                    _ => format!("self.f19?.{}", self.one_of(&["first()", "sum()", "is_empty()"])),
                }
            }
            (4, Type::Bool) => format!("fits({})", self.value(&Type::Int, depth)),
            (5 | 6, Type::Bool) => {
                let operator =
                    self.one_of(if other.is_ordered() { &["<", "<=", ">", ">=", "=="] } else { &["==", "!="] });
                format!("({} {operator} {})", self.value(&other, depth), self.firm(&other, depth)?)
            }
            (7, Type::Bool) => {
                format!("({} {} {})", self.value(ty, depth), self.one_of(&["&&", "||"]), self.value(ty, depth))
            }
            (4..=6, _) => {
                let (left, operators, right): (_, &[_], _) = match ty {
                    _ if ty.is_number() => (ty, &["+", "-", "*", "/", "% -"], ty),
                    Type::Duration if matches!(other, Type::Date | Type::Timestamp) => (&other, &["-"], &other),
                    Type::Duration if self.random.bool() => (ty, &["*", "/"], &Type::Int),
                    Type::Timestamp | Type::Date | Type::Duration => (ty, &["+", "-"], &Type::Duration),
                    Type::String | Type::List(_) => (ty, &["+"], ty),
                    _ => return None,
                };
                format!("({} {} {})", self.firm(left, depth)?, self.one_of(operators), self.value(right, depth))
            }
            _ => {
                let (receiver, method) = self.method_where(|_, method| match &method.output {
                    Output::Value(output) => output == ty,
                    Output::Found(output) => output.clone().optional() == *ty,
                    Output::Mapped => matches!(ty, Type::List(_)),
                    Output::Summed => ty.is_number(),
                    Output::Mutation => false,
                })?;
                format!("{}.{}", self.firm(&receiver, depth)?, self.call(&method, ty.item().unwrap_or(ty), depth))
            }
        })
    }
}
