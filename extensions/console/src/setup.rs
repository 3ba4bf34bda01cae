//! How options that every subcommand takes change the runtime.

use clap::{ArgMatches, Command};
use ensue::Builder;

use crate::Failure;

/// Options beside `--store`, which change the builder. Add them with [`Console::setup`](crate::Console::setup).
pub trait Setup: clap::Args + 'static {
    /// Runs just before the store is opened. `store` is its URL, unless the builder was given its adapters.
    fn apply(self, builder: Builder, store: Option<&str>) -> Result<Builder, Failure>;
}

/// A [`Setup`] with its type erased.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub(crate) options: fn() -> Command,
    pub(crate) apply: fn(&ArgMatches, Builder, Option<&str>) -> Result<Builder, Failure>,
}

impl Step {
    pub(crate) fn of<S: Setup>() -> Self {
        Self {
            options: || S::augment_args(Command::new("setup")),
            apply: |given, builder, store| {
                S::from_arg_matches(given).map_err(|error| Failure::usage(error.kind()))?.apply(builder, store)
            },
        }
    }
}
