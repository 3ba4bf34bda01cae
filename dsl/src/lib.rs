//! The compiler for Ensue's actor models.
//!
//! **This crate is no public API.** It serves `ensue-macros` and `ensue-cli`, which pin its exact version, and any release
//! may change any of it. Depend on `ensue`.
//!
//! [`compile`] loads `.actor` files and their imports, parses each into a [`syntax`] tree, lowers the trees to a typed
//! [`model`], completes it with the passes and runs the [`check`]s on it. [`generate`] turns a model that has no errors
//! into Rust.
//!
//! ```
//! use ensue_dsl::{Memory, compile};
//!
//! let files = Memory::default().with("door.actor", "namespace home actor door { identifiedBy nmae name: string }");
//! let compiled = compile(&["door.actor"], &files);
//! assert_eq!(compiled.diagnostics[0].suggestion.as_deref(), Some("name"));
//! ```

pub mod builtins;
mod canonical;
pub mod check;
pub mod derive;
mod diagnostic;
pub mod fingerprint;
pub mod generate;
mod graph;
pub mod limits;
mod load;
mod logic;
mod lower;
pub mod model;
pub mod names;
mod passes;
mod paths;
mod render;
mod source;
pub mod syntax;
mod tokens;

use std::path::Path;

pub use diagnostic::{Diagnostic, Location, Report, Severity};
pub use load::{Disk, Loader, Memory};
pub use source::{FileId, Source, Sources, Span, decode};

/// All that the compiler learned from a set of files.
#[derive(Debug)]
#[non_exhaustive]
pub struct Compilation {
    /// Every file that was read.
    pub sources: Sources,
    /// Their syntax trees, each after those that it imports.
    pub files: Vec<syntax::File>,
    /// The model. After an error it holds whatever could be understood.
    pub model: model::Model,
    /// Errors and warnings, by file and position.
    pub diagnostics: Vec<Diagnostic>,
}

impl Compilation {
    /// Whether the model is unfit to generate code from.
    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(Diagnostic::is_error)
    }

    /// The Rust for the model, or `None` after an error. `runtime` is the path of the `ensue` crate.
    pub fn to_tokens(&self, runtime: proc_macro2::TokenStream) -> Option<proc_macro2::TokenStream> {
        (!self.has_errors()).then(|| generate::Generator::new(&self.model, &self.sources, runtime).modules())
    }
}

/// Compiles the files at `roots`, and all that they import, as one model.
pub fn compile(roots: &[impl AsRef<Path>], loader: &dyn Loader) -> Compilation {
    let mut report = Report::default();
    let loaded = load::load(roots.iter().map(AsRef::as_ref), loader, &mut report);

    // After a syntax error, later errors are discarded: each use of a skipped declaration would be an unknown name.
    let mut discarded = Report::default();
    let semantic = if report.has_errors() { &mut discarded } else { &mut report };
    let mut model = lower::lower(&loaded, semantic);
    passes::run(&mut model);
    check::check(&model, semantic);

    Compilation { sources: loaded.sources, files: loaded.files, model, diagnostics: report.finish() }
}
