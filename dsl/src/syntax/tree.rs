//! The nodes of the syntax tree.

#![allow(missing_docs, reason = "each type shows its syntax, and its fields are the parts of that")]

use crate::{FileId, Span};

/// One parsed file.
#[derive(Clone, Debug)]
pub struct File {
    pub id: FileId,
    pub items: Vec<Item>,
    /// Every comment, doc comments included, in order.
    pub comments: Vec<Span>,
}

/// A word, a Rust path, a number as written, or a string with its escapes resolved.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

/// A declaration at the top of a file.
#[derive(Clone, Debug)]
pub enum Item {
    Namespace(Namespace),
    Import(Import),
    Record(Record),
    Enum(Enum),
    Actor(Actor),
    Scenario(Scenario),
}

/// `namespace name`
#[derive(Clone, Debug)]
pub struct Namespace {
    pub span: Span,
    pub doc: String,
    pub name: Name,
}

/// `import "path"`
#[derive(Clone, Debug)]
pub struct Import {
    pub span: Span,
    pub path: Name,
}

/// `record Name { fields }`
#[derive(Clone, Debug)]
pub struct Record {
    pub span: Span,
    pub doc: String,
    pub name: Name,
    pub fields: Vec<Field>,
}

/// `enum Name { variants }`
#[derive(Clone, Debug)]
pub struct Enum {
    pub span: Span,
    pub doc: String,
    pub name: Name,
    pub variants: Vec<Variant>,
}

/// `name was old`, in an enum or in `states`.
#[derive(Clone, Debug)]
pub struct Variant {
    pub span: Span,
    pub doc: String,
    pub name: Name,
    pub was: Vec<Name>,
}

/// `name: type = default was old indexed`. Only a parameter can lack the type.
#[derive(Clone, Debug)]
pub struct Field {
    pub span: Span,
    pub doc: String,
    pub name: Name,
    pub ty: Option<Type>,
    pub default: Option<Expr>,
    pub was: Vec<Name>,
    pub indexed: Option<Span>,
}

/// A type as written.
#[derive(Clone, Debug)]
pub struct Type {
    pub span: Span,
    pub kind: TypeKind,
}

/// `name`, `T?`, `[T]`, `{T}` or `{K: V}`.
#[derive(Clone, Debug)]
pub enum TypeKind {
    Named(Name),
    Optional(Box<Type>),
    List(Box<Type>),
    Set(Box<Type>),
    Map(Box<Type>, Box<Type>),
}

/// `actor name { members }` or `extern actor name = rust::Path { members }`
#[derive(Clone, Debug)]
pub struct Actor {
    pub span: Span,
    pub doc: String,
    pub external: Option<Span>,
    pub name: Name,
    pub rust: Option<Name>,
    pub members: Vec<Member>,
}

/// A declaration inside an actor.
#[derive(Clone, Debug)]
pub struct Member {
    pub span: Span,
    pub doc: String,
    pub kind: MemberKind,
}

/// What a [`Member`] declares.
#[derive(Clone, Debug)]
pub enum MemberKind {
    Field(Field),
    IdentifiedBy(Path),
    SearchableBy(Vec<Path>),
    AggregateFrom(Vec<Source>),
    States(Vec<Variant>),
    /// `eventThreshold 50` or `revision 2`
    Number {
        setting: Name,
        value: Name,
    },
    /// `snapshotOnRead` or `storeEventPack`, perhaps with `true` or `false`
    Flag {
        setting: Name,
        value: Option<bool>,
    },
    /// `merge lastWriterWins` or `disjoint setAside`
    Choice {
        setting: Name,
        value: Name,
    },
    /// `invariant name: condition`
    Invariant {
        name: Name,
        condition: Expr,
    },
    /// `rejection name(fields)`
    Rejection {
        name: Name,
        fields: Vec<Field>,
    },
    Predicate(Predicate),
    Message(Message),
}

/// `a.b.c`
#[derive(Clone, Debug)]
pub struct Path {
    pub span: Span,
    pub segments: Vec<Name>,
}

/// `actor by path withHistory`
#[derive(Clone, Debug)]
pub struct Source {
    pub span: Span,
    pub actor: Name,
    pub by: Option<Path>,
    pub with_history: bool,
}

/// `predicate name(parameters) = body` or `extern predicate name(parameters)`
#[derive(Clone, Debug)]
pub struct Predicate {
    pub external: Option<Span>,
    pub name: Name,
    pub parameters: Vec<Field>,
    pub body: Option<Expr>,
}

/// `modifiers keyword topic(parameters) was old revision 2 uses(name: Type) emits events`, then a handler or
/// `= rust::Path`.
#[derive(Clone, Debug)]
pub struct Message {
    /// Any of `extern`, `async`, `shared` and `retired`.
    pub modifiers: Vec<Name>,
    pub keyword: MessageKeyword,
    pub topic: Topic,
    pub parameters: Vec<Field>,
    pub was: Vec<Name>,
    pub revision: Option<Name>,
    /// Each parameter's name and Rust type.
    pub uses: Vec<(Name, Name)>,
    pub emits: Vec<Topic>,
    pub rust: Option<Name>,
    pub handler: Option<Handler>,
}

/// The word that introduces a [`Message`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKeyword {
    Command,
    Event,
    On,
}

/// `name` or `actor.name`
#[derive(Clone, Debug)]
pub struct Topic {
    pub span: Span,
    pub actor: Option<Name>,
    pub name: Name,
}

/// What a command or an event does.
#[derive(Clone, Debug)]
pub enum Handler {
    /// `=> statement` or `{ statements }`
    Plain(Block),
    /// `{ arms }`
    Arms(Span, Vec<Arm>),
}

