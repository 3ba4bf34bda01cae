//! Compiles the files that a command was given.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use ensue_dsl::{Compilation, Diagnostic, Disk, Loader, Sources};

use crate::failure::Result;
use crate::files;
use crate::report::Reporter;

/// One model for each file that no other imports, since a folder may hold models that know nothing of each other.
pub(crate) struct Models(pub(crate) Vec<Compilation>);

impl Models {
    pub(crate) fn compile(files: &[PathBuf], loader: &dyn Loader) -> Self {
        let (mut models, mut imported) = (Vec::new(), HashSet::new());
        for file in files {
            let identity = loader.identify(file);
            if !imported.contains(&identity) {
                let compiled = ensue_dsl::compile(&[file], loader);
                imported.extend(compiled.sources.iter().skip(1).map(|source| source.identity.clone()));
                models.push((identity, compiled));
            }
        }
        Self(models.into_iter().filter(|(root, _)| !imported.contains(root)).map(|(_, compiled)| compiled).collect())
    }

    /// Each diagnostic once. A warning on a shared file counts only if every model that holds the file raises it: an
    /// event that one of them emits is in use.
    pub(crate) fn diagnostics(&self) -> Vec<(&Sources, &Diagnostic)> {
        let mut holders = HashMap::<&Path, usize>::new();
        for source in self.0.iter().flat_map(|compiled| compiled.sources.iter()) {
            *holders.entry(&source.identity).or_default() += 1;
        }
        let (mut raised, mut kept) = (HashMap::<_, usize>::new(), Vec::new());
        for Compilation { sources, diagnostics, .. } in &self.0 {
            for diagnostic in diagnostics {
                let place = diagnostic.location.span().map(|span| (sources[span.file].identity.as_path(), span.start));
                let times = raised.entry((place, &diagnostic.message)).or_default();
                *times += 1;
                if *times == place.filter(|_| !diagnostic.is_error()).map_or(1, |(file, _)| holders[file]) {
                    kept.push((sources, diagnostic));
                }
            }
        }
        kept
    }

    /// Fails if there are errors, after reporting them.
    pub(crate) fn require_valid(&self, reporter: &mut Reporter) -> Result {
        for (sources, error) in self.diagnostics().into_iter().filter(|(_, diagnostic)| diagnostic.is_error()) {
            reporter.add(sources, error);
        }
        reporter.status()
    }
}

/// All the files as one model without errors, as `actors!` would see them.
pub(crate) fn as_one(paths: &[PathBuf]) -> Result<Compilation> {
    let mut models = Models(vec![ensue_dsl::compile(&files::find(paths)?, &Disk)]);
    models.require_valid(&mut Reporter::default())?;
    Ok(models.0.remove(0))
}
