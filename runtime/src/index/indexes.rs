//! Brings an index up to date from the log, wherever commits could not: for an actor that aggregates, an index outside
//! the event store, a changed model, and events.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::{Arc, Mutex};

use futures_util::{StreamExt, TryStreamExt, stream};
use hashlink::LinkedHashMap;

use super::EventCriteria;
use super::entries::{all_entries, is_link_field, link_field};
use crate::actor::ActorType;
use crate::adapter::{
    Condition, Entry, IndexState, IndexUpdate, Logged, Name, Position, Range, Search, SearchIndex, StoreError, Test,
};
use crate::base::{Error, ErrorKind, Result, lock};
use crate::command::Dispatcher;
use crate::load::Loader;
use crate::model::Key;
use crate::state::Instance;

/// The events behind one update of an index.
const PAGE: usize = 2000;
const CONCURRENT_LOADS: usize = 128;
/// Past this many, a catch-up forgets which actors it has indexed, and may index them again.
const MOST_REMEMBERED: usize = 200_000;
/// How often a search starts over when another version of the model rebuilds the index under it.
const ATTEMPTS: usize = 5;

/// The search indexes of one partition.
pub(crate) struct Indexes {
    pub(super) store: Arc<dyn SearchIndex>,
    /// Whether they live in the event store, so that commits write them.
    is_index_in_commits: bool,
    dispatcher: Arc<Dispatcher>,
    /// One catch-up at a time for each index, in this process.
    catching_up: Mutex<HashMap<Arc<str>, Arc<tokio::sync::Mutex<()>>>>,
}

/// What an index is of.
#[derive(Clone, Copy)]
pub(super) enum Subject<'a> {
    Actors(&'a Arc<ActorType>),
    Events(&'a EventCriteria),
}

impl Subject<'_> {
    fn actor_type(&self) -> &Arc<ActorType> {
        match self {
            Self::Actors(actor_type) => actor_type,
            Self::Events(criteria) => &criteria.actor_type,
        }
    }

    pub(super) fn index(&self) -> Arc<str> {
        match self {
            Self::Actors(actor_type) => Arc::clone(&actor_type.name),
            Self::Events(criteria) => criteria.index(),
        }
    }

    fn fingerprint(&self) -> u64 {
        match self {
            Self::Actors(actor_type) => actor_type.fingerprint,
            Self::Events(criteria) => criteria.fingerprint(),
        }
    }
}

impl Indexes {
    pub(crate) fn new(store: Arc<dyn SearchIndex>, dispatcher: Arc<Dispatcher>) -> Self {
        Self {
            store,
            is_index_in_commits: dispatcher.proposer.is_index_in_commits,
            dispatcher,
            catching_up: Mutex::default(),
        }
    }

    pub(super) fn loader(&self) -> &Loader {
        &self.dispatcher.actors.loader
    }

    pub(crate) async fn search(&self, actor_type: &Arc<ActorType>, search: &Search) -> Result<Vec<String>> {
        self.read_index(Subject::Actors(actor_type), || self.store.search(search)).await
    }

    pub(crate) async fn count(&self, actor_type: &Arc<ActorType>, search: &Search) -> Result<u64> {
        self.read_index(Subject::Actors(actor_type), || self.store.count(search)).await
    }

    /// In a new store, commits write the indexes from the first. Otherwise the first search builds them.
    pub(crate) async fn create_indexes(&self) -> Result<()> {
        if self.is_index_in_commits && self.loader().log.end().await? == 0 {
            let types = self.loader().registry.types.iter().filter(|actor_type| !actor_type.aggregates());
            for actor_type in types.filter(|actor_type| !actor_type.model().searchable.is_empty()) {
                self.catch_up_index(Subject::Actors(actor_type), 0).await?;
            }
        }
        Ok(())
    }

