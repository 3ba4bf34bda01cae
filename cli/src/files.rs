//! Turns the paths on a command line into files.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use ensue_dsl::{Disk, Loader};

use crate::failure::{Failure, Result};

/// Each file once, in a fixed order. What is not a folder is taken as it is, and reported by whatever reads it.
pub(crate) fn find(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let files = find_any(paths)?;
    if files.is_empty() { Err(none_in(paths)) } else { Ok(files) }
}

/// As [`find`], but it is no error to find none.
pub(crate) fn find_any(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if path.is_dir() {
            search(path, &mut files)?;
        } else {
            files.push(path.clone());
        }
    }
    let mut seen = HashSet::new();
    files.retain(|file| seen.insert(Disk.identify(file)));
    Ok(files)
}

pub(crate) fn none_in(paths: &[PathBuf]) -> Failure {
    let names: Vec<_> = paths.iter().map(|path| format!("`{}`", path.display())).collect();
    Failure::new(format!("there is no `.actor` file in {}", names.join(" or ")))
}

/// Whether searching a folder finds the file at this path below it.
pub(crate) fn is_found_below(relative: &Path) -> bool {
    is_model(relative) && !relative.iter().any(is_skipped)
}

fn is_model(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("actor"))
}

fn is_skipped(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".") || name == "target" || name == "node_modules"
}

/// Links to folders are not followed, since they can form a loop.
fn search(folder: &Path, files: &mut Vec<PathBuf>) -> Result {
    let entries = folder.read_dir().and_then(Iterator::collect);
    let mut entries: Vec<_> = entries.map_err(|error| Failure::file("read", folder, &error))?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries.iter().filter(|entry| !is_skipped(&entry.file_name())) {
        let path = entry.path();
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            search(&path, files)?;
        } else if is_model(&path) {
            files.push(path.strip_prefix(".").unwrap_or(&path).to_owned());
        }
    }
    Ok(())
}
