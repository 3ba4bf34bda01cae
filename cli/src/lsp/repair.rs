//! Makes a half-typed file parse, without moving any text up to the cursor.
//!
//! The parser skips a declaration that it cannot read, and that is the very one being typed. So likely endings are
//! tried at the cursor until the parser takes one.

use ensue_dsl::syntax::{self, File, Item, Member};
use ensue_dsl::{FileId, Report, Span};

const ENDINGS: [&str; 10] = ["", ")", " => {}", " {}", "]", "])", "))", ") => {}", "}", ") {}"];
const CLOSING_BRACES: [&str; 3] = ["", "\n}", "\n}}"];

pub(super) fn covers(span: Span, offset: usize) -> bool {
    (span.start..=span.end).contains(&offset)
}

/// The item, and the member of an actor, at an offset.
pub(super) fn enclosing(file: &File, offset: usize) -> (Option<&Item>, Option<&Member>) {
    let item = file.items.iter().find(|item| covers(span_of(item), offset));
    let Some(Item::Actor(actor)) = item else { return (item, None) };
    (item, actor.members.iter().find(|member| covers(member.span, offset)))
}

pub(super) fn span_of(item: &Item) -> Span {
    match item {
        Item::Namespace(it) => it.span,
        Item::Import(it) => it.span,
        Item::Record(it) => it.span,
        Item::Enum(it) => it.span,
        Item::Actor(it) => it.span,
        Item::Scenario(it) => it.span,
    }
}

/// The text with an ending at `cursor`, if one makes the declaration there parse.
pub(super) fn finish_at(text: &str, cursor: usize) -> String {
    let text = without_open_quote(text);
    let (before, after) = text.split_at(cursor);
    let mut attempts = (CLOSING_BRACES.iter())
        .flat_map(|braces| ENDINGS.iter().map(move |ending| format!("{before}{ending}{braces}{after}")));
    let parses = |attempt: &String| match enclosing(&syntax::parse(FileId(0), attempt, &mut Report::default()), cursor)
    {
        (Some(Item::Actor(_)), member) => member.is_some(),
        (item, _) => item.is_some(),
    };
    attempts.find(parses).unwrap_or_else(|| text.clone())
}

/// A string or a comment that is not closed stops the parser altogether, so the rest of its line becomes spaces.
pub(super) fn without_open_quote(text: &str) -> String {
    let (mut report, mut text) = (Report::default(), text.to_owned());
    if syntax::parse(FileId(0), &text, &mut report).items.is_empty()
        && let Some(span) = report.finish().first().and_then(|error| error.location.span())
        && (text[span.start..].starts_with('"') || text[span.start..].starts_with("/*"))
    {
        let length = text[span.start..].lines().next().map_or(0, str::len);
        text.replace_range(span.start..span.start + length, &" ".repeat(length));
    }
    text
}