    /// Reads from an index that reflects every command acknowledged before the call.
    pub(super) async fn read_index<T, F>(&self, subject: Subject<'_>, read: impl Fn() -> F) -> Result<T>
    where
        F: Future<Output = Result<(Option<IndexState>, T), StoreError>>,
    {
        self.dispatcher.queue.check_open()?;
        let is_ours = |state: &IndexState| state.fingerprint == subject.fingerprint();
        if self.can_be_live(subject) {
            let (state, found) = read().await?;
            if state.filter(is_ours).is_some_and(|state| state.live) {
                return Ok(found);
            }
        }
        let end = self.loader().log.end().await?;
        for _ in 0..ATTEMPTS {
            Box::pin(self.catch_up_index(subject, end)).await?;
            let (state, found) = read().await?;
            if state.filter(is_ours).is_some_and(|state| state.live || state.position >= end) {
                return Ok(found);
            }
        }
        Err(rebuilt_by_another(subject))
    }

    fn can_be_live(&self, subject: Subject<'_>) -> bool {
        self.is_index_in_commits && matches!(subject, Subject::Actors(actor_type) if !actor_type.aggregates())
    }

    async fn catch_up_index(&self, subject: Subject<'_>, end: Position) -> Result<()> {
        let (index, fingerprint, actor_type) = (subject.index(), subject.fingerprint(), subject.actor_type());
        let turn = Arc::clone(lock(&self.catching_up).entry(Arc::clone(&index)).or_default());
        let _turn = turn.lock().await;
        let (mut indexed, mut rebuilds) = (HashSet::new(), 0);
        loop {
            let expected = self.store.index_state(&index).await?;
            let mut usable = expected.filter(|state| state.fingerprint == fingerprint);
            // An index is rebuilt if it is marked live but gets no commits, or is ahead of a restored log.
            if let Some(state) = usable
                && ((state.live && !self.is_index_in_commits) || state.position > self.loader().log.end().await?)
            {
                usable = None;
            }
            if usable.is_some_and(|state| state.live || state.position >= end) {
                return Ok(());
            }
            if usable.is_none() {
                indexed.clear();
                rebuilds += 1;
                if rebuilds > ATTEMPTS {
                    return Err(rebuilt_by_another(subject));
                }
            }

            let mut actors = vec![Arc::clone(&actor_type.name)];
            actors.extend(actor_type.source_names.iter().filter(|_| matches!(subject, Subject::Actors(_))).cloned());
            let after = usable.map_or(0, |state| state.position);
            let page = self.loader().log.read(&Range { actors, until: end, ..Range::after(after, PAGE) }).await?;
            let position = page.last().filter(|_| page.len() == PAGE).map_or(end, |last| last.position);
            let entries = match subject {
                Subject::Actors(actor_type) => {
                    self.actor_entries(actor_type, &page, usable.is_some(), &mut indexed).await?
                }
                Subject::Events(criteria) => criteria.entries(&self.loader().registry, page)?,
            };
            let next = IndexState { fingerprint, position, live: position == end && self.can_be_live(subject) };
            let update = IndexUpdate { index: Arc::clone(&index), expected, next, clear: usable.is_none(), entries };
            if !self.store.update_index(&update).await? || indexed.len() > MOST_REMEMBERED {
                indexed.clear();
            }
        }
    }

    /// Entries for the actors that a page of events may have changed.
    ///
    /// Each is loaded as it is now, which is past the catch-up's end, so those in `indexed` need no second look.
    async fn actor_entries(
        &self,
        actor_type: &Arc<ActorType>,
        page: &[Logged],
        has_entries: bool,
        indexed: &mut HashSet<Arc<str>>,
    ) -> Result<Vec<Entry>> {
        let own = || page.iter().map(|logged| &logged.event).filter(|event| event.name.actor == actor_type.name);
        let mut changed: BTreeSet<Arc<str>> = own().map(|event| Arc::clone(&event.name.id)).collect();
        changed.extend(self.aggregators(actor_type, page, has_entries).await?);

        // An actor that no longer has the id on its event was renamed, and belongs under its later ids.
        let streams: LinkedHashMap<_, _> = own().map(|event| (event.system_id, event.name.clone())).collect();
        let (streams, names): (Vec<_>, Vec<_>) = streams.into_iter().unzip();
        let mut entries = self.load_entries(actor_type, changed, indexed).await?;
        let (_, heads) = self.loader().log.heads(&names).await?;
        for (stream, _) in streams.into_iter().zip(heads).filter(|(stream, head)| head.system_id != Some(*stream)) {
            let ids = self.loader().log.names(stream).await?.into_iter().map(|held| held.name.id).collect();
            entries.extend(self.load_entries(actor_type, ids, indexed).await?);
        }
        Ok(entries)
    }

    async fn load_entries(
        &self,
        actor_type: &Arc<ActorType>,
        mut ids: BTreeSet<Arc<str>>,
        indexed: &mut HashSet<Arc<str>>,
    ) -> Result<Vec<Entry>> {
        ids.retain(|id| indexed.insert(Arc::clone(id)));
        let loads = stream::iter(ids).map(|id| async move {
            let name = Name { actor: Arc::clone(&actor_type.name), id };
            // An actor that aggregates may have no snapshot, so it is cached. Others would evict busy actors.
            let loaded = match actor_type.aggregates() {
                true => self.dispatcher.fetch(actor_type, &name).await,
                false => self.loader().load(actor_type, &name, None).await,
            };
            match loaded {
                // What a peer wrote blocks only its own actor. The model that can read it rebuilds the index.
                Err(error) if self.loader().replica.is_some() && is_about_one_actor(&error) => {
                    tracing::warn!(%error, "searches leave out an actor that cannot be read");
                    // Its links stay, so that it is indexed again if a source's event stops counting.
                    Ok(all_entries(actor_type, &name, None)
                        .into_iter()
                        .filter(|entry| !is_link_field(&entry.field))
                        .collect())
                }
                loaded => Ok(all_entries(actor_type, &name, Some(&*loaded?))),
            }
        });
        loads.buffer_unordered(CONCURRENT_LOADS).try_concat().await
    }

    /// The ids of the actors that name the source of any of these events.
    async fn aggregators(
        &self,
        actor_type: &Arc<ActorType>,
        page: &[Logged],
        has_entries: bool,
    ) -> Result<Vec<Arc<str>>> {
        let mut aggregators = Vec::new();
        for source in &actor_type.source_names {
            let names = page.iter().map(|logged| &logged.event.name).filter(|name| name.actor == *source);
            let names: BTreeSet<&Name> = names.collect();
            // An actor that is not in the index yet has the links of its initial state.
            let followed = names.iter().filter(|source| Instance::follows_from_the_start(actor_type, source));
            aggregators.extend(followed.map(|name| Arc::clone(&name.id)));
            if has_entries && !names.is_empty() {
                let test = Test::OneOf(names.iter().map(|name| Key::text(&name.id)).collect());
                let conditions = vec![Condition { field: link_field(source), test, or_missing: false, negated: false }];
                let search =
                    Search { index: Arc::clone(&actor_type.name), conditions, order: None, offset: 0, limit: None };
                aggregators.extend(self.store.search(&search).await?.1.into_iter().map(Arc::from));
            }
        }
        Ok(aggregators)
    }
}

fn is_about_one_actor(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::UnreadableEvent | ErrorKind::InvalidId)
}

fn rebuilt_by_another(subject: Subject<'_>) -> Error {
    let index = subject.index();
    ErrorKind::Busy.because(format!("another version of the model keeps rebuilding the index of `{index}`; try again once all processes run the same"))
}
