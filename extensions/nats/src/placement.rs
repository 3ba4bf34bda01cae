//! Where each actor lives. The cluster stores this, so that every node and every release agrees.
//!
//! A type's place is fixed by the first command to its group. Until then, a new model may move it.

use std::collections::BTreeMap;
use std::sync::Arc;

use ensue::__private::cluster::TypeLinks;
use ensue::__private::extension::error;
use ensue::adapter::{Checkpoint, EventStore, Name, Store};
use ensue::{Error, ErrorKind, Result};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use tokio::sync::OnceCell;
use xxhash_rust::xxh3::xxh3_64;

use crate::groups::{self, Group};

/// No projection can have this name.
const CHECKPOINT: &str = "cluster/placement";
/// How often a node tries to get its write in between other nodes'.
const ATTEMPTS: usize = 100;

pub(crate) struct Placement {
    partitions: usize,
    groups: HashMap<Arc<str>, Arc<PlacedGroup>>,
    /// Partition 0, which keeps the record.
    log: Arc<dyn EventStore>,
}

struct PlacedGroup {
    actors: Vec<Arc<str>>,
    home: Home,
    fixed: OnceCell<()>,
}

/// The partition that has all of a type's actors, or `None` when they are spread by id.
type Home = Option<usize>;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Record {
    partitions: usize,
    types: BTreeMap<Arc<str>, Entry>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Entry {
    home: Home,
    fixed: bool,
}

impl Placement {
    /// Adds the model's types to the stored placement, or refuses a model that would move actors.
    pub(crate) async fn agree(stores: &[Arc<dyn Store>], types: &[TypeLinks]) -> Result<Self> {
        let first = stores.first().ok_or_else(|| refusal("the cluster has no partition".to_owned()))?;
        let (log, partitions, groups) = (Arc::clone(first) as Arc<dyn EventStore>, stores.len(), groups::of(types)?);
        let place_all = |record: &mut Record| groups.iter().map(|group| record.place(group)).collect();
        let homes: Vec<Home> = update(&*log, partitions, place_all).await?;
        let mut placed = HashMap::default();
        for (Group { actors, .. }, home) in groups.into_iter().zip(homes) {
            let group = Arc::new(PlacedGroup { actors, home, fixed: OnceCell::new() });
            placed.extend(group.actors.iter().map(|actor| (Arc::clone(actor), Arc::clone(&group))));
        }
        Ok(Self { partitions, groups: placed, log })
    }

    pub(crate) fn home(&self, actor: &str) -> Home {
        self.groups.get(actor)?.home
    }

    /// The hash leaves the type out, so that all recipients of a shared topic are in one partition. Stored actors depend on it.
    pub(crate) fn partition_of(&self, name: &Name) -> usize {
        self.home(&name.actor).unwrap_or_else(|| (xxh3_64(name.id.as_bytes()) % self.partitions as u64) as usize)
    }

    /// Makes sure, before a command, that no other model has moved the type or ever will. It asks the store only once.
    pub(crate) async fn pin(&self, actor: &str) -> Result<()> {
        let Some(group) = self.groups.get(actor).filter(|group| !group.fixed.initialized()) else { return Ok(()) };
        let fix = |record: &mut Record| {
            for actor in &group.actors {
                let entry = record.types.entry(Arc::clone(actor)).or_insert(Entry { home: group.home, fixed: true });
                if entry.home != group.home {
                    return Err(refusal(format!(
                        "a node with another model has moved `{actor}` since this one started; restart this node"
                    )));
                }
                entry.fixed = true;
            }
            Ok(())
        };
        group.fixed.get_or_try_init(|| Box::pin(update(&*self.log, self.partitions, fix))).await.copied()
    }
}

/// Changes the record by compare-and-swap.
async fn update<T>(log: &dyn EventStore, partitions: usize, change: impl Fn(&mut Record) -> Result<T>) -> Result<T> {
    let unreadable = |cause| error(ErrorKind::Store, format!("the cluster's placement cannot be read: {cause}"));
    for _ in 0..ATTEMPTS {
        let (revision, stored) = match log.checkpoint(CHECKPOINT).await? {
            Some(stored) => (stored.revision, serde_json::from_str(&stored.body).map_err(unreadable)?),
            None => (0, Record { partitions, types: BTreeMap::new() }),
        };
        if stored.partitions != partitions {
            let count = stored.partitions;
            return Err(refusal(format!(
                "the cluster's actors are placed in {count} partitions, and this node has {partitions}; give it {count}"
            )));
        }
        let mut record = stored.clone();
        let changed = change(&mut record)?;
        let body = serde_json::to_string(&record).map_err(unreadable)?;
        let next = Checkpoint { name: CHECKPOINT.to_owned(), revision: revision + 1, position: 0, body };
        // Whatever became of this write, the command that waits for it has not begun.
        let not_begun = |cause| match Error::from(cause) {
            cause if cause.kind() == ErrorKind::OutcomeUnknown => error(ErrorKind::Unavailable, cause.to_string()),
            cause => cause,
        };
        if record == stored || log.save_checkpoint(&next).await.map_err(not_begun)? {
            return Ok(changed);
        }
    }
    Err(error(ErrorKind::Busy, "other nodes keep changing the cluster's placement"))
}

impl Record {
    fn place(&mut self, group: &Group) -> Result<Home> {
        let known = || group.actors.iter().filter_map(|actor| Some((actor, *self.types.get(actor)?)));
        let fixed: Vec<(&Arc<str>, Entry)> = known().filter(|(_, entry)| entry.fixed).collect();
        let may_spread = group.reason.is_none() && self.partitions > 1;
        let reason = group.reason.as_deref().unwrap_or("they share a topic");
        if let Some((actor, _)) = fixed.iter().find(|(_, entry)| entry.home.is_none() && !may_spread) {
            return Err(refusal(format!(
                "this model would move the actors of `{actor}`, which are spread over the partitions, into one, since \
                 {reason}; use a reaction or a projection instead, give the type a new namespace so that it starts \
                 empty or, if it never emits to others or is renamed, say so with the builder's `spread`"
            )));
        }
        if let Some([(first, _), (second, _)]) = fixed.windows(2).find(|pair| pair[0].1.home != pair[1].1.home) {
            return Err(refusal(format!(
                "this model would move actors: `{first}` and `{second}` are in different partitions, and now {reason}; \
                 use a reaction or a projection instead, or give one of them a new namespace so that it starts empty"
            )));
        }
        let kept = fixed.first().copied().or_else(|| known().find(|(_, entry)| entry.home.is_none() == may_spread));
        let home = kept.map_or_else(|| (!may_spread).then(|| self.emptiest()), |(_, entry)| entry.home);
        if home.is_some_and(|partition| partition >= self.partitions) {
            return Err(error(ErrorKind::Store, "the cluster's placement names a partition that does not exist"));
        }
        let entry = Entry { home, fixed: !fixed.is_empty() };
        self.types.extend(group.actors.iter().map(|actor| (Arc::clone(actor), entry)));
        Ok(home)
    }

    /// The partition that is home to the fewest types.
    fn emptiest(&self) -> usize {
        let types_in = |partition: &usize| self.types.values().filter(|entry| entry.home == Some(*partition)).count();
        (0..self.partitions).min_by_key(types_in).unwrap_or(0)
    }
}

fn refusal(message: String) -> Error {
    error(ErrorKind::Configuration, message)
}
