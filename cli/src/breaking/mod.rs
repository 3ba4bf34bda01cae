//! `ensue breaking`: what an edit does to the events that are stored, to callers and to replayed state.

mod actors;
mod behavior;
mod git;
mod shapes;
mod types;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use ensue_dsl::model::{Actor, ActorId, Name};
use ensue_dsl::{Compilation, Diagnostic, Disk, Loader, Location, Report, Severity, Sources};

use crate::arguments::Inputs;
use crate::failure::{Failure, Result};
use crate::files;
use crate::models::Models;
use crate::report::{self, Format, Reporter};

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    inputs: Inputs,
    /// The deployed model: a file, a folder, or else a git commit, branch or tag
    #[arg(long, value_name = "PATH-OR-GIT-REF")]
    against: PathBuf,
    /// Kinds of finding to show as warnings, which do not fail the command
    #[arg(long, value_enum, value_name = "KIND", value_delimiter = ',')]
    allow: Vec<Harm>,
    /// How to show the findings
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
enum Harm {
    /// Something that is stored can no longer be found or read
    Stored,
    /// A request that worked is refused, or its answer has another shape
    Callers,
    /// The same events may now give another state
    Replay,
}

/// What a comparison found.
#[derive(Default)]
struct Findings(Vec<(Harm, Diagnostic)>);

impl Findings {
    fn add(&mut self, harm: Harm, at: Location, change: &str, advice: impl Into<String>) {
        let (code, effect) = match harm {
            Harm::Stored => ("stored", "breaks stored data"),
            Harm::Callers => ("callers", "breaks callers"),
            Harm::Replay => ("replay", "changes replayed state"),
        };
        let mut report = Report::default();
        report.error(code, at, format!("{effect}: {change}")).help(advice);
        self.0.extend(report.finish().into_iter().map(|finding| (harm, finding)));
    }
}

/// Whether something called `name` reads what was stored under `stored`.
fn answers_to(name: &Name, was: &[Name], stored: &str) -> bool {
    name.text == stored || was.iter().any(|former| former.text == stored)
}

pub(crate) fn run(options: &Options, output: &mut Vec<u8>) -> Result {
    let mut reporter = Reporter::new(options.format);
    if let Err(failure) = compare(options, &mut reporter) {
        reporter.add_failure(failure);
    }
    reporter.finish(&format!("compared with `{}`", options.against.display()), output)
}

fn compare(options: &Options, reporter: &mut Reporter) -> Result {
    let (old, new, commit) = load(&options.inputs.paths, &options.against)?;
    new.require_valid(reporter)?;
    old.require_valid(reporter).map_err(|_| {
        Failure::new(format!("the model at `{}` has errors, so nothing was compared", options.against.display()))
    })?;

    let (mut old, new, nowhere) = (declared(&old), declared(&new), Sources::default());
    let is_new = |after: &&Declared<'_>| !after.actor().external && !old.iter().any(|it| it.is_same_actor(after));
    let newcomers: Vec<_> = new.iter().filter(is_new).collect();
    let repository;
    if let Some(commit) = commit.filter(|_| !newcomers.is_empty()) {
        let (then, now) = (commit.files(commit.root())?, files::find_any(&[commit.root().to_owned()])?);
        repository = [Models::compile(&then, &commit), Models::compile(&now, &Disk)];
        let moved = moved(&repository, &newcomers, &old);
        old.extend(moved);
        if old.is_empty() {
            report::say(&format!("note: `{}` has none of these, so every actor is new", options.against.display()));
        }
    }
    let mut all = Vec::new();
    for before in old.iter().filter(|before| !before.actor().external) {
        let (mut findings, after) = (Findings::default(), before.successor(&old, &new));
        match after {
            Some(after) => actors::compare(before, after, &mut findings),
            None => actors::removed(before.actor(), &mut findings),
        }
        let sources = after.map_or(&nowhere, |after| &after.compiled.sources);
        all.extend(findings.0.into_iter().map(|(harm, finding)| (harm, sources, finding)));
    }
    all.sort_by_key(|(harm, ..)| *harm);
    let mut seen = HashSet::new();
    for (harm, sources, mut finding) in all {
        if options.allow.contains(&harm) {
            finding.severity = Severity::Warning;
        }
        if seen.insert((finding.location.span().map(|span| sources.describe(span)), finding.message.clone())) {
            reporter.add(sources, &finding);
        }
    }
    Ok(())
}

