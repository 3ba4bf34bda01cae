//! The files of a git commit, under the paths that they have in the working tree.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use ensue_dsl::{Disk, Loader, Memory};

use crate::failure::{Failure, Result};
use crate::files;

pub(super) struct Commit {
    root: PathBuf,
    hash: String,
}

impl Commit {
    /// The commit that `reference` names, in the repository that holds `path`.
    pub(super) fn find(reference: &Path, path: &Path) -> Result<Self> {
        let (path, reference) = (resolve(path), reference.display());
        let folder = path.ancestors().find(|folder| folder.is_dir()).unwrap_or(&path);
        let line = |arguments: &[&str]| {
            git(folder, arguments, "").map(|text| String::from_utf8_lossy(&text).trim().to_owned())
        };
        let neither = format!("`{reference}` is neither a path nor a git commit");
        let root =
            line(&["rev-parse", "--show-toplevel"]).map_err(|error| Failure::new(format!("{neither}: {error}")))?;
        let hash = line(&["rev-parse", "--verify", "--end-of-options", &format!("{reference}^{{commit}}")])
            .map_err(|_| Failure::advising(neither, "a shallow clone may need `git fetch` first"))?;
        Ok(Self { root: Disk.identify(Path::new(&root)), hash })
    }

    /// The top folder of the working tree.
    pub(super) fn root(&self) -> &Path {
        &self.root
    }

    /// The file that was at `path`, or the models that were below it.
    pub(super) fn files(&self, path: &Path) -> Result<Vec<PathBuf>> {
        let whole = resolve(path);
        let outside =
            || Failure::new(format!("`{}` is outside the repository `{}`", path.display(), self.root.display()));
        let relative = self.relative(&whole).ok_or_else(outside)?;
        let listing =
            git(&self.root, &["ls-tree", "-rz", "--name-only", &self.hash, "--", &format!("./{relative}")], "")
                .map_err(|error| Failure::file("list the old files of", path, &error))?;
        let listing = String::from_utf8_lossy(&listing);
        let held = listing.split_terminator('\0').map(|name| self.root.join(name));
        Ok(held.filter(|file| *file == whole || file.strip_prefix(&whole).is_ok_and(files::is_found_below)).collect())
    }

    fn relative(&self, path: &Path) -> Option<String> {
        Some(path.strip_prefix(&self.root).ok()?.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/"))
    }
}

impl Loader for Commit {
    /// An import from outside the repository has no history, and is read as it is now.
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let Some(relative) = self.relative(&self.identify(path)) else { return Disk.read(path) };
        let request = format!("{}:{relative}\n", self.hash);
        let answer = git(&self.root, &["cat-file", "--batch=%(objecttype)", "--follow-symlinks"], &request)?;
        let content = answer.strip_prefix(b"blob\n").and_then(|rest| rest.strip_suffix(b"\n"));
        content.map(<[u8]>::to_vec).ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

/// The absolute path, with no links in the part of it that still exists.
fn resolve(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let real =
        absolute.ancestors().find_map(|base| Some((base.canonicalize().ok()?, absolute.strip_prefix(base).ok()?)));
    Memory::default().identify(&real.map_or_else(|| absolute.clone(), |(base, rest)| base.join(rest)))
}

fn git(folder: &Path, arguments: &[&str], input: &str) -> io::Result<Vec<u8>> {
    let mut command = Command::new("git");
    command.arg("--literal-pathspecs").args(arguments).current_dir(folder);
    let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = started.map_err(|error| io::Error::other(format!("cannot run `git`: {error}")))?;
    let sent = child.stdin.take().map_or(Ok(()), |mut stdin| stdin.write_all(input.as_bytes()));
    let output = child.wait_with_output()?;
    if output.status.success() {
        return sent.map(|()| output.stdout);
    }
    let complaint = String::from_utf8_lossy(&output.stderr);
    Err(io::Error::other(complaint.lines().next().unwrap_or("git failed").trim_start_matches("fatal: ").to_owned()))
}
