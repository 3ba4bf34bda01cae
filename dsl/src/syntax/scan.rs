//! One flat pass before the parser: it finds the comments, and refuses nesting that would exhaust the parser's stack.

use crate::{FileId, Report, Span, limits};

pub(super) struct Scan {
    pub(super) comments: Vec<Span>,
    /// When braces do not pair up, the parser loses its place after the first error.
    pub(super) balanced: bool,
}

pub(super) fn scan(file: FileId, text: &str, report: &mut Report) -> Option<Scan> {
    let bytes = text.as_bytes();
    let (mut comments, mut open, mut balanced) = (Vec::new(), Vec::new(), true);
    let mut start = 0;
    while let Some(&byte) = bytes.get(start) {
        let span = move |length| Span { file, start, end: start + length };
        start += match (byte, bytes.get(start + 1)) {
            (b'/', Some(b'/')) => {
                let line = text[start..].lines().next().unwrap_or_default();
                comments.push(span(line.trim_end().len()));
                line.len()
            }
            (b'/', Some(b'*')) => {
                let Some(inner) = text[start + 2..].find("*/") else {
                    report.error("syntax", span(2), "this comment is never closed").help("end it with `*/`");
                    return None;
                };
                comments.push(span(inner + 4));
                inner + 4
            }
            (b'"', _) => string_length(&bytes[start..]).or_else(|| {
                report
                    .error("syntax", span(1), "this string is not closed on its line")
                    .help("end it with `\"`; a line break inside a string is written `\\n`");
                None
            })?,
            (b'(' | b'[' | b'{', _) if open.len() == limits::BRACKET_DEPTH => {
                report.error("limit", span(1), format!("brackets are nested more than {} deep", limits::BRACKET_DEPTH));
                return None;
            }
            (b'(' | b'[' | b'{', _) => {
                open.push(byte);
                1
            }
            (b')', _) | (b']', _) => {
                open.pop_if(|last| *last == if byte == b')' { b'(' } else { b'[' });
                1
            }
            (b'}', _) => {
                let brace = open.iter().rposition(|&last| last == b'{');
                balanced &= brace.is_some();
                open.truncate(brace.unwrap_or(0));
                1
            }
            _ => 1,
        };
    }
    Some(Scan { comments, balanced: balanced && !open.contains(&b'{') })
}

fn string_length(bytes: &[u8]) -> Option<usize> {
    let mut escaped = true;
    for (at, &byte) in bytes.iter().enumerate() {
        match byte {
            b'\n' => break,
            b'"' if !escaped => return Some(at + 1),
            _ => escaped = byte == b'\\' && !escaped,
        }
    }
    None
}