/// What `newcomers` were before their files moved: the actors of the whole repository, then and now, that left their
/// file and either came here, or are gone and had a newcomer's name or namespace.
fn moved<'a>([then, now]: &'a [Models; 2], newcomers: &[&Declared<'_>], known: &[Declared<'_>]) -> Vec<Declared<'a>> {
    let (mut found, now) = (declared(then), declared(now));
    found.retain(|before| {
        let present: Vec<_> = now.iter().filter(|it| it.is_same_actor(before)).collect();
        let is_related = |after: &&Declared<'_>| {
            let (ours, theirs) = (before.actor(), after.actor());
            let alike = [ours.name.text == theirs.name.text, ours.namespace == theirs.namespace];
            alike == [true; 2] || (present.is_empty() && alike.contains(&true))
        };
        !before.actor().external
            && !before.compiled.has_errors()
            && !known.iter().any(|it| it.is_same_actor(before))
            && present.iter().all(|it| it.file() != before.file())
            && newcomers.iter().any(is_related)
    });
    found
}

/// The old models, the new ones, and the commit that the old ones are from.
fn load(paths: &[PathBuf], against: &Path) -> Result<(Models, Models, Option<git::Commit>)> {
    let mut files = files::find_any(paths)?;
    let (old, commit) = if against.exists() {
        // A copy of the deployed model may be kept inside a folder that is being compared with it.
        let (copy, named) = (Disk.identify(against), Vec::from_iter(paths.iter().map(|path| Disk.identify(path))));
        if !named.iter().any(|path| path.starts_with(&copy)) {
            files.retain(|file| !Disk.identify(file).starts_with(&copy));
        }
        (Models::compile(&files::find(&[against.to_owned()])?, &Disk), None)
    } else {
        let commit = git::Commit::find(against, paths.first().map_or(Path::new("."), PathBuf::as_path))?;
        let mut held = Vec::new();
        for path in paths {
            let below = commit.files(path)?;
            if !below.is_empty() && !path.exists() {
                files.retain(|file| file != path);
            }
            held.extend(below);
        }
        (Models::compile(&held, &commit), Some(commit))
    };
    if files.is_empty() && old.0.is_empty() {
        return Err(files::none_in(paths));
    }
    Ok((old, Models::compile(&files, &Disk), commit))
}

/// An actor, in the model that holds it.
struct Declared<'a> {
    compiled: &'a Compilation,
    id: ActorId,
}

fn declared(models: &Models) -> Vec<Declared<'_>> {
    models.0.iter().flat_map(|compiled| compiled.model.actor_ids().map(move |id| Declared { compiled, id })).collect()
}

impl<'a> Declared<'a> {
    fn actor(&self) -> &'a Actor {
        &self.compiled.model[self.id]
    }

    fn file(&self) -> &'a Path {
        self.actor().name.location.span().map_or(Path::new(""), |span| &self.compiled.sources[span.file].identity)
    }

    /// Whether this one defines the actor that `other` names.
    fn is_same_actor(&self, other: &Declared<'_>) -> bool {
        !self.actor().external && self.shares_storage_with(other)
    }

    fn shares_storage_with(&self, other: &Declared<'_>) -> bool {
        self.actor().name.text == other.actor().name.text && self.actor().namespace == other.actor().namespace
    }

    /// The new actor of this name. Where unrelated models each have one, it is the one in the most similar place.
    fn successor<'n>(&self, old: &[Self], new: &'n [Self]) -> Option<&'n Self> {
        let is_free = |after: &Self| !old.iter().any(|before| before.shares_storage_with(after));
        new.iter()
            .filter(|after| after.actor().name.text == self.actor().name.text)
            .filter(|after| self.shares_storage_with(after) || is_free(after))
            .max_by_key(|after| {
                let ends = self.file().iter().rev().zip(after.file().iter().rev());
                let likeness = ends.take_while(|(ours, theirs)| ours == theirs).count();
                (self.shares_storage_with(after), !after.actor().external, likeness)
            })
    }
}
