//! Typed statements and expressions.

use proc_macro2::TokenStream;

use super::{MessageId, Path, Type};
use crate::Location;
use crate::graph::preorder;
use crate::syntax::Operator;

/// A variable of a handler, a predicate or an invariant.
#[derive(Clone, Debug)]
pub struct Local {
    /// Its name.
    pub name: String,
    /// How many variables are in scope where it is declared. This tells apart variables of the same name.
    pub slot: usize,
    /// Whether `let` made it. The others only refer to a value, and cannot be changed.
    pub owned: bool,
}

/// A message with values for its fields. Those left out take their defaults.
#[derive(Clone, Debug)]
pub struct Construct {
    /// The command, event or rejection.
    pub message: MessageId,
    /// The values, by field name.
    pub fields: Vec<(String, Expr)>,
}

/// Whose stream an event goes to.
#[derive(Clone, Debug)]
pub enum Target {
    /// The handling actor's.
    Own,
    /// That of the actor with this id.
    Id(Expr),
    /// That of the actor whose id is in the event.
    InEvent(Path),
    /// That of the actor whose id is in the state.
    InState(Path),
}

/// One step of a handler.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each variant shows its syntax, and its fields are the parts of that")]
pub enum Statement {
    /// `let local = value`
    Let { local: Local, value: Expr },
    /// `place = value`
    Assign { place: Expr, value: Expr },
    /// `place += value` and the like.
    Update { place: Expr, operation: Operation, value: Expr, location: Location },
    /// `place.push(argument)` and the like.
    Mutate { place: Expr, operation: Operation, arguments: Vec<Expr> },
    /// `if condition { then } else { otherwise }`, or `if let binding = condition`.
    If { binding: Option<Local>, condition: Expr, then: Vec<Statement>, otherwise: Vec<Statement> },
    /// `for locals in over { body }`
    For { locals: Vec<Local>, over: Expr, body: Vec<Statement> },
    /// `emit event to target`
    Emit { event: Construct, target: Target },
    /// `reject reason`
    Reject(Construct),
    /// Rust statements. They can name `self`, `message` and, in a command, `context`, all with call-site spans. They
    /// can use `?` on a `Fault`, and in a command `.await`.
    Rust(TokenStream),
}

// Every walk over statements uses these methods. They have no wildcard arm, so a new statement must be added to each.
impl Statement {
    /// The blocks directly inside this statement, in the order written.
    pub fn blocks(&self) -> Vec<&[Self]> {
        match self {
            Self::If { then, otherwise, .. } => vec![then, otherwise],
            Self::For { body, .. } => vec![body],
            Self::Let { .. } | Self::Assign { .. } | Self::Update { .. } | Self::Mutate { .. } => Vec::new(),
            Self::Emit { .. } | Self::Reject(_) | Self::Rust(_) => Vec::new(),
        }
    }

    /// The place that this statement itself writes to. Rust code is not examined.
    pub fn changed_place(&self) -> Option<&Expr> {
        match self {
            Self::Assign { place, .. } | Self::Update { place, .. } | Self::Mutate { place, .. } => Some(place),
            Self::Let { .. } | Self::If { .. } | Self::For { .. } => None,
            Self::Emit { .. } | Self::Reject(_) | Self::Rust(_) => None,
        }
    }

    /// The event that this statement itself emits, and its target. Rust code is not examined.
    pub fn emitted(&self) -> Option<(MessageId, &Target)> {
        match self {
            Self::Emit { event, target } => Some((event.message, target)),
            Self::Let { .. } | Self::Assign { .. } | Self::Update { .. } | Self::Mutate { .. } => None,
            Self::If { .. } | Self::For { .. } | Self::Reject(_) | Self::Rust(_) => None,
        }
    }

    /// The statements of a block and all those nested in them, in the order written.
    pub fn flatten(block: &[Self]) -> impl Iterator<Item = &Self> {
        preorder(block.iter().collect(), |statement| statement.blocks().into_iter().flatten().collect())
    }

    /// The expressions of this statement, without those of nested statements.
    pub fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::Let { value, .. } | Self::If { condition: value, .. } | Self::For { over: value, .. } => vec![value],
            Self::Assign { place, value } | Self::Update { place, value, .. } => vec![place, value],
            Self::Mutate { place, arguments, .. } => [place].into_iter().chain(arguments).collect(),
            Self::Emit { event, target: Target::Id(id) } => {
                event.fields.iter().map(|(_, value)| value).chain([id]).collect()
            }
            Self::Emit { event: message, target: Target::Own | Target::InEvent(_) | Target::InState(_) }
            | Self::Reject(message) => message.fields.iter().map(|(_, value)| value).collect(),
            Self::Rust(_) => Vec::new(),
        }
    }
}

