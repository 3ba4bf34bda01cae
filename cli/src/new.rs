//! `ensue new`: a project that builds, passes its scenario and runs.

use std::path::{Path, PathBuf};
use std::{fs, io};

use ensue_dsl::names;

use crate::failure::{Failure, Result};
use crate::report::say;

const FILES: [(&str, &str); 4] = [
    ("Cargo.toml", include_str!("../template/manifest.toml")),
    (".gitignore", include_str!("../template/gitignore")),
    ("src/main.rs", include_str!("../template/main.rs")),
    ("src/stock.actor", include_str!("../template/stock.actor")),
];

/// Names that cargo or the project's own code needs.
const TAKEN: [&str; 10] =
    ["ensue", "tokio", "std", "core", "alloc", "test", "build", "deps", "examples", "incremental"];

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The folder to make, whose last part names the package
    #[arg(value_name = "NAME", value_hint = clap::ValueHint::DirPath)]
    folder: PathBuf,
    /// Take Ensue from this checkout
    #[arg(long, value_name = "FOLDER", conflicts_with = "git", value_hint = clap::ValueHint::DirPath)]
    path: Option<PathBuf>,
    /// Take Ensue from this git repository
    #[arg(long, value_name = "URL", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    git: Option<String>,
    /// The commit or tag of that repository
    #[arg(long, requires = "git")]
    rev: Option<String>,
}

pub(crate) fn create(options: &Options) -> Result {
    let folder = &options.folder;
    let (name, source) = (package_name(folder)?, source(options)?);
    let is_empty = folder.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    if folder.symlink_metadata().is_ok() && !is_empty {
        let message = format!("`{}` exists already", folder.display());
        return Err(Failure::advising(message, "choose another name; nothing is ever overwritten"));
    }
    for (file, template) in FILES {
        let (path, text) = (folder.join(file), template.replace("$name", name).replace("$source", &source));
        write_new(&path, &text).map_err(|error| Failure::file("write", &path, &error))?;
    }
    say(&format!("made `{}`; in it, `cargo test` runs the scenario and `cargo run` the program", folder.display()));
    Ok(())
}

fn package_name(folder: &Path) -> Result<&str> {
    let name = folder.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let well_formed = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || matches!(letter, '-' | '_'));
    let help = if !well_formed {
        "start with a letter, and use only ASCII letters, digits, `-` and `_`"
    } else if TAKEN.contains(&name) || names::snake(name).to_string().starts_with("r#") {
        "Rust, cargo or a dependency uses that name; choose another"
    } else {
        return Ok(name);
    };
    Err(Failure::advising(format!("`{}` cannot name a package", folder.display()), help))
}

/// The keys of the `ensue` dependency.
fn source(options: &Options) -> Result<String> {
    // A JSON string is also a TOML string.
    let key = |key: &str, value: &str| format!("{key} = {}", serde_json::Value::from(value));
    match (&options.path, &options.git, &options.rev) {
        (Some(checkout), ..) => Ok(key("path", &runtime_in(checkout)?)),
        (None, Some(url), Some(rev)) => Ok(format!("{}, {}", key("git", url), key("rev", rev))),
        (None, Some(url), None) => Ok(key("git", url)),
        (None, None, _) => Err(Failure::advising(
            "Ensue is not on a registry, so the project must say where its source is",
            "add `--path FOLDER` for a checkout of Ensue, or `--git URL` for a repository that holds it",
        )),
    }
}

/// The absolute path of the `ensue` crate, given that or the checkout around it.
fn runtime_in(checkout: &Path) -> Result<String> {
    let root = checkout.canonicalize().map_err(|error| Failure::file("read", checkout, &error))?;
    let is_runtime = |folder: &PathBuf| {
        let manifest = fs::read_to_string(folder.join("Cargo.toml"));
        manifest.is_ok_and(|manifest| manifest.lines().any(|line| line.trim() == "name = \"ensue\""))
    };
    let runtime = [root.join("runtime"), root].into_iter().find(is_runtime).ok_or_else(|| {
        let message = format!("`{}` is no checkout of Ensue", checkout.display());
        Failure::advising(message, "name the folder that holds `runtime/Cargo.toml`")
    })?;
    let not_text = |_| Failure::new(format!("cargo cannot name `{}`: its path is not UTF-8", checkout.display()));
    runtime.into_os_string().into_string().map_err(not_text)
}

fn write_new(path: &Path, text: &str) -> io::Result<()> {
    fs::create_dir_all(path.with_file_name(""))?;
    io::Write::write_all(&mut fs::File::create_new(path)?, text.as_bytes())
}
