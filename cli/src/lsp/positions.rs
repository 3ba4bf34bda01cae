//! Converts between the compiler's byte offsets and the protocol's lines and UTF-16 units.

use std::ops::Range;

use ensue_dsl::{Source, Sources, Span};
use serde_json::{Value, json};

use super::documents::Documents;

pub(super) fn range(source: &Source, bytes: Range<usize>) -> Value {
    let position = |offset: usize| {
        let line = source.position(offset).0 - 1;
        let before = source.text.get(source.line_starts()[line]..offset).unwrap_or_default();
        json!({ "line": line, "character": before.encode_utf16().count() })
    };
    json!({ "start": position(bytes.start), "end": position(bytes.end) })
}

pub(super) fn location(documents: &Documents, sources: &Sources, span: Span) -> Value {
    let source = &sources[span.file];
    json!({ "uri": documents.uri(&source.path), "range": range(source, span.range()) })
}

/// A position past the end of its line, or of the file, is at that end.
pub(super) fn offset(source: &Source, position: &Value) -> Option<usize> {
    let number = |key| usize::try_from(position.get(key)?.as_u64()?).ok();
    let (line, character) = (number("line")?, number("character")?);
    let start = source.line_starts().get(line).copied().unwrap_or(source.text.len());
    let mut units = 0;
    let before = source.text[start..].chars().take_while(|letter| {
        units += letter.len_utf16();
        units <= character && !matches!(letter, '\r' | '\n')
    });
    Some(start + before.map(char::len_utf8).sum::<usize>())
}
