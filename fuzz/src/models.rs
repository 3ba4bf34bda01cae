//! `.actor` text, through the decoder, the parser, the checks, the generator and the formatter.

use std::path::Path;
use std::process::Command;

use ensue_dsl::{Compilation, FileId, Memory, Report, fingerprint, syntax};

use crate::assert_is_one_line;

/// Every model in the repository, those with mistakes too.
pub fn seeds() -> Vec<String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let listing = Command::new("git").args(["ls-files", "*.actor"]).current_dir(&root).output().unwrap();
    assert!(listing.status.success(), "the seeds come from a git checkout");
    let paths = String::from_utf8(listing.stdout).unwrap();
    paths.lines().map(|path| std::fs::read_to_string(root.join(path)).unwrap()).collect()
}

pub fn check(input: &[u8]) -> bool {
    let compiled = compile(input);
    for diagnostic in &compiled.diagnostics {
        assert_is_one_line(&diagnostic.message);
        let places = diagnostic.related.iter().map(|(location, _)| location).chain([&diagnostic.location]);
        for span in places.filter_map(|location| location.span()) {
            assert!(compiled.sources[span.file].text.get(span.range()).is_some(), "{diagnostic:?}");
        }
    }
    // Rendering is slow, and a change to the input soon makes another one the first.
    if let Some(diagnostic) = compiled.diagnostics.first() {
        let shown = diagnostic.render(&compiled.sources, false);
        assert!(diagnostic.location.span().is_none() || shown.contains("model.actor:"), "{shown}");
    }
    if let Some(code) = compiled.to_tokens("::ensue".parse().unwrap()) {
        syn::parse2::<syn::File>(code.clone()).unwrap_or_else(|error| panic!("{error}: {code}"));
    }

    if !compiled.diagnostics.iter().any(|diagnostic| diagnostic.code == "syntax")
        && let Some(formatted) = ensue_dsl::decode(input).ok().and_then(|text| format(&text))
    {
        assert_eq!(format(&formatted).as_ref(), Some(&formatted), "formatting again changes it");
        if !compiled.has_errors() {
            let windows = formatted.replace('\n', "\r\n");
            assert_eq!(meaning(&compile(windows.as_bytes())), meaning(&compiled), "{formatted}");
        }
    }
    !compiled.has_errors()
}

fn compile(bytes: &[u8]) -> Compilation {
    ensue_dsl::compile(&["model.actor"], &Memory::default().with("model.actor", bytes))
}

fn format(text: &str) -> Option<String> {
    let mut report = Report::default();
    let formatted = syntax::format(FileId(0), text, &mut report);
    let diagnostics = report.finish();
    assert!(diagnostics.iter().all(|diagnostic| diagnostic.code != "format"), "the formatter changed the meaning");
    assert!(formatted.is_some() || !diagnostics.is_empty(), "the formatter gave up in silence");
    formatted
}

fn meaning(compiled: &Compilation) -> (Vec<u64>, Vec<&str>) {
    let fingerprints = compiled.model.actor_ids().map(|actor| fingerprint::actor(&compiled.model, actor));
    (fingerprints.collect(), compiled.diagnostics.iter().map(|diagnostic| diagnostic.code).collect())
}
