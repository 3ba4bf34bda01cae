//! `ensue fmt`: reads and writes files for the compiler's formatter.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use ensue_dsl::{Disk, Loader, Report, Source, Sources, limits, syntax};

use crate::encoding::Encoding;
use crate::failure::{Failure, Result};
use crate::files;
use crate::report::Reporter;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Files, folders to search for `.actor` files, or `-` for standard input
    #[arg(value_name = "PATH", default_value = ".", value_hint = clap::ValueHint::AnyPath)]
    paths: Vec<PathBuf>,
    /// Write nothing; list the files that would change, and fail if there are any
    #[arg(long)]
    check: bool,
}

pub(crate) fn run(options: &Options, output: &mut Vec<u8>) -> Result {
    let mut reporter = Reporter::default();
    for file in files::find(&options.paths)? {
        if let Err(failure) = format_file(&file, options.check, &mut reporter, output) {
            reporter.add_failure(failure);
        }
    }
    reporter.status()
}

fn format_file(path: &Path, check: bool, reporter: &mut Reporter, output: &mut Vec<u8>) -> Result {
    let piped = path == Path::new("-");
    let name = if piped { Path::new("<stdin>") } else { path };
    let before = if piped { read_input() } else { Disk.read(path) };
    let before = before.map_err(|error| Failure::file("read", name, &error))?;
    let after = format_bytes(name, &before, reporter)?;
    if check && after != before {
        output.extend(format!("{}\n", name.display()).bytes());
        return Err(Failure::Shown);
    }
    if piped && !check {
        output.extend(after);
    } else if after != before {
        replace(path, &after).map_err(|error| Failure::file("write", path, &error))?;
    }
    Ok(())
}

fn read_input() -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    io::stdin().take(limits::FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn format_bytes(name: &Path, bytes: &[u8], reporter: &mut Reporter) -> Result<Vec<u8>> {
    let text =
        ensue_dsl::decode(bytes).map_err(|cause| Failure::new(format!("cannot read `{}`: {cause}", name.display())))?;
    let (encoding, mut sources, mut report) = (Encoding::of(bytes, &text), Sources::default(), Report::default());
    let id = sources.add(Source::new(name.to_owned(), name.to_owned(), text));
    let formatted = syntax::format(id, &sources[id].text, &mut report);
    for mut diagnostic in report.finish() {
        if diagnostic.location.span().is_none() {
            diagnostic.message = format!("cannot format `{}`: {}", name.display(), diagnostic.message);
        }
        reporter.add(&sources, &diagnostic);
    }
    formatted.map(|text| encoding.encode(&text)).ok_or(Failure::Shown)
}

/// Swaps in a complete new file, behind any link, with the permissions of the old one.
fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let target = path.canonicalize()?;
    let old = fs::metadata(&target)?;
    if old.permissions().readonly() {
        return Err(io::Error::other("it is read-only"));
    }
    let mut file = tempfile::NamedTempFile::new_in(target.with_file_name(""))?;
    file.write_all(bytes)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let _only_root_may = fchown(file.as_file(), Some(old.uid()), Some(old.gid()));
    }
    file.as_file().set_permissions(old.permissions())?;
    file.as_file().sync_all()?;
    file.persist(target).map(drop).map_err(|refused| refused.error)
}
