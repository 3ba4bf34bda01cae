//! Runs the grammar, and holds its output in a form that is easy to pick from.

use pest::Parser;
use pest::iterators::Pair;

use super::Name;
use super::scan::Scan;
use crate::{FileId, Report, Span, limits};

mod grammar {
    #[derive(pest_derive::Parser)]
    #[grammar = "syntax/grammar.pest"]
    pub(in crate::syntax) struct Grammar;
}

pub(super) use grammar::{Grammar, Rule};

/// One match of a rule. Unlike pest's, its span ends at its last token.
pub(super) struct Node {
    pub(super) rule: Rule,
    pub(super) span: Span,
    pub(super) children: Vec<Node>,
}

static ABSENT: Node = Node { rule: Rule::EOI, span: Span { file: FileId(0), start: 0, end: 0 }, children: Vec::new() };

impl Node {
    fn new(file: FileId, pair: Pair<'_, Rule>) -> Self {
        let (rule, whole) = (pair.as_rule(), pair.as_span());
        let children: Vec<_> = pair.into_inner().map(|child| Self::new(file, child)).collect();
        let end = children.last().map_or(whole.end(), |last| last.span.end);
        Self { rule, span: Span { file, start: whole.start(), end }, children }
    }

    pub(super) fn all(&self, rule: Rule) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.rule == rule)
    }

    pub(super) fn find(&self, rule: Rule) -> Option<&Self> {
        self.all(rule).next()
    }

    pub(super) fn has(&self, rule: Rule) -> bool {
        self.find(rule).is_some()
    }

    /// The first child of a rule, or a node without children.
    pub(super) fn get(&self, rule: Rule) -> &Self {
        self.find(rule).unwrap_or(&ABSENT)
    }

    pub(super) fn first(&self) -> &Self {
        self.children.first().unwrap_or(&ABSENT)
    }

    pub(super) fn last(&self) -> &Self {
        self.children.last().unwrap_or(&ABSENT)
    }

    /// A message's last child, if that is `revision 2` on a line of its own, which makes it a setting of the actor.
    /// This is the only place where a line break has meaning.
    pub(super) fn trailing_setting(&self, text: &str) -> Option<&Self> {
        let [.., before, last] = self.children.as_slice() else { return None };
        (last.rule == Rule::revision && text[before.span.end..last.span.start].contains('\n')).then_some(last)
    }
}

/// Builds the syntax tree of one file.
pub(super) struct Builder<'a> {
    pub(super) file: FileId,
    pub(super) text: &'a str,
    pub(super) scan: &'a Scan,
    pub(super) report: &'a mut Report,
    pub(super) syntax_errors: usize,
}

impl<'a> Builder<'a> {
    pub(super) fn root(&mut self) -> Option<Node> {
        match Grammar::parse(Rule::file, self.text) {
            Ok(mut pairs) => pairs.next().map(|pair| Node::new(self.file, pair)),
            Err(error) => {
                self.syntax_error(0, &error);
                None
            }
        }
    }

    pub(super) fn text(&self, node: &Node) -> &'a str {
        &self.text[node.span.range()]
    }

    /// Builds the children of one rule, up to the limit.
    pub(super) fn each<T>(&mut self, node: &Node, rule: Rule, build: impl FnMut(&mut Self, &Node) -> T) -> Vec<T> {
        self.limited(node.all(rule), build)
    }

    pub(super) fn limited<'n, T>(
        &mut self,
        mut nodes: impl Iterator<Item = &'n Node>,
        mut build: impl FnMut(&mut Self, &Node) -> T,
    ) -> Vec<T> {
        let built = nodes.by_ref().take(limits::ENTRIES).map(|child| build(self, child)).collect();
        if let Some(extra) = nodes.next() {
            self.report.error(
                "limit",
                extra.span,
                format!("more than {} entries in one list or block", limits::ENTRIES),
            );
        }
        built
    }

    pub(super) fn word(&self, node: &Node) -> Name {
        Name { text: self.text(node).to_owned(), span: node.span }
    }

    pub(super) fn name(&mut self, node: &Node) -> Name {
        let mut name = self.word(node);
        if name.text.len() > limits::NAME_LENGTH {
            self.report.error(
                "limit",
                node.span,
                format!("this name is longer than {} characters", limits::NAME_LENGTH),
            );
            name.text.truncate(limits::NAME_LENGTH);
        }
        name
    }

    pub(super) fn name_in(&mut self, node: &Node) -> Name {
        self.name(node.get(Rule::name))
    }

    pub(super) fn string(&mut self, node: &Node) -> Name {
        let inner = self.text.get(node.span.start + 1..node.span.end.saturating_sub(1)).unwrap_or_default();
        let (mut text, mut rest) = (String::new(), inner);
        while let Some((plain, escape)) = rest.split_once('\\') {
            text.push_str(plain);
            let (character, length) = unescape(escape);
            if character.is_none() {
                let start = node.span.end - escape.len() - 2;
                let span = Span { start, end: start + 1 + length, ..node.span };
                self.report
                    .error("syntax", span, format!("unknown escape `{}`", &self.text[span.range()]))
                    .help(r#"the escapes are `\n`, `\r`, `\t`, `\"`, `\\` and `\u{1F600}`"#);
            }
            text.extend(character);
            rest = &escape[length..];
        }
        Name { text: text + rest, span: node.span }
    }

    /// The `///` lines straight above a node.
    pub(super) fn doc(&self, node: &Node) -> String {
        let earlier = &self.scan.comments[..self.scan.comments.partition_point(|span| span.start < node.span.start)];
        let (mut lines, mut next) = (Vec::new(), node.span.start);
        for comment in earlier.iter().rev() {
            let before = self.text[..comment.start].trim_end_matches([' ', '\t']);
            let starts_line = before.is_empty() || before.ends_with('\n');
            if !starts_line || !self.text[comment.end..next].trim_end().is_empty() {
                break;
            }
            let line = self.text[comment.range()].strip_prefix("///").filter(|line| !line.starts_with('/'));
            lines.extend(line.map(|line| line.strip_prefix(' ').unwrap_or(line)));
            next = comment.start;
        }
        lines.reverse();
        lines.join("\n")
    }
}

/// The character that the text after a backslash stands for, and how many bytes that takes.
fn unescape(escape: &str) -> (Option<char>, usize) {
    match escape.chars().next() {
        Some('n') => (Some('\n'), 1),
        Some('r') => (Some('\r'), 1),
        Some('t') => (Some('\t'), 1),
        Some(same @ ('"' | '\\')) => (Some(same), 1),
        Some('u') if escape.starts_with("u{") => match escape.bytes().take(10).position(|byte| byte == b'}') {
            Some(end) => (u32::from_str_radix(&escape[2..end], 16).ok().and_then(char::from_u32), end + 1),
            None => (None, 1),
        },
        other => (None, other.map_or(0, char::len_utf8)),
    }
}
