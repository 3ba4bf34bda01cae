//! The console of a replica: the option `--key`, and the subcommand `replica`.

mod actions;
mod reports;
mod serve;

use std::path::PathBuf;

use ensue::Builder;
use ensue::stores::SqliteOptions;
use ensue_console::{Console, Failure, Setup, clap};

use crate::replica::Sealed;
use crate::{Error, NodeKey, Replicate};

/// Adds [`replicated`](ReplicatedConsole::replicated) to a console. It is sealed.
pub trait ReplicatedConsole: Sealed {
    /// Makes the application's store a replica, and adds the option `--key` and the subcommand `replica`.
    #[must_use]
    fn replicated(self) -> Self;
}

impl Sealed for Console {}

impl ReplicatedConsole for Console {
    fn replicated(self) -> Self {
        self.setup::<Identity>().subcommand::<actions::Manage>()
    }
}

#[derive(clap::Args)]
struct Identity {
    /// This node's secret key, which is made if it is missing [default: the SQLite file's path and .key]
    #[arg(long = "key", id = "ensue-key", value_name = "PATH", env = "ENSUE_KEY")]
    key: Option<PathBuf>,
}

impl Setup for Identity {
    fn apply(self, builder: Builder, store: Option<&str>) -> Result<Builder, Failure> {
        let is_in_memory =
            store.and_then(|url| url.split_once(':')).is_some_and(|(it, _)| it.eq_ignore_ascii_case("memory"));
        let key = match self.key.map_or_else(|| beside(store, "key"), |path| Ok(Some(path)))? {
            Some(path) => NodeKey::load_or_create(path)?,
            None if is_in_memory => NodeKey::generate()?,
            None => return Err(Failure::usage("a replica that is not on SQLite needs `--key PATH` or `ENSUE_KEY`")),
        };
        Ok(builder.replica(key))
    }
}

/// A path next to the store's file, if it has one.
fn beside(store: Option<&str>, extension: &str) -> Result<Option<PathBuf>, Failure> {
    let Some(url) = store.filter(|url| url.get(..7).is_some_and(|scheme| scheme.eq_ignore_ascii_case("sqlite:")))
    else {
        return Ok(None);
    };
    let options: SqliteOptions = url.parse().map_err(Failure::usage)?;
    let is_file = options.path().file_name().is_some_and(|name| name != ":memory:") && !options.path().is_dir();
    let no_file = || Failure::usage("a SQLite store needs the path of a file, as in `sqlite://notes.db`");
    is_file.then(|| Some(options.path().with_added_extension(extension))).ok_or_else(no_file)
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(error.kind().code(), error)
    }
}
