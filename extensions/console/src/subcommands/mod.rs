//! The subcommands that every application has, one a file.

mod batch;
mod cluster;
mod events;
mod fetch;
mod find;
mod handle;
mod history;
mod moving;
mod projections;
mod verify;
mod window;

pub(crate) use fetch::Fetch;
pub(crate) use find::Search;
#[cfg(feature = "serve")]
pub(crate) use handle::Envelope;

use crate::subcommand::Entry;

/// In the order of `--help`.
pub(crate) fn built_in() -> Vec<Entry> {
    vec![
        Entry::of::<handle::Handle>(),
        Entry::of::<Fetch>(),
        Entry::of::<history::History>(),
        Entry::of::<events::Events>(),
        Entry::of::<find::Find>(),
        Entry::of::<batch::Batch>(),
        Entry::of::<projections::Projections>(),
        Entry::of::<projections::Rebuild>(),
        Entry::of::<projections::Resume>(),
        Entry::of::<moving::Export>(),
        Entry::of::<moving::Import>(),
        Entry::of::<verify::Verify>(),
        Entry::of::<cluster::Cluster>(),
        #[cfg(feature = "serve")]
        Entry::of::<crate::serve::Serve>(),
    ]
}
