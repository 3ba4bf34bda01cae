//! The syntax tree: what a file says, in its order and with its spans, before any name is resolved.

mod bodies;
mod declarations;
mod errors;
mod format;
mod node;
mod scan;
mod tree;

pub use format::format;
pub use tree::*;

use crate::{FileId, Report};

/// Words that cannot name a parameter or a variable.
pub const RESERVED: &[&str] =
    &["if", "else", "let", "for", "when", "otherwise", "emit", "reject", "self", "true", "false", "none"];

/// Parses one file. Declarations that do not parse are reported and left out.
pub fn parse(id: FileId, text: &str, report: &mut Report) -> File {
    let Some(scan) = scan::scan(id, text, report) else {
        return File { id, items: Vec::new(), comments: Vec::new() };
    };
    let mut builder = node::Builder { file: id, text, scan: &scan, report, syntax_errors: 0 };
    let items = builder.items();
    File { id, items, comments: scan.comments }
}
