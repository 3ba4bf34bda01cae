//! The style: which gap goes between which tokens, and what breaks together.

use super::pieces::{Gap, Pieces};
use super::{Parsed, parts};
use crate::Span;
use crate::syntax::Operator;
use crate::syntax::node::{Node, Rule};

pub(super) fn lay_out<'a>(parsed: &'a Parsed<'_>) -> Pieces<'a> {
    let mut layout = Layout { parsed, out: Pieces::new(parsed) };
    let mut previous = None;
    for item in parts(&parsed.root) {
        let may_touch =
            previous == Some(item.rule) && matches!(item.rule, Rule::import | Rule::enumeration | Rule::record);
        layout.out.gap = if may_touch { Gap::Hard } else { Gap::Blank };
        layout.node(item);
        previous = Some(item.rule);
    }
    let end = parsed.text.len();
    layout.out.gap = Gap::Hard;
    layout.out.token(Span { start: end, end, ..parsed.root.span }, true);
    layout.out
}

/// What separates the entries between two brackets.
#[derive(Clone, Copy, PartialEq)]
enum Separator {
    /// A comma, also after the last when each has its own line.
    Comma,
    /// A comma on one line, and otherwise only the line break.
    CommaOrLine,
    Line,
}

struct Layout<'a> {
    parsed: &'a Parsed<'a>,
    out: Pieces<'a>,
}

