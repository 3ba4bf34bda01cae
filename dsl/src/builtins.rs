//! The operators, functions and methods that the language provides, with their types.

use crate::model::{Model, Operation, Type};
use crate::syntax::Operator;

/// The functions that make a `duration` from an `int`, with the length of their unit in milliseconds.
pub const DURATIONS: [(&str, i64); 5] =
    [("days", 86_400_000), ("hours", 3_600_000), ("minutes", 60_000), ("seconds", 1000), ("milliseconds", 1)];

/// A method of some type.
#[derive(Clone, Debug)]
pub struct Method {
    /// Its name in the language.
    pub name: &'static str,
    /// What it takes besides its receiver.
    pub parameters: Vec<Parameter>,
    /// What it gives.
    pub output: Output,
    pub(crate) operation: Operation,
}

/// What a [`Method`] takes.
#[derive(Clone, Debug)]
pub enum Parameter {
    /// A value of this type.
    Value(Type),
    /// `item => condition`, over items of this type.
    Test(Type),
    /// `item => value`, over items of this type.
    Mapping(Type),
}

/// What a [`Method`] gives.
#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    /// A value of this type.
    Value(Type),
    /// A value of this type, or `none`.
    Found(Type),
    /// A list of what its mapping gives.
    Mapped,
    /// The sum of what its mapping gives.
    Summed,
    /// Nothing: it changes its receiver.
    Mutation,
}

impl Method {
    /// How a call is written, such as `contains(string)`.
    pub fn signature(&self, model: &Model) -> String {
        let parameters: Vec<_> = (self.parameters.iter())
            .map(|parameter| match parameter {
                Parameter::Value(ty) => model.show(ty),
                Parameter::Test(_) => "item => condition".to_owned(),
                Parameter::Mapping(_) => "item => value".to_owned(),
            })
            .collect();
        format!("{}({})", self.name, parameters.join(", "))
    }
}

#[derive(Default)]
struct Methods(Vec<Method>);

impl Methods {
    fn add(&mut self, name: &'static str, operation: Operation, parameters: Vec<Parameter>, output: Output) {
        self.0.push(Method { name, parameters, output, operation });
    }

    fn plain(&mut self, name: &'static str, operation: Operation, parameters: &[&Type], output: Output) {
        self.add(name, operation, parameters.iter().map(|&ty| Parameter::Value(ty.clone())).collect(), output);
    }

