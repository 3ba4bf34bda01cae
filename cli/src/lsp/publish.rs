//! The diagnostics of the open files and of all that they import.

use std::collections::BTreeMap;

use ensue_dsl::{Diagnostic, Source, Sources};
use serde_json::{Value, json};

use super::documents::{Documents, path_of};
use super::positions;
use crate::models::Models;

#[derive(Default)]
pub(super) struct Publisher {
    /// The files for which the editor is showing something.
    marked: Vec<String>,
}

impl Publisher {
    /// The parameters of a `publishDiagnostics` for each file that is open, has diagnostics, or had some.
    pub(super) fn check(&mut self, documents: &Documents) -> Vec<Value> {
        let paths = documents.paths();
        let known = self.marked.drain(..).chain(paths.iter().map(|path| documents.uri(path)));
        let mut by_file: BTreeMap<_, Vec<Value>> = known.map(|uri| (uri, Vec::new())).collect();
        for (sources, diagnostic) in Models::compile(&paths, documents).diagnostics() {
            // What has no place goes to the top of the file that was compiled.
            let span = diagnostic.location.span();
            if let Some(source) = span.map(|span| &sources[span.file]).or(sources.iter().next()) {
                let described = describe(documents, sources, source, diagnostic);
                by_file.entry(documents.uri(&source.path)).or_default().push(described);
            }
        }
        self.marked.extend(by_file.iter().filter(|(_, found)| !found.is_empty()).map(|(uri, _)| uri.clone()));
        let params = by_file.into_iter().map(|(uri, diagnostics)| match documents.get(&path_of(&uri)) {
            Some(open) => json!({ "uri": uri, "version": open.version, "diagnostics": diagnostics }),
            None => json!({ "uri": uri, "diagnostics": diagnostics }),
        });
        params.collect()
    }
}

fn describe(documents: &Documents, sources: &Sources, source: &Source, diagnostic: &Diagnostic) -> Value {
    let related = diagnostic.related.iter().filter_map(|(location, label)| {
        Some(json!({ "location": positions::location(documents, sources, location.span()?), "message": label }))
    });
    let help = diagnostic.help.as_ref().map(|help| format!("\nhelp: {help}")).unwrap_or_default();
    json!({
        "range": positions::range(source, diagnostic.location.span().unwrap_or_default().range()),
        "severity": if diagnostic.is_error() { 1 } else { 2 },
        "code": diagnostic.code,
        "source": "ensue",
        "message": format!("{}{help}", diagnostic.message),
        "relatedInformation": related.collect::<Value>(),
    })
}