impl Layout<'_> {
    fn node(&mut self, node: &Node) {
        let children = parts(node);
        match node.rule {
            Rule::colon | Rule::question => self.token(node, Some(Gap::Nothing), Gap::Space),
            Rule::dot | Rule::question_dot => {
                self.token(node, (!self.out.gap.can_break()).then_some(Gap::Nothing), Gap::Nothing);
            }
            Rule::prefix => self.token(node, None, Gap::Nothing),
            _ if children.is_empty() => self.out.token(node.span, false),

            Rule::actor | Rule::scenario => self.bracketed(&children, Gap::Hard, Separator::Line),
            Rule::record => self.bracketed(&children, Gap::Line, Separator::CommaOrLine),
            Rule::enumeration => self.bracketed(&children, Gap::Line, Separator::Comma),
            Rule::block => self.bracketed(&children, Gap::Line, Separator::Line),
            Rule::handler if node.has(Rule::arm) => self.bracketed(&children, Gap::Hard, Separator::Line),
            Rule::parameters | Rule::arguments | Rule::uses | Rule::list | Rule::braces => {
                self.bracketed(&children, Gap::Soft, Separator::Comma);
            }
            Rule::group | Rule::index | Rule::list_type | Rule::brace_type => self.tight(node, &children),

            Rule::handler | Rule::arm if node.has(Rule::statement) => self.hanging(&children),
            Rule::predicate | Rule::invariant if node.has(Rule::expression) => self.hanging(&children),
            Rule::branch if node.has(Rule::kw_else) => self.branches(&children),
            Rule::choice => self.choice(&children),
            Rule::operation if children.len() > 1 => self.operation(&children),
            Rule::operand => self.chain(&children),
            Rule::message if node.trailing_setting(self.parsed.text).is_some() => {
                self.nodes(&children[..children.len() - 1]);
                self.out.gap = Gap::Hard;
                self.node(node.last());
            }
            _ if node.has(Rule::comma) => self.listed(node),
            _ => self.nodes(&children),
        }
    }

    fn nodes(&mut self, nodes: &[&Node]) {
        nodes.iter().for_each(|node| self.node(node));
    }

    fn token(&mut self, node: &Node, before: Option<Gap>, after: Gap) {
        self.out.gap = before.unwrap_or(self.out.gap);
        self.out.token(node.span, false);
        self.out.gap = after;
    }

    /// A head, then entries between brackets with `padding` inside those.
    fn bracketed(&mut self, children: &[&Node], padding: Gap, separator: Separator) {
        let opens = |node: &&Node| matches!(node.rule, Rule::open_brace | Rule::open_paren | Rule::open_bracket);
        let (head, rest) = children.split_at(children.iter().position(opens).unwrap_or(0));
        let [open, entries @ .., close] = rest else { return self.nodes(children) };
        self.nodes(head);
        self.token(open, (open.rule == Rule::open_paren).then_some(Gap::Nothing), padding);
        self.out.open(true);
        for (index, entry) in entries.iter().enumerate() {
            self.node(entry);
            let last = index + 1 == entries.len();
            match separator {
                Separator::Comma => self.out.comma(last.then_some(true)),
                Separator::CommaOrLine if !last => self.out.comma(Some(false)),
                Separator::CommaOrLine | Separator::Line => {}
            }
            self.out.gap = if separator == Separator::Line { Gap::Hard } else { Gap::Line };
        }
        self.out.gap = if entries.is_empty() { Gap::Soft } else { padding };
        self.out.token(close.span, true);
        self.out.close();
    }

    /// Brackets that never break.
    fn tight(&mut self, node: &Node, children: &[&Node]) {
        self.token(node.first(), (node.rule == Rule::index).then_some(Gap::Nothing), Gap::Nothing);
        self.nodes(&children[1..children.len() - 1]);
        self.token(node.last(), Some(Gap::Nothing), Gap::Space);
    }

    /// The last child moves to the next line when it is too long for this one.
    fn hanging(&mut self, children: &[&Node]) {
        let (head, body) = children.split_at(children.len() - 1);
        self.nodes(head);
        self.out.open(false);
        self.out.gap = Gap::Line;
        self.nodes(body);
        self.out.close();
    }

    /// A list with commas and no brackets.
    fn listed(&mut self, node: &Node) {
        if node.rule != Rule::repeat {
            self.node(node.first());
            self.out.open(false);
        }
        for child in &node.children[usize::from(node.rule != Rule::repeat)..] {
            if child.rule == Rule::comma {
                self.out.comma(None);
                self.out.gap = if node.rule == Rule::repeat { Gap::Space } else { Gap::Line };
            } else {
                self.node(child);
            }
        }
        if node.rule != Rule::repeat {
            self.out.close();
        }
    }

    fn branches(&mut self, children: &[&Node]) {
        for child in children {
            match child.rule {
                Rule::block => self.bracketed(&parts(child), Gap::Hard, Separator::Line),
                _ => self.node(child),
            }
        }
    }

    /// An `if` that gives a value has all its branches on one line, or none.
    fn choice(&mut self, children: &[&Node]) {
        let (head, branches) = children.split_at(3);
        self.nodes(head);
        self.out.open(true);
        for child in branches {
            if matches!(child.rule, Rule::expression | Rule::close_brace) {
                self.out.gap = Gap::Line;
            }
            match child.rule {
                Rule::close_brace => self.out.token(child.span, true),
                _ => self.node(child),
            }
        }
        self.out.close();
    }

    /// Breaks before its loosest operators.
    fn operation(&mut self, children: &[&Node]) {
        let text = self.parsed.text;
        let precedence = |node: &Node| Operator::from_symbol(&text[node.span.range()]).map(Operator::precedence);
        let loosest = children.iter().filter_map(|child| precedence(child)).min();
        self.continued(children, |child| precedence(child) == loosest, Gap::Line);
    }

    /// Breaks before each call, when there are several.
    fn chain(&mut self, children: &[&Node]) {
        let is_call = |node: &Node| node.rule == Rule::access && node.has(Rule::arguments);
        if children.iter().filter(|child| is_call(child)).count() > 1 {
            self.continued(children, is_call, Gap::Soft);
        } else {
            self.nodes(children);
        }
    }

    fn continued(&mut self, children: &[&Node], breaks_before: impl Fn(&Node) -> bool, gap: Gap) {
        let (head, rest) = children.split_at(children.iter().position(|child| breaks_before(child)).unwrap_or(0));
        self.nodes(head);
        self.out.open(false);
        for child in rest {
            if breaks_before(child) {
                self.out.gap = gap;
            }
            self.node(child);
        }
        self.out.close();
    }
}
