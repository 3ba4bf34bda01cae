//! Prints bodies without layout, positions or the names of variables, so that equal meanings give equal text.
//!
//! Fingerprints are hashes of this text. Changing its form invalidates every stored snapshot and index.

use proc_macro2::{Delimiter, TokenStream, TokenTree};

use crate::model::{Construct, Expr, ExprKind, Field, Literal, Model, Statement, Target};

fn form(head: &str, parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().fold(format!("({head}"), |text, part| text + " " + &part) + ")"
}

pub(crate) fn expr(model: &Model, value: &Expr) -> String {
    let head = match &value.kind {
        ExprKind::Literal(literal) => self::literal(literal),
        ExprKind::Variant(name) => format!("variant {name}"),
        ExprKind::None => "none".to_owned(),
        ExprKind::Some(_) => "some".to_owned(),
        ExprKind::Items(_) => format!("items {}", model.show(&value.ty)),
        ExprKind::Entries(_) => "entries".to_owned(),
        ExprKind::Record(fields) => form(&model.show(&value.ty), fields.iter().map(|(name, _)| name.clone())),
        ExprKind::StateField(name) => format!("self {name}"),
        ExprKind::MessageField(name) => format!("message {name}"),
        ExprKind::Parameter(index) => format!("parameter {index}"),
        ExprKind::Local(local) => format!("local {}", local.slot),
        ExprKind::Field(_, name) => format!("field {name}"),
        ExprKind::Element(..) => "element".to_owned(),
        ExprKind::Not(_) => "!".to_owned(),
        ExprKind::Binary(_, operator, _) => operator.symbol().to_owned(),
        ExprKind::Call(operation, _) => format!("call {}", operation.name),
        ExprKind::Lambda(..) => "function".to_owned(),
        ExprKind::Predicate(name, _) => format!("predicate {name}"),
        ExprKind::If(binding, _) => if binding.is_some() { "if-let" } else { "if" }.to_owned(),
        ExprKind::Now => "now".to_owned(),
        ExprKind::Rust(code) => tokens(code),
        ExprKind::Error => "error".to_owned(),
    };
    form(&head, value.children().into_iter().map(|child| expr(model, child)))
}

fn literal(literal: &Literal) -> String {
    match literal {
        Literal::Bool(value) => value.to_string(),
        Literal::Int(value) => format!("int {value}"),
        Literal::Float(value) => format!("float {}", value.to_bits()),
        Literal::Decimal(digits, scale) => format!("decimal {digits} {scale}"),
        Literal::Text(text) => format!("string {}:{text}", text.len()),
        Literal::Timestamp(time) => format!("timestamp {}", time.as_nanosecond()),
        Literal::Date(date) => format!("date {} {} {}", date.year(), date.month(), date.day()),
        Literal::Duration(duration) => format!("duration {}", duration.as_nanos()),
        Literal::Uuid(id) => format!("uuid {id}"),
    }
}

pub(crate) fn default(model: &Model, field: &Field) -> String {
    field.default.as_ref().map(|value| expr(model, value)).unwrap_or_default()
}

pub(crate) fn block(model: &Model, statements: &[Statement]) -> String {
    form("block", statements.iter().map(|statement| self::statement(model, statement)))
}

fn statement(model: &Model, statement: &Statement) -> String {
    let construct = |it: &Construct| form(&model.topic(it.message), it.fields.iter().map(|(name, _)| name.clone()));
    let head = match statement {
        Statement::Let { .. } => "let".to_owned(),
        Statement::Assign { .. } => "assign".to_owned(),
        Statement::Update { operation, .. } => format!("update {}", operation.name),
        Statement::Mutate { operation, .. } => format!("mutate {}", operation.name),
        Statement::If { binding, .. } => if binding.is_some() { "if-let" } else { "if" }.to_owned(),
        Statement::For { .. } => "for".to_owned(),
        Statement::Emit { event, target: Target::Own | Target::Id(_) } => format!("emit {}", construct(event)),
        Statement::Emit { event, target: Target::InEvent(id) } => {
            format!("emit {} event {}", construct(event), id.name)
        }
        Statement::Emit { event, target: Target::InState(id) } => format!("emit {} self {}", construct(event), id.name),
        Statement::Reject(reason) => format!("reject {}", construct(reason)),
        Statement::Rust(code) => tokens(code),
    };
    let values = statement.expressions().into_iter().map(|value| expr(model, value));
    form(&head, values.chain(statement.blocks().into_iter().map(|nested| block(model, nested))))
}

/// Token by token, since the spacing of a printed stream differs between versions of rustc.
pub(crate) fn tokens(code: &TokenStream) -> String {
    let parts = code.clone().into_iter().map(|tree| match tree {
        TokenTree::Group(group) => {
            let head = match group.delimiter() {
                Delimiter::Parenthesis | Delimiter::None => "()",
                Delimiter::Brace => "{}",
                Delimiter::Bracket => "[]",
            };
            form(head, [tokens(&group.stream())])
        }
        single => single.to_string(),
    });
    form("rust", parts)
}