/// `when guard => body`, `also when guard => body` or `otherwise => body`
#[derive(Clone, Debug)]
pub struct Arm {
    pub span: Span,
    pub also: bool,
    pub guard: Option<Expr>,
    pub body: Block,
}

/// `{ statements }`, or one statement without braces.
#[derive(Clone, Debug)]
pub struct Block {
    pub span: Span,
    pub braced: bool,
    pub statements: Vec<Statement>,
}

/// One statement.
#[derive(Clone, Debug)]
pub struct Statement {
    pub span: Span,
    pub kind: StatementKind,
}

/// What a [`Statement`] does.
#[derive(Clone, Debug)]
pub enum StatementKind {
    /// `let name: type = value`
    Let { name: Name, ty: Option<Type>, value: Expr },
    /// `if a { } else if b { } else { }`
    If { branches: Vec<(Condition, Block)>, otherwise: Option<Block> },
    /// `for name in over { }` or `for key, value in over { }`
    For { names: Vec<Name>, over: Expr, body: Block },
    /// `emit event(arguments) to id`
    Emit(Mention),
    /// `reject reason(arguments)`
    Reject(Mention),
    /// `place = value`, or `place += value` and the like.
    Assign { place: Expr, operator: Option<Operator>, operator_span: Span, value: Expr },
    /// A call such as `self.tags.push(tag)`.
    Expr(Expr),
}

/// `value` or `let name = value`, after `if`.
#[derive(Clone, Debug)]
pub struct Condition {
    pub binding: Option<Name>,
    pub value: Expr,
}

/// `topic(arguments)`, perhaps with `to id` or `from id`.
#[derive(Clone, Debug)]
pub struct Mention {
    pub span: Span,
    pub topic: Topic,
    pub arguments: Vec<Argument>,
    pub id: Option<Expr>,
}

/// `value` or `label: value`
#[derive(Clone, Debug)]
pub struct Argument {
    pub label: Option<Name>,
    pub value: Expr,
}

/// One expression.
#[derive(Clone, Debug)]
pub struct Expr {
    pub span: Span,
    pub kind: ExprKind,
}

/// The form of an [`Expr`].
#[derive(Clone, Debug)]
pub enum ExprKind {
    /// The digits as written.
    Number(String),
    Text(String),
    Bool(bool),
    None,
    SelfValue,
    Name(Name),
    /// `name(arguments)`
    Call(Name, Vec<Argument>),
    /// `base.name`, `base?.name` or `base.name(arguments)`
    Access {
        base: Box<Expr>,
        optional: bool,
        name: Name,
        arguments: Option<Vec<Argument>>,
    },
    /// `base[key]`
    Index(Box<Expr>, Box<Expr>),
    Not(Box<Expr>),
    Negate(Box<Expr>),
    Binary {
        left: Box<Expr>,
        operator: Operator,
        operator_span: Span,
        right: Box<Expr>,
    },
    /// `(value)`
    Group(Box<Expr>),
    /// `[a, b]`
    List(Vec<Expr>),
    /// `{a, b}`, `{a: x, b: y}` or `{}`
    Braces(Vec<(Expr, Option<Expr>)>),
    /// `if a { x } else if b { y } else { z }`
    If {
        branches: Vec<(Condition, Expr)>,
        otherwise: Box<Expr>,
    },
    /// `name => body`, as an argument.
    Lambda(Name, Box<Expr>),
    /// Stands for text whose error has been reported.
    Error,
}

/// A binary operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    OrElse,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Operator {
    /// In the order of the variants: the symbol, and how tightly it binds.
    const TABLE: [(Self, &str, u8); 14] = [
        (Self::Or, "||", 0),
        (Self::And, "&&", 1),
        (Self::Equal, "==", 2),
        (Self::NotEqual, "!=", 2),
        (Self::Less, "<", 2),
        (Self::LessOrEqual, "<=", 2),
        (Self::Greater, ">", 2),
        (Self::GreaterOrEqual, ">=", 2),
        (Self::OrElse, "??", 3),
        (Self::Add, "+", 4),
        (Self::Subtract, "-", 4),
        (Self::Multiply, "*", 5),
        (Self::Divide, "/", 5),
        (Self::Remainder, "%", 5),
    ];

    /// How it is written.
    pub fn symbol(self) -> &'static str {
        Self::TABLE[self as usize].1
    }

    /// Higher binds tighter.
    pub fn precedence(self) -> u8 {
        Self::TABLE[self as usize].2
    }

    /// Whether it is one of `==`, `!=`, `<`, `<=`, `>` and `>=`.
    pub fn compares(self) -> bool {
        self.precedence() == Self::Equal.precedence()
    }

    pub(super) fn from_symbol(symbol: &str) -> Option<Self> {
        Self::TABLE.iter().find(|entry| entry.1 == symbol).map(|entry| entry.0)
    }
}

/// `scenario "title" for actor { steps }`
#[derive(Clone, Debug)]
pub struct Scenario {
    pub span: Span,
    pub title: Name,
    pub actor: Name,
    pub steps: Vec<Step>,
}

/// One line of a scenario.
#[derive(Clone, Debug)]
pub struct Step {
    pub span: Span,
    pub kind: StepKind,
}

/// What a [`Step`] says.
#[derive(Clone, Debug)]
pub enum StepKind {
    /// `id value`
    Id(Expr),
    /// `at time`
    At(Expr),
    /// `given events`
    Given(Vec<Mention>),
    /// `when command`
    When(Mention),
    /// `then emitted events`, or `then nothing` when there are none.
    Emitted(Vec<Mention>),
    /// `then rejected reason`
    Rejected(Mention),
    /// `then failed "text"`
    Failed(Name),
    /// `then unhandled`
    Unhandled,
    /// `expect condition`
    Expect(Expr),
}
