//! Builds statements and expressions.
//!
//! The grammar reads `a + b + c` as a flat list, but later stages recurse along it. To bound that recursion, a chain's
//! whole length is added to the `depth` of everything in it.

use std::iter::Peekable;

use super::node::{Builder, Node, Rule};
use super::{Argument, Arm, Block, Condition, Expr, ExprKind, Handler, Mention, Operator, Statement, StatementKind};
use crate::{Span, limits};

impl Builder<'_> {
    pub(super) fn handler(&mut self, node: &Node) -> Handler {
        if !node.has(Rule::arm) {
            return Handler::Plain(self.block(node.last(), 0));
        }
        let arms = self.each(node, Rule::arm, |this, arm| Arm {
            span: arm.span,
            also: arm.has(Rule::kw_also),
            guard: this.expression_in(arm, 0),
            body: this.block(arm.last(), 0),
        });
        Handler::Arms(node.span, arms)
    }

    fn block(&mut self, node: &Node, depth: usize) -> Block {
        let braced = node.rule == Rule::block;
        let statements = if braced {
            self.each(node, Rule::statement, |this, statement| this.statement(statement.first(), depth))
        } else {
            vec![self.statement(node.first(), depth)]
        };
        Block { span: node.span, braced, statements }
    }

    fn statement(&mut self, node: &Node, depth: usize) -> Statement {
        let kind = match node.rule {
            Rule::binding => StatementKind::Let {
                name: self.name_in(node),
                ty: node.find(Rule::type_name).map(|ty| self.type_name(ty)),
                value: self.expression(node.last(), depth),
            },
            Rule::branch => match self.deeper(node, Rule::condition, depth) {
                Some(depth) => {
                    let mut blocks = self.each(node, Rule::block, |this, block| this.block(block, depth)).into_iter();
                    let branches = self.conditions(node, depth).into_iter().zip(&mut blocks).collect();
                    StatementKind::If { branches, otherwise: blocks.next() }
                }
                None => StatementKind::Expr(Expr { span: node.span, kind: ExprKind::Error }),
            },
            Rule::repeat => StatementKind::For {
                names: self.each(node, Rule::name, Self::name),
                over: self.expression(node.get(Rule::operation), depth),
                body: self.block(node.last(), depth),
            },
            Rule::emit => StatementKind::Emit(self.mention(node, depth)),
            Rule::reject => StatementKind::Reject(self.mention(node, depth)),
            _ => match (self.expression(node.first(), depth), node.find(Rule::assign)) {
                (place, Some(assign)) => StatementKind::Assign {
                    place,
                    operator: Operator::from_symbol(self.text(assign).trim_end_matches('=')),
                    operator_span: assign.span,
                    value: self.expression(node.last(), depth),
                },
                (call, None) => StatementKind::Expr(call),
            },
        };
        Statement { span: node.span, kind }
    }

    /// The mention inside `node`, with the id that follows it.
    pub(super) fn mention(&mut self, node: &Node, depth: usize) -> Mention {
        let mention = node.get(Rule::mention);
        Mention {
            span: mention.span.to(node.span),
            topic: self.topic(mention.first()),
            arguments: self.arguments(mention, depth).unwrap_or_default(),
            id: self.expression_in(node, depth),
        }
    }

    fn conditions(&mut self, node: &Node, depth: usize) -> Vec<Condition> {
        self.each(node, Rule::condition, |this, condition| Condition {
            binding: condition.find(Rule::name).map(|name| this.name(name)),
            value: this.expression(condition.last(), depth),
        })
    }

    fn arguments(&mut self, node: &Node, depth: usize) -> Option<Vec<Argument>> {
        Some(self.each(node.find(Rule::arguments)?, Rule::argument, |this, argument| {
            let label = argument.find(Rule::name).map(|name| this.name(name));
            match (label, this.expression(argument.last(), depth)) {
                (Some(name), body) if argument.has(Rule::arrow) => {
                    let value = Expr { span: argument.span, kind: ExprKind::Lambda(name, Box::new(body)) };
                    Argument { label: None, value }
                }
                (label, value) => Argument { label, value },
            }
        }))
    }

    /// The depth inside a chain that has one link for each child of rule `link`.
    fn deeper(&mut self, chain: &Node, link: Rule, depth: usize) -> Option<usize> {
        let Some(excess) = chain.all(link).nth(limits::EXPRESSION_DEPTH - depth) else {
            return Some(depth + chain.all(link).count());
        };
        self.report
            .error(
                "limit",
                excess.span,
                format!("more than {} operations are chained or nested", limits::EXPRESSION_DEPTH),
            )
            .help("name a part of it with `let` or a predicate");
        None
    }

    pub(super) fn expression_in(&mut self, node: &Node, depth: usize) -> Option<Expr> {
        node.find(Rule::expression).map(|expression| self.expression(expression, depth))
    }

    pub(super) fn expression(&mut self, node: &Node, depth: usize) -> Expr {
        let built = match node.rule {
            Rule::expression => return self.expression(node.first(), depth),
            Rule::operation => self.operation(node, depth),
            Rule::operand => self.operand(node, depth),
            _ => self.primary(node, depth).map(|kind| Expr { span: node.span, kind }),
        };
        built.unwrap_or(Expr { span: node.span, kind: ExprKind::Error })
    }

    fn operation(&mut self, node: &Node, depth: usize) -> Option<Expr> {
        let depth = self.deeper(node, Rule::operator, depth)?;
        let mut operands = self.each(node, Rule::operand, |this, operand| this.expression(operand, depth)).into_iter();
        let first = operands.next()?;
        let text = self.text;
        let operators = node
            .all(Rule::operator)
            .filter_map(|node| Some((Operator::from_symbol(&text[node.span.range()])?, node.span)));
        Some(self.climb(first, 0, &mut operators.zip(operands).peekable()))
    }

    fn climb(
        &mut self,
        mut left: Expr,
        least: u8,
        rest: &mut Peekable<impl Iterator<Item = ((Operator, Span), Expr)>>,
    ) -> Expr {
        while let Some(((operator, operator_span), right)) = rest.next_if(|((next, _), _)| next.precedence() >= least) {
            // `a ?? b ?? c` groups to the right, so that only the last need be present.
            let right = self.climb(right, operator.precedence() + u8::from(operator != Operator::OrElse), rest);
            if operator.compares() && matches!(left.kind, ExprKind::Binary { operator, .. } if operator.compares()) {
                self.report
                    .error("syntax", operator_span, "comparisons cannot be chained")
                    .help("join two comparisons with `&&`");
            }
            let span = left.span.to(right.span);
            left = Expr {
                span,
                kind: ExprKind::Binary { left: Box::new(left), operator, operator_span, right: Box::new(right) },
            };
        }
        left
    }

    fn operand(&mut self, node: &Node, depth: usize) -> Option<Expr> {
        let depth = [Rule::prefix, Rule::access, Rule::index]
            .into_iter()
            .try_fold(depth, |depth, link| self.deeper(node, link, depth))?;
        let (prefixes, rest) = node.children.split_at(node.all(Rule::prefix).count());
        let mut value = self.expression(rest.first()?, depth);
        for suffix in &rest[1..] {
            let (span, base) = (value.span.to(suffix.span), Box::new(value));
            let kind = match self.expression_in(suffix, depth) {
                Some(key) => ExprKind::Index(base, Box::new(key)),
                None => ExprKind::Access {
                    base,
                    optional: suffix.has(Rule::question_dot),
                    name: self.name_in(suffix),
                    arguments: self.arguments(suffix, depth),
                },
            };
            value = Expr { span, kind };
        }
        Some(prefixes.iter().rev().fold(value, |value, prefix| {
            let wrap = if self.text(prefix) == "!" { ExprKind::Not } else { ExprKind::Negate };
            Expr { span: prefix.span.to(value.span), kind: wrap(Box::new(value)) }
        }))
    }

    fn primary(&mut self, node: &Node, depth: usize) -> Option<ExprKind> {
        Some(match node.rule {
            Rule::number => ExprKind::Number(self.text(node).to_owned()),
            Rule::string => ExprKind::Text(self.string(node).text),
            Rule::kw_true | Rule::kw_false => ExprKind::Bool(node.rule == Rule::kw_true),
            Rule::kw_none => ExprKind::None,
            Rule::kw_self => ExprKind::SelfValue,
            Rule::call => match (self.name_in(node), self.arguments(node, depth)) {
                (name, Some(arguments)) => ExprKind::Call(name, arguments),
                (name, None) => ExprKind::Name(name),
            },
            Rule::group => ExprKind::Group(Box::new(self.expression_in(node, depth)?)),
            Rule::list => ExprKind::List(self.expressions(node, depth)),
            Rule::braces => ExprKind::Braces(self.each(node, Rule::entry, |this, entry| {
                (
                    this.expression(entry.first(), depth),
                    entry.has(Rule::colon).then(|| this.expression(entry.last(), depth)),
                )
            })),
            Rule::choice => {
                let depth = self.deeper(node, Rule::condition, depth)?;
                let mut values = self.expressions(node, depth);
                let otherwise = Box::new(values.pop()?);
                ExprKind::If { branches: self.conditions(node, depth).into_iter().zip(values).collect(), otherwise }
            }
            _ => return None,
        })
    }

    fn expressions(&mut self, node: &Node, depth: usize) -> Vec<Expr> {
        self.each(node, Rule::expression, |this, value| this.expression(value, depth))
    }
}
