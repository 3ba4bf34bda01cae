//! The partitions of a runtime, and which of them has an actor. A single store is one partition.

use std::sync::Arc;

use futures_util::future::{select_all, try_join_all};

use super::Runtime;
use crate::actor::{Actor, ActorType};
use crate::adapter::{Bookmark, Cursor, Location, LogReader, LogWriter, Name, Positions};
use crate::base::Result;
use crate::command::Dispatcher;
use crate::index::Indexes;
use crate::load::Loader;

/// One log, with what loads, changes and finds its actors.
pub(crate) struct Partition {
    /// From 0.
    pub(crate) number: usize,
    /// What the cursors of its events must say.
    pub(crate) location: Location,
    pub(crate) loader: Arc<Loader>,
    pub(crate) dispatcher: Arc<Dispatcher>,
    pub(crate) indexes: Indexes,
    /// Only to ask whether it could commit. Commits go through the dispatcher.
    pub(crate) writer: LogWriter,
}

impl Partition {
    pub(crate) fn log(&self) -> &LogReader {
        &self.loader.log
    }
}

/// Returns when any of these partitions may have grown past a place.
pub(crate) async fn wait_for_events(partitions: &[Arc<Partition>], after: &Positions) {
    select_all(partitions.iter().map(|it| Box::pin(it.log().wait_for_events(after.get(it.number))))).await;
}

impl Runtime {
    /// The count of events in the partition that has, or would have, the actor with business id `id`. A single store is
    /// one partition. See [`Sending::expect_partition_sequence`](crate::Sending::expect_partition_sequence).
    pub async fn partition_sequence<A: Actor>(&self, id: impl AsRef<str>) -> Result<u64> {
        self.sequence_of(self.registry().type_of::<A>()?, id.as_ref()).await
    }

    /// [`Runtime::partition_sequence`] by the name of the actor type.
    pub async fn partition_sequence_named(&self, actor: &str, id: impl AsRef<str>) -> Result<u64> {
        self.sequence_of(self.registry().type_named(actor)?, id.as_ref()).await
    }

    async fn sequence_of(&self, actor_type: &ActorType, id: &str) -> Result<u64> {
        self.check_open()?;
        Ok(self.partition_of(&actor_type.exact_address(id)?).log().end().await?)
    }

    /// In order of number. There is at least one.
    pub(crate) fn partitions(&self) -> &[Arc<Partition>] {
        &self.parts.partitions
    }

    pub(crate) fn partition_of(&self, name: &Name) -> &Arc<Partition> {
        &self.partitions()[self.parts.router.as_ref().map_or(0, |router| router.partition_of(name))]
    }

    /// Those that may have actors of a type, by its stored name: one, or all.
    pub(crate) fn partitions_of(&self, actor_type: &str) -> &[Arc<Partition>] {
        let home = self.parts.router.as_ref().and_then(|router| router.home(actor_type));
        home.map_or(self.partitions(), |home| &self.partitions()[home..=home])
    }

    /// Each partition's end. They are not read at one instant.
    pub(crate) async fn log_ends(&self) -> Result<Positions> {
        Ok(try_join_all(self.partitions().iter().map(|partition| partition.log().end()))
            .await?
            .into_iter()
            .map(Bookmark::at)
            .collect())
    }

    /// Adds the ids of its events to a place. Do so before reading up to it, and the read can be checked against it.
    pub(crate) async fn identify(&self, place: &Positions) -> Result<Positions> {
        let each = self.partitions().iter().map(|it| it.log().identify(place.bookmark(it.number)));
        Ok(try_join_all(each).await?.into_iter().collect())
    }

    /// A bookmark of the place that the log does not have, if there is one.
    pub(crate) async fn find_lost(&self, place: &Positions) -> Result<Option<Bookmark>> {
        let has = try_join_all(self.partitions().iter().map(|it| it.log().has(place.bookmark(it.number)))).await?;
        Ok(place.bookmarks().zip(has).find(|(_, has)| !has).map(|(at, _)| at))
    }

    /// Refuses a cursor from a history that the log no longer has. One that names no event cannot be checked.
    pub(crate) async fn check_cursor(&self, cursor: &Cursor) -> Result<()> {
        let named = cursor.positions().bookmarks().map(|at| at.event.map_or(Bookmark::at(0), |_| at)).collect();
        self.find_lost(&named).await?.map_or(Ok(()), |lost| Err(lost.lost()))
    }
}