/// A built-in: a function of the runtime's `ops` module, which takes every argument by reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operation {
    /// The function's name. Fingerprints hold it, so it never changes.
    pub name: &'static str,
    /// Whether it can fail, and so also takes its own position.
    pub checked: bool,
}

impl Operation {
    pub(crate) const fn total(name: &'static str) -> Self {
        Self { name, checked: false }
    }

    pub(crate) const fn checked(name: &'static str) -> Self {
        Self { name, checked: true }
    }
}

/// A typed expression.
#[derive(Clone, Debug)]
pub struct Expr {
    /// Its form.
    pub kind: ExprKind,
    /// Its type.
    pub ty: Type,
    /// Where it is written.
    pub location: Location,
}

/// A constant of a built-in type.
#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    /// A `bool`.
    Bool(bool),
    /// An `int`.
    Int(i64),
    /// A finite `float`.
    Float(f64),
    /// A `decimal`: its digits, and how many of them follow the point.
    Decimal(i128, u32),
    /// A `string`.
    Text(String),
    /// A `timestamp`.
    Timestamp(jiff::Timestamp),
    /// A `date`.
    Date(jiff::civil::Date),
    /// A `duration`.
    Duration(jiff::SignedDuration),
    /// A `uuid`.
    Uuid(u128),
}

/// The form of an [`Expr`].
#[derive(Clone, Debug)]
pub enum ExprKind {
    /// A constant.
    Literal(Literal),
    /// A value of the expression's enum.
    Variant(String),
    /// `none`
    None,
    /// A value where an optional is needed.
    Some(Box<Expr>),
    /// A list or a set.
    Items(Vec<Expr>),
    /// A map.
    Entries(Vec<(Expr, Expr)>),
    /// A record. Fields left out take their defaults.
    Record(Vec<(String, Expr)>),
    /// `self.name`
    StateField(String),
    /// A field of the message being handled.
    MessageField(String),
    /// A predicate's parameter, by position.
    Parameter(usize),
    /// A variable.
    Local(Local),
    /// A field of a record.
    Field(Box<Expr>, String),
    /// An item of a list or an entry of a map, as a place to write to.
    Element(Box<Expr>, Box<Expr>),
    /// `!value`
    Not(Box<Expr>),
    /// `&&`, `||` or a comparison, between values of one type.
    Binary(Box<Expr>, Operator, Box<Expr>),
    /// Arithmetic, or a built-in method with its receiver first.
    Call(Operation, Vec<Expr>),
    /// `local => body`, as an argument of a call.
    Lambda(Local, Box<Expr>),
    /// One of the actor's predicates.
    Predicate(String, Vec<Expr>),
    /// `if`, `if let`, `??` and `?.`: the variable for an optional's value, then the condition and the two results.
    If(Option<Local>, Box<[Expr; 3]>),
    /// `now()`
    Now,
    /// A Rust expression, which can name what [`Statement::Rust`] can but cannot `.await`.
    Rust(TokenStream),
    /// Stands for an expression whose error has been reported.
    Error,
}

impl Expr {
    /// An expression at a place.
    pub fn new(kind: ExprKind, ty: Type, location: impl Into<Location>) -> Self {
        Self { kind, ty, location: location.into() }
    }

    /// The expressions directly inside this one.
    pub fn children(&self) -> Vec<&Self> {
        match &self.kind {
            ExprKind::Some(inner) | ExprKind::Field(inner, _) | ExprKind::Not(inner) | ExprKind::Lambda(_, inner) => {
                vec![inner]
            }
            ExprKind::Element(left, right) | ExprKind::Binary(left, _, right) => vec![left, right],
            ExprKind::Items(items) | ExprKind::Call(_, items) | ExprKind::Predicate(_, items) => items.iter().collect(),
            ExprKind::Entries(entries) => entries.iter().flat_map(|(key, value)| [key, value]).collect(),
            ExprKind::Record(fields) => fields.iter().map(|(_, value)| value).collect(),
            ExprKind::If(_, parts) => parts.iter().collect(),
            ExprKind::Literal(_)
            | ExprKind::Variant(_)
            | ExprKind::None
            | ExprKind::StateField(_)
            | ExprKind::MessageField(_)
            | ExprKind::Parameter(_)
            | ExprKind::Local(_)
            | ExprKind::Now
            | ExprKind::Rust(_)
            | ExprKind::Error => Vec::new(),
        }
    }

    /// This expression and all those inside it, in the order written.
    pub fn flatten(&self) -> impl Iterator<Item = &Self> {
        preorder(vec![self], Self::children)
    }

    /// What a chain of fields and elements starts from.
    pub fn root(&self) -> &Self {
        match &self.kind {
            ExprKind::Field(base, _) | ExprKind::Element(base, _) => base.root(),
            _ => self,
        }
    }
}
