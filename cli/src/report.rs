//! Shows diagnostics, to people or as JSON.

use std::io::Write;

use ensue_dsl::{Diagnostic, Location, Sources};
use serde_json::{Value, json};

use crate::failure::{Failure, Result};

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub(crate) enum Format {
    /// With source lines, on standard error
    #[default]
    Human,
    /// One JSON document, on standard output
    Json,
}

/// Writes a line to standard error, without its colours unless that is a terminal.
pub(crate) fn say(line: &str) {
    let _nowhere_to_say_so = writeln!(anstream::stderr(), "{line}");
}

/// "1 file" or "2 files".
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[derive(Default)]
pub(crate) struct Reporter {
    format: Format,
    entries: Vec<Value>,
    errors: usize,
    warnings: usize,
}

impl Reporter {
    pub(crate) fn new(format: Format) -> Self {
        Self { format, ..Self::default() }
    }

    pub(crate) fn add(&mut self, sources: &Sources, diagnostic: &Diagnostic) {
        *if diagnostic.is_error() { &mut self.errors } else { &mut self.warnings } += 1;
        match self.format {
            Format::Human => say(&format!("{}\n", diagnostic.render(sources, true))),
            Format::Json => self.entries.push(to_json(sources, diagnostic)),
        }
    }

    pub(crate) fn add_failure(&mut self, failure: Failure) {
        match failure.into_diagnostic() {
            Some(diagnostic) => self.add(&Sources::default(), &diagnostic),
            None => self.errors = self.errors.max(1),
        }
    }

    /// Fails if there was an error.
    pub(crate) fn status(&self) -> Result {
        if self.errors == 0 { Ok(()) } else { Err(Failure::Shown) }
    }

    /// Sums up what was `done`, and fails if there was an error.
    pub(crate) fn finish(self, done: &str, output: &mut Vec<u8>) -> Result {
        let Self { errors, warnings, entries, .. } = &self;
        match self.format {
            Format::Human => say(&format!("{done}: {}, {}", count(*errors, "error"), count(*warnings, "warning"))),
            Format::Json => {
                let document = json!({ "diagnostics": entries, "errors": errors, "warnings": warnings });
                output.extend(format!("{document:#}\n").bytes());
            }
        }
        self.status()
    }
}

fn to_json(sources: &Sources, diagnostic: &Diagnostic) -> Value {
    let related =
        diagnostic.related.iter().map(|(at, label)| json!({ "message": label, "location": place(sources, *at) }));
    json!({
        "severity": if diagnostic.is_error() { "error" } else { "warning" },
        "code": diagnostic.code,
        "message": diagnostic.message,
        "location": place(sources, diagnostic.location),
        "related": related.collect::<Value>(),
        "help": diagnostic.help,
        "suggestion": diagnostic.suggestion,
    })
}

fn place(sources: &Sources, location: Location) -> Option<Value> {
    let span = location.span()?;
    let source = &sources[span.file];
    let ((line, column), (end_line, end_column)) = (source.position(span.start), source.position(span.end));
    Some(json!({ "file": source.name(), "line": line, "column": column, "endLine": end_line, "endColumn": end_column }))
}
