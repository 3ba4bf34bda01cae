//! What the body being lowered may see and do.

use super::Lowerer;
use crate::Span;
use crate::model::{ActorId, Expr, ExprKind, Field, Local, MessageId, Type};
use crate::syntax::{Name, RESERVED};

/// The kind of body.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Role {
    /// A default or a scenario's argument, which has no state to read.
    #[default]
    Value,
    /// A predicate, an invariant or a scenario's `expect`.
    Condition,
    Command,
    Event,
}

#[derive(Default)]
pub(super) struct Scope {
    pub(super) role: Role,
    pub(super) actor: Option<ActorId>,
    /// The message being handled. Without one, `parameters` are a predicate's.
    pub(super) message: Option<MessageId>,
    pub(super) parameters: Vec<Field>,
    pub(super) locals: Vec<(Local, Type, Span)>,
}

impl Scope {
    pub(super) fn new(role: Role, actor: ActorId) -> Self {
        Self { role, actor: Some(actor), ..Self::default() }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.locals.iter().map(|(local, ..)| local.name.as_str()).chain(Field::names(&self.parameters))
    }
}

impl Lowerer<'_> {
    /// Puts a variable in scope until the enclosing [`Self::scoped`] ends.
    pub(super) fn bind(&mut self, name: &Name, ty: Type, owned: bool) -> Local {
        self.refuse_reserved(name);
        let local = Local { name: name.text.clone(), slot: self.scope.locals.len(), owned };
        self.model.variables.extend((!name.text.is_empty()).then(|| (name.span, ty.clone())));
        self.scope.locals.push((local.clone(), ty, name.span));
        local
    }

    /// A variable for the value inside an optional, which no source text can name.
    pub(super) fn bind_unnamed(&mut self, ty: &Type, span: Span) -> (Local, Expr) {
        let local = self.bind(&Name { text: String::new(), span }, ty.clone(), false);
        (local.clone(), Expr::new(ExprKind::Local(local), ty.clone(), span))
    }

    pub(super) fn scoped<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.scope.locals.len();
        let lowered = lower(self);
        self.scope.locals.truncate(outer);
        lowered
    }

    pub(super) fn refuse_reserved(&mut self, name: &Name) {
        if RESERVED.contains(&name.text.as_str()) {
            self.report
                .error(
                    "invalid_name",
                    name.span,
                    format!("`{}` is a keyword, so a body could not refer to it", name.text),
                )
                .help("choose another name; `was` keeps a stored one readable");
        }
    }

    /// The variable or parameter called `name`.
    pub(super) fn variable(&mut self, name: &Name) -> Option<Expr> {
        let local = self.scope.locals.iter().rfind(|(local, ..)| local.name == name.text);
        let (kind, ty, declaration) = if let Some((local, ty, span)) = local {
            (ExprKind::Local(local.clone()), ty.clone(), (*span).into())
        } else {
            let (index, field) =
                self.scope.parameters.iter().enumerate().find(|(_, field)| field.name.text == name.text)?;
            let kind = if self.scope.message.is_some() {
                ExprKind::MessageField(name.text.clone())
            } else {
                ExprKind::Parameter(index)
            };
            (kind, field.ty.clone(), field.name.location)
        };
        self.refer(name, declaration);
        Some(Expr::new(kind, ty, name.span))
    }

    /// The actor whose state the body can read.
    pub(super) fn state_owner(&self) -> Option<ActorId> {
        self.scope.actor.filter(|_| self.scope.role != Role::Value)
    }
}
