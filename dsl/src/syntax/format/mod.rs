//! The formatter. It lays out the parser's own tokens, so it can change only white space and optional commas.

mod layout;
mod pieces;
mod print;

use super::node::{Builder, Node, Rule};
use super::scan;
use crate::{FileId, Location, Report, limits};

/// The text in the one style, with `\n` ending each line, or `None` after an error has been reported.
///
/// Only the syntax must be right. The result is parsed again, and refused unless it says the same.
pub fn format(id: FileId, text: &str, report: &mut Report) -> Option<String> {
    let before = Parsed::new(id, text, report)?;
    let formatted = print::print(&layout::lay_out(&before));
    if formatted.len() > limits::FILE_BYTES {
        let message = format!("once formatted, the file would be larger than {} MiB", limits::FILE_BYTES >> 20);
        report.error("limit", Location::Nowhere, message).help("split it and use `import`");
        return None;
    }
    if !Parsed::new(id, &formatted, &mut Report::default()).is_some_and(|after| before.says_the_same_as(&after)) {
        report
            .error("format", Location::Nowhere, "formatting would change what the file means, so it is left as it is")
            .help("this is a fault in the formatter; please report it with the file");
        return None;
    }
    Some(formatted)
}

/// A file with no syntax error.
struct Parsed<'a> {
    text: &'a str,
    root: Node,
    scan: scan::Scan,
}

impl<'a> Parsed<'a> {
    fn new(file: FileId, text: &'a str, report: &mut Report) -> Option<Self> {
        let scan = scan::scan(file, text, report)?;
        let mut builder = Builder { file, text, scan: &scan, report, syntax_errors: 0 };
        builder.items();
        let root = if builder.report.has_errors() { None } else { builder.root() }?;
        Some(Self { text, root, scan })
    }

    fn says_the_same_as(&self, other: &Parsed<'_>) -> bool {
        self.comment_lines().eq(other.comment_lines()) && self.same_node(&self.root, other, &other.root)
    }

    fn comment_lines(&self) -> impl Iterator<Item = &str> {
        self.scan.comments.iter().flat_map(|span| self.text[span.range()].lines())
    }

    fn same_node(&self, ours: &Node, other: &Parsed<'_>, theirs: &Node) -> bool {
        let (our_parts, their_parts) = (parts(ours), parts(theirs));
        ours.rule == theirs.rule
            && our_parts.len() == their_parts.len()
            && ours.trailing_setting(self.text).is_some() == theirs.trailing_setting(other.text).is_some()
            && (!ours.children.is_empty() || self.text[ours.span.range()] == other.text[theirs.span.range()])
            && our_parts.iter().zip(their_parts).all(|(ours, theirs)| self.same_node(ours, other, theirs))
    }
}

/// The children without their commas, which the layout writes anew.
fn parts(node: &Node) -> Vec<&Node> {
    node.children.iter().filter(|child| !matches!(child.rule, Rule::comma | Rule::EOI)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_white_space_and_optional_commas_may_differ() {
        let parse = |text| Parsed::new(FileId(0), text, &mut Report::default()).unwrap();
        let original = parse("actor a { x: int = 1, event e revision 2 } // note");
        assert!(original.says_the_same_as(&parse("actor a {\n  x: int = 1\n  event e revision 2\n}\n// note\n")));
        for other in [
            "actor a { x: int = 2, event e revision 2 } // note",
            "actor a { x: int? = 1, event e revision 2 } // note",
            "actor a { x: int = 1, event e\nrevision 2 } // note",
            "actor a { x: int = 1, event e revision 2 }",
        ] {
            assert!(!original.says_the_same_as(&parse(other)), "{other}");
        }
    }
}
