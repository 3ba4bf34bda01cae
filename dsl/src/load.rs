//! Reads and parses the root files and everything that they import.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};

use crate::syntax::{self, File, Item};
use crate::{FileId, Location, Report, Source, Sources, decode, limits};

/// Where files come from.
pub trait Loader {
    /// The bytes of a file. It need not return more than one byte past [`limits::FILE_BYTES`].
    ///
    /// # Errors
    /// When the file is missing or unreadable.
    fn read(&self, path: &Path) -> io::Result<Vec<u8>>;

    /// The one name for all the paths that lead to a file.
    fn identify(&self, path: &Path) -> PathBuf {
        normalize(path)
    }
}

/// The file system.
#[derive(Clone, Copy, Debug)]
pub struct Disk;

impl Loader for Disk {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        // Opening a pipe could wait for ever.
        if !path.metadata()?.is_file() {
            return Err(io::Error::other("it is not a file"));
        }
        let mut bytes = Vec::new();
        std::fs::File::open(path)?.take(limits::FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn identify(&self, path: &Path) -> PathBuf {
        path.canonicalize().unwrap_or_else(|_| normalize(path))
    }
}

/// Files that are held in memory.
#[derive(Clone, Debug, Default)]
pub struct Memory(HashMap<PathBuf, Vec<u8>>);

impl Memory {
    /// Adds or replaces a file.
    #[must_use]
    pub fn with(mut self, path: impl AsRef<Path>, content: impl Into<Vec<u8>>) -> Self {
        self.0.insert(normalize(path.as_ref()), content.into());
        self
    }
}

impl Loader for Memory {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.0.get(&normalize(path)).cloned().ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

/// Drops `.` and `folder/..`.
fn normalize(path: &Path) -> PathBuf {
    let mut normalized = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if normalized.file_name().is_some() => drop(normalized.pop()),
            _ => normalized.push(component),
        }
    }
    normalized
}

#[derive(Default)]
pub(crate) struct Loaded {
    pub(crate) sources: Sources,
    pub(crate) files: Vec<File>,
    /// For each file: itself and all that it imports, directly or not.
    pub(crate) visible: HashMap<FileId, BTreeSet<FileId>>,
}

pub(crate) fn load<'a>(roots: impl Iterator<Item = &'a Path>, loader: &dyn Loader, report: &mut Report) -> Loaded {
    let mut walk = Walk { loader, report, loaded: Loaded::default(), known: HashMap::new(), chain: Vec::new() };
    for root in roots {
        walk.visit(root, Location::Nowhere);
    }
    walk.loaded
}

struct Walk<'a> {
    loader: &'a dyn Loader,
    report: &'a mut Report,
    loaded: Loaded,
    known: HashMap<PathBuf, FileId>,
    chain: Vec<FileId>,
}

impl Walk<'_> {
    fn visit(&mut self, path: &Path, at: Location) -> Option<FileId> {
        let identity = self.loader.identify(path);
        if let Some(&id) = self.known.get(&identity) {
            return self.refuse_cycle(id, at);
        }
        if self.chain.len() == limits::IMPORT_DEPTH {
            self.report.error("limit", at, format!("imports are nested more than {} deep", limits::IMPORT_DEPTH));
            return None;
        }
        let text = self.read(path, at)?;
        let id = self.loaded.sources.add(Source::new(normalize(path), identity.clone(), text));
        self.known.insert(identity, id);
        let file = syntax::parse(id, &self.loaded.sources[id].text, self.report);

        self.chain.push(id);
        let mut visible = BTreeSet::from([id]);
        for item in &file.items {
            if let Item::Import(import) = item
                && let Some(imported) =
                    self.visit(&path.with_file_name("").join(&import.path.text), import.path.span.into())
            {
                visible.extend(&self.loaded.visible[&imported]);
            }
        }
        self.chain.pop();
        self.loaded.visible.insert(id, visible);
        self.loaded.files.push(file);
        Some(id)
    }

    fn read(&mut self, path: &Path, at: Location) -> Option<String> {
        let bytes = self.loader.read(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => "there is no such file".to_owned(),
            _ => error.to_string().to_lowercase(),
        });
        let refuse = |cause| {
            self.report.error("unreadable_file", at, format!("cannot read `{}`: {cause}", normalize(path).display()));
        };
        bytes.and_then(|bytes| decode(&bytes)).map_err(refuse).ok()
    }

    fn refuse_cycle(&mut self, id: FileId, at: Location) -> Option<FileId> {
        let Some(start) = self.chain.iter().position(|&open| open == id) else { return Some(id) };
        let names: Vec<_> = self.chain[start..]
            .iter()
            .chain([&id])
            .map(|&file| format!("`{}`", self.loaded.sources[file].name()))
            .collect();
        self.report
            .error("import_cycle", at, format!("imports form a cycle: {}", names.join(" -> ")))
            .help("move what both need to a third file; actors that name each other belong in one file");
        None
    }
}
