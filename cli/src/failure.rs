//! Why a subcommand stops.

use std::io;
use std::path::Path;

use ensue_dsl::{Diagnostic, Location, Report, Sources};

pub(crate) type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub(crate) enum Failure {
    /// The reasons have been shown already.
    Shown,
    Because {
        message: String,
        help: Option<String>,
    },
}

impl Failure {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self::Because { message: message.into(), help: None }
    }

    pub(crate) fn advising(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self::Because { message: message.into(), help: Some(help.into()) }
    }

    /// A name that is none of the `known` ones.
    pub(crate) fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let mut report = Report::default();
        let error = report.error("unknown_name", Location::Nowhere, format!("there is no {what} `{name}`"));
        error.suggest(name, known);
        Self::Because { message: error.message.clone(), help: error.help.take() }
    }

    pub(crate) fn io(verb: &str, subject: &str, error: &io::Error) -> Self {
        let cause = match error.kind() {
            io::ErrorKind::NotFound => "there is no such file".to_owned(),
            _ => error.to_string().to_lowercase(),
        };
        Self::new(format!("cannot {verb} {subject}: {cause}"))
    }

    pub(crate) fn file(verb: &str, path: &Path, error: &io::Error) -> Self {
        Self::io(verb, &format!("`{}`", path.display()), error)
    }

    pub(crate) fn into_diagnostic(self) -> Option<Diagnostic> {
        let Self::Because { message, help } = self else { return None };
        let mut report = Report::default();
        report.error("input", Location::Nowhere, message).help = help;
        report.finish().pop()
    }

    pub(crate) fn show(self) {
        if let Some(diagnostic) = self.into_diagnostic() {
            crate::report::say(&diagnostic.render(&Sources::default(), true));
        }
    }
}