    fn total(&mut self, names: &[&'static str], parameters: &[&Type], output: &Type) {
        for name in names {
            self.plain(name, Operation::total(name), parameters, Output::Value(output.clone()));
        }
    }

    fn checked(&mut self, name: &'static str, parameters: &[&Type], output: &Type) {
        self.plain(name, Operation::checked(name), parameters, Output::Value(output.clone()));
    }

    fn mutation(&mut self, name: &'static str, parameters: &[&Type]) {
        self.plain(name, Operation::total(name), parameters, Output::Mutation);
    }

    fn sized(&mut self, element: &Type) {
        self.total(&["length"], &[], &Type::Int);
        self.total(&["is_empty"], &[], &Type::Bool);
        self.total(&["contains"], &[element], &Type::Bool);
    }

    fn number(&mut self, ty: &Type) {
        self.checked("abs", &[], ty);
        for (name, target) in [("to_int", Type::Int), ("to_float", Type::Float), ("to_decimal", Type::Decimal)] {
            if *ty != target {
                self.checked(name, &[], &target);
            }
        }
        if *ty != Type::Int {
            self.total(&["floor", "ceil"], &[], ty);
            self.checked("round", &[&Type::Int], ty);
        }
    }

    fn items(&mut self, model: &Model, ty: &Type, item: &Type) {
        let found = || Output::Found(item.clone());
        let list = Type::List(Box::new(item.clone()));
        self.sized(item);
        for name in ["first", "last"] {
            self.plain(name, Operation::total(name), &[], found());
        }
        for (name, output) in [
            ("any", Output::Value(Type::Bool)),
            ("all", Output::Value(Type::Bool)),
            ("count", Output::Value(Type::Int)),
            ("filter", Output::Value(ty.clone())),
            ("find", found()),
            ("remove_where", Output::Mutation),
        ] {
            self.add(name, Operation::total(name), vec![Parameter::Test(item.clone())], output);
        }
        for (name, output) in [("map", Output::Mapped), ("sum", Output::Summed)] {
            self.add(name, Operation::total("map"), vec![Parameter::Mapping(item.clone())], output);
        }
        if can_sum(item) {
            self.checked("sum", &[], item);
        }
        if item.is_ordered() {
            self.plain("min", Operation::total("least"), &[], found());
            self.plain("max", Operation::total("greatest"), &[], found());
            self.total(&["sorted"], &[], &list);
        }
        if *item == Type::String {
            self.total(&["join"], &[item], item);
        }
        if *ty == list {
            self.mutation("push", &[item]);
            if !model.holds_float(item) {
                self.total(&["to_set"], &[], &Type::Set(Box::new(item.clone())));
            }
        } else {
            self.mutation("insert", &[item]);
            self.total(&["to_list"], &[], &list);
        }
        self.mutation("extend", &[ty]);
        self.mutation("remove", &[item]);
        self.mutation("clear", &[]);
    }
}

/// Every method of a type. Two may share a name when they take different numbers of arguments.
pub fn methods(model: &Model, ty: &Type) -> Vec<Method> {
    let mut methods = Methods::default();
    match ty {
        Type::Int | Type::Float | Type::Decimal => methods.number(ty),
        Type::String => {
            methods.sized(ty);
            methods.total(&["starts_with", "ends_with"], &[ty], &Type::Bool);
            methods.total(&["trim", "to_lowercase", "to_uppercase"], &[], ty);
            methods.total(&["replace"], &[ty, ty], ty);
            methods.total(&["split"], &[ty], &Type::List(Box::new(Type::String)));
        }
        Type::Timestamp => methods.total(&["to_date"], &[], &Type::Date),
        Type::Date => {
            methods.total(&["year", "month", "day", "weekday"], &[], &Type::Int);
            methods.checked("to_timestamp", &[], &Type::Timestamp);
            methods.checked("add_months", &[&Type::Int], ty);
        }
        Type::Duration => {
            methods.checked("abs", &[], ty);
            methods.total(&["to_days", "to_hours", "to_minutes", "to_seconds"], &[], &Type::Int);
            methods.checked("to_milliseconds", &[], &Type::Int);
        }
        Type::Optional(_) => methods.total(&["is_some", "is_none"], &[], &Type::Bool),
        Type::List(item) | Type::Set(item) => methods.items(model, ty, item),
        Type::Map(key, value) => {
            methods.sized(key);
            methods.total(&["keys"], &[], &Type::Set(key.clone()));
            methods.total(&["values"], &[], &Type::List(value.clone()));
            methods.mutation("remove", &[key]);
            methods.mutation("clear", &[]);
        }
        Type::Bool | Type::Uuid | Type::Record(_) | Type::Enum(_) | Type::Rust(_) | Type::Error => {}
    }
    if ty.is_ordered() {
        methods.plain("min", Operation::total("lesser"), &[ty], Output::Value(ty.clone()));
        methods.plain("max", Operation::total("greater"), &[ty], Output::Value(ty.clone()));
    }
    if ty.is_scalar() {
        methods.total(&["to_string"], &[], &Type::String);
    }
    methods.0
}

pub(crate) fn can_sum(ty: &Type) -> bool {
    ty.is_number() || *ty == Type::Duration
}

/// What an arithmetic operator calls and gives, for operands of these types.
pub(crate) fn arithmetic(left: &Type, operator: Operator, right: &Type) -> Option<(Operation, Type)> {
    use Operator::{Add, Divide, Multiply, Remainder, Subtract};
    use Type::{Date, Duration, Int, Timestamp};

    let output = match (left, operator, right) {
        _ if left == right && left.is_number() => left,
        (Type::String | Type::List(_), Add, _) if left == right => left,
        (Timestamp | Date | Duration, Add | Subtract, Duration) | (Duration, Multiply | Divide, Int) => left,
        (Timestamp, Subtract, Timestamp) | (Date, Subtract, Date) | (Int, Multiply, Duration) => &Duration,
        _ => return None,
    };
    let name = match operator {
        Add => "add",
        Subtract => "subtract",
        Multiply => "multiply",
        Divide => "divide",
        Remainder => "remainder",
        _ => return None,
    };
    Some((Operation::checked(name), output.clone()))
}
