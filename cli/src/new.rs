//! `ensue new`: a project that builds, passes its scenario, runs and serves.

use std::path::{Path, PathBuf};
use std::{fs, io};

use clap::builder::NonEmptyStringValueParser;
use ensue_dsl::names;

use crate::failure::{Failure, Result};
use crate::report::say;

const FILES: [(&str, &str); 5] = [
    ("Cargo.toml", include_str!("../template/manifest.toml")),
    (".gitignore", include_str!("../template/gitignore")),
    ("src/main.rs", include_str!("../template/main.rs")),
    ("src/demo.rs", include_str!("../template/demo.rs")),
    ("src/stock.actor", include_str!("../template/stock.actor")),
];

/// Names that cargo or the project's own code needs.
const TAKEN: [&str; 8] = ["std", "core", "alloc", "test", "build", "deps", "examples", "incremental"];

/// The crates of Ensue that the project is built from.
const OURS: [&str; 4] = ["ensue", "ensue-console", "ensue-dsl", "ensue-macros"];

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The folder to make, whose last part names the package
    #[arg(value_name = "NAME", value_hint = clap::ValueHint::DirPath)]
    folder: PathBuf,
    /// Take Ensue from this checkout
    #[arg(long, value_name = "FOLDER", group = "source", value_hint = clap::ValueHint::DirPath)]
    path: Option<PathBuf>,
    /// Take Ensue from this git repository
    #[arg(long, value_name = "URL", group = "source")]
    git: Option<String>,
    /// The commit or tag of that repository
    #[arg(long, requires = "git", conflicts_with_all = ["path", "registry"])]
    rev: Option<String>,
    /// Take Ensue from this Cargo registry, where you have published it
    #[arg(long, value_name = "NAME", group = "source", value_parser = NonEmptyStringValueParser::new())]
    registry: Option<String>,
}

pub(crate) fn create(options: &Options) -> Result {
    let folder = &options.folder;
    let name = package_name(folder)?;
    let (runtime, console) = (source(options, "runtime")?, source(options, "extensions/console")?);
    let dependencies = format!("ensue = {{ {runtime} }}\nensue-console = {{ {console}, features = [\"serve\"] }}");
    let is_empty = folder.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    if folder.symlink_metadata().is_ok() && !is_empty {
        let message = format!("`{}` exists already", folder.display());
        return Err(Failure::advising(message, "choose another name; nothing is ever overwritten"));
    }
    let mut made = Vec::new();
    for (file, template) in FILES {
        let (path, text) = (folder.join(file), template.replace("$name", name).replace("$dependencies", &dependencies));
        if let Err(error) = write_new(&path, &text, &mut made) {
            // Half a project would be in the way of the next attempt.
            for path in made.iter().rev() {
                let _the_first_error_says_more = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
            }
            return Err(Failure::file("write", &path, &error));
        }
    }
    let next = "`cargo test` runs the scenario, `cargo run` a demo and `cargo run -- serve` a server";
    say(&format!("made `{}`; in it, {next}", folder.display()));
    Ok(())
}

fn package_name(folder: &Path) -> Result<&str> {
    let name = folder.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let well_formed = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || matches!(letter, '-' | '_'));
    let is_taken = TAKEN.contains(&name) || OURS.contains(&&*name.replace('_', "-"));
    let help = if !well_formed {
        "start with a letter, and use only ASCII letters, digits, `-` and `_`"
    } else if is_taken || names::snake(name).to_string().starts_with("r#") {
        "Rust, cargo or a dependency uses that name; choose another"
    } else {
        return Ok(name);
    };
    Err(Failure::advising(format!("`{}` cannot name a package", folder.display()), help))
}

/// The keys of a dependency on the crate that a checkout has in `member`.
fn source(options: &Options, member: &str) -> Result<String> {
    // A JSON string is also a TOML string.
    let key = |key: &str, value: &str| format!("{key} = {}", serde_json::Value::from(value));
    match options {
        Options { git: Some(url), .. } if !url.contains("://") => Err(Failure::advising(
            format!("`{url}` is not a URL that cargo takes"),
            "write `https://HOST/PATH`, `ssh://USER@HOST/PATH`, or `file:///PATH` for a repository on this machine",
        )),
        Options { path: Some(checkout), .. } => Ok(key("path", &member_of(checkout, member)?)),
        Options { git: Some(url), rev: Some(rev), .. } => Ok(format!("{}, {}", key("git", url), key("rev", rev))),
        Options { git: Some(url), .. } => Ok(key("git", url)),
        Options { registry: Some(name), .. } => {
            Ok(format!("{}, {}", key("version", env!("CARGO_PKG_VERSION")), key("registry", name)))
        }
        _ => Err(Failure::advising(
            "Ensue is not on a public registry, so the project must say where its source is",
            "add `--path FOLDER` for a checkout of Ensue, or `--git URL` for a repository that holds it",
        )),
    }
}

/// The absolute path of a crate, given the checkout or a folder directly in it.
fn member_of(checkout: &Path, member: &str) -> Result<String> {
    let given = checkout.canonicalize().map_err(|error| Failure::file("read", checkout, &error))?;
    let is_root = |folder: &&Path| {
        let manifest = fs::read_to_string(folder.join("runtime/Cargo.toml"));
        manifest.is_ok_and(|manifest| manifest.lines().any(|line| line.trim() == "name = \"ensue\""))
    };
    let root = given.ancestors().take(2).find(is_root).ok_or_else(|| {
        let message = format!("`{}` is no checkout of Ensue", checkout.display());
        Failure::advising(message, "name the folder that holds `runtime/Cargo.toml`")
    })?;
    let not_text = |_| Failure::new(format!("cargo cannot name `{}`: its path is not UTF-8", checkout.display()));
    root.join(member).into_os_string().into_string().map_err(not_text)
}

/// Adds the folders and the file that it makes to `made`, outermost first.
fn write_new(path: &Path, text: &str, made: &mut Vec<PathBuf>) -> io::Result<()> {
    let folders: Vec<_> = path.ancestors().skip(1).filter(|folder| !folder.as_os_str().is_empty()).collect();
    for folder in folders.into_iter().rev().filter(|folder| !folder.is_dir()) {
        fs::create_dir_all(folder)?;
        made.push(folder.to_owned());
    }
    let mut file = fs::File::create_new(path)?;
    made.push(path.to_owned());
    io::Write::write_all(&mut file, text.as_bytes())
}
