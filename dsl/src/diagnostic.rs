//! Errors and warnings as data, and the collector that lets one run show them all.

use std::collections::BTreeSet;
use std::fmt::Display;

use crate::{Span, limits};

/// Where something was written.
#[derive(Clone, Copy, Debug)]
pub enum Location {
    /// In a `.actor` file.
    File(Span),
    /// In the input of a macro.
    Tokens(proc_macro2::Span),
    /// In no text, such as a path given to the compiler.
    Nowhere,
}

impl Location {
    /// The span, when it is in a `.actor` file.
    pub fn span(self) -> Option<Span> {
        match self {
            Self::File(span) => Some(span),
            Self::Tokens(_) | Self::Nowhere => None,
        }
    }

    /// The Rust span to give to code generated from this location.
    pub fn tokens(self) -> proc_macro2::Span {
        match self {
            Self::Tokens(span) => span,
            Self::File(_) | Self::Nowhere => proc_macro2::Span::call_site(),
        }
    }
}

impl From<Span> for Location {
    fn from(span: Span) -> Self {
        Self::File(span)
    }
}

impl From<proc_macro2::Span> for Location {
    fn from(span: proc_macro2::Span) -> Self {
        Self::Tokens(span)
    }
}

/// Whether a diagnostic stops the build.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// No code is generated.
    Error,
    /// The model works, but probably not as meant.
    Warning,
}

/// One mistake.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it stops the build.
    pub severity: Severity,
    /// Its kind, such as `unknown_name`.
    pub code: &'static str,
    /// One lowercase line.
    pub message: String,
    /// The faulty text.
    pub location: Location,
    /// Other places that explain it.
    pub related: Vec<(Location, String)>,
    /// What to do about it.
    pub help: Option<String>,
    /// Text that probably belongs in place of the faulty text.
    pub suggestion: Option<String>,
}

impl Diagnostic {
    /// Whether it stops the build.
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// Says what to do.
    pub fn help(&mut self, help: impl Into<String>) -> &mut Self {
        self.help = Some(help.into());
        self
    }

    /// Points at another place.
    pub fn related(&mut self, location: impl Into<Location>, label: impl Into<String>) -> &mut Self {
        self.related.push((location.into(), label.into()));
        self
    }

    /// Offers a replacement for the faulty text.
    pub fn replace_with(&mut self, text: impl Into<String>) -> &mut Self {
        let text = text.into();
        self.help(format!("did you mean `{text}`?"));
        self.suggestion = Some(text);
        self
    }

    /// Offers the candidate nearest to `name`, or else lists the candidates if they are few.
    pub fn suggest(&mut self, name: &str, candidates: impl IntoIterator<Item = impl AsRef<str>>) -> &mut Self {
        if self.code == DROPPED {
            return self;
        }
        let given = Vec::from_iter(candidates);
        let candidates: BTreeSet<_> = given.iter().map(AsRef::as_ref).collect();
        match nearest(name, candidates.iter().copied()) {
            Some(found) => self.replace_with(found),
            None if self.help.is_none() && (1..=12).contains(&candidates.len()) => {
                self.help(format!("expected {}", quoted(candidates, "or")))
            }
            None => self,
        }
    }
}

/// The candidate that `name` is most likely a misspelling of.
pub(crate) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let fold = |text: &str| text.to_lowercase().replace('_', "");
    let folded = fold(name);
    let tolerance = if folded.len() < 3 { 0 } else { (folded.len() + 1) / 3 };
    candidates
        .into_iter()
        .filter(|&candidate| candidate != name && candidate.len().abs_diff(name.len()) <= tolerance + 2)
        .map(|candidate| (strsim::osa_distance(&folded, &fold(candidate)), candidate))
        .filter(|&(distance, _)| distance <= tolerance)
        .min()
        .map(|(_, candidate)| candidate)
}

/// "`a`, `b` or `c`".
pub(crate) fn quoted(items: impl IntoIterator<Item = impl Display>, conjunction: &str) -> String {
    listed(items.into_iter().map(|item| format!("`{item}`")).collect(), conjunction)
}

/// "a, b or c".
pub(crate) fn listed(items: Vec<String>, conjunction: &str) -> String {
    match items.as_slice() {
        [first @ .., last] if !first.is_empty() => format!("{} {conjunction} {last}", first.join(", ")),
        _ => items.concat(),
    }
}

/// Escapes control characters, since a message may quote the user's string.
fn on_one_line(message: &str) -> String {
    message.chars().map(|it| if it.is_control() { it.escape_default().to_string() } else { it.to_string() }).collect()
}

/// The code of a diagnostic past the limit. It is never shown, so `suggest` skips its search.
const DROPPED: &str = "dropped";

/// Collects diagnostics.
#[derive(Debug, Default)]
pub struct Report {
    diagnostics: Vec<Diagnostic>,
    dropped: Option<Diagnostic>,
    errors: usize,
    warnings: usize,
}

impl Report {
    /// Adds an error, and returns it so that help can be added.
    pub fn error(
        &mut self,
        code: &'static str,
        at: impl Into<Location>,
        message: impl Into<String>,
    ) -> &mut Diagnostic {
        self.errors += 1;
        self.add(Severity::Error, self.errors, code, at.into(), message.into())
    }

    /// Adds a warning, and returns it so that help can be added.
    pub fn warning(
        &mut self,
        code: &'static str,
        at: impl Into<Location>,
        message: impl Into<String>,
    ) -> &mut Diagnostic {
        self.warnings += 1;
        self.add(Severity::Warning, self.warnings, code, at.into(), message.into())
    }

    /// Adds the error that `owner` has no field `name`.
    pub(crate) fn unknown_field(
        &mut self,
        at: impl Into<Location>,
        owner: impl Display,
        name: &str,
    ) -> &mut Diagnostic {
        self.error("unknown_field", at, format!("`{owner}` has no field `{name}`"))
    }

    /// Whether any error was added.
    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    /// The diagnostics, by file and position.
    pub fn finish(mut self) -> Vec<Diagnostic> {
        self.diagnostics.sort_by_key(|diagnostic| diagnostic.location.span().map(|span| (span.file, span.start)));
        if self.errors > limits::DIAGNOSTICS {
            let message = format!("{} more errors are not shown", self.errors - limits::DIAGNOSTICS);
            self.add(Severity::Error, 0, "limit", Location::Nowhere, message);
        }
        self.diagnostics
    }

    fn add(
        &mut self,
        severity: Severity,
        nth: usize,
        code: &'static str,
        location: Location,
        message: String,
    ) -> &mut Diagnostic {
        let message = on_one_line(&message);
        let diagnostic =
            Diagnostic { severity, code, message, location, related: Vec::new(), help: None, suggestion: None };
        if nth > limits::DIAGNOSTICS {
            return self.dropped.insert(Diagnostic { code: DROPPED, ..diagnostic });
        }
        let index = self.diagnostics.len();
        self.diagnostics.push(diagnostic);
        &mut self.diagnostics[index]
    }
}
