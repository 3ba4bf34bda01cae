//! Brings an index up to date from the log, wherever commits could not: for an actor that aggregates, an index outside
//! the event store, a changed model, and events.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::{Arc, Mutex};

use futures_util::{StreamExt, TryStreamExt, stream};
use hashlink::LinkedHashMap;

use super::EventCriteria;
use super::criteria::has_pattern;
use super::entries::{all_entries, is_link_field, link_field};
use crate::actor::ActorType;
use crate::adapter::{
    Bookmark, Condition, Entry, IndexState, IndexUpdate, Logged, Name, Position, Range, Search, SearchIndex,
    StoreError, Test,
};
use crate::base::{Error, ErrorKind, EventId, Result, lock, on_a_blocking_thread};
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
    pub(super) is_index_in_commits: bool,
    dispatcher: Arc<Dispatcher>,
    /// One catch-up at a time for each index, in this process.
    catching_up: Mutex<HashMap<Arc<str>, Arc<tokio::sync::Mutex<()>>>>,
}

/// What a catch-up has done so far.
#[derive(Default)]
struct Indexed {
    ids: HashSet<Arc<str>>,
    /// The last event of each thing that was read for the next update.
    last_events: Vec<EventId>,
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
        self.search_of(Subject::Actors(actor_type), search).await
    }

    pub(super) async fn search_of(&self, subject: Subject<'_>, search: &Search) -> Result<Vec<String>> {
        if !has_pattern(&search.conditions) {
            return self.read_index(subject, || self.store.search(search)).await;
        }
        let read = || {
            let (store, search) = (Arc::clone(&self.store), search.clone());
            on_a_blocking_thread(async move { store.search(&search).await })
        };
        self.read_index(subject, read).await
    }

    pub(crate) async fn count(&self, actor_type: &Arc<ActorType>, search: &Search) -> Result<u64> {
        if !has_pattern(&search.conditions) {
            return self.read_index(Subject::Actors(actor_type), || self.store.count(search)).await;
        }
        let read = || {
            let (store, search) = (Arc::clone(&self.store), search.clone());
            on_a_blocking_thread(async move { store.count(&search).await })
        };
        self.read_index(Subject::Actors(actor_type), read).await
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
    async fn read_index<T, F>(&self, subject: Subject<'_>, read: impl Fn() -> F) -> Result<T>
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
        let (mut indexed, mut rebuilds) = (Indexed::default(), 0);
        loop {
            let expected = self.store.index_state(&index).await?;
            let mut usable = expected.filter(|state| state.fingerprint == fingerprint);
            // An index is rebuilt if it is marked live but gets no commits, or holds events that the log has lost.
            if let Some(state) = usable
                && ((state.live && !self.is_index_in_commits)
                    || state.position > self.loader().log.end().await?
                    || self.holds_lost_events(&index).await?)
            {
                usable = None;
            }
            if usable.is_some_and(|state| state.live || state.position >= end) {
                return Ok(());
            }
            if usable.is_none() {
                indexed.ids.clear();
                rebuilds += 1;
                if rebuilds > ATTEMPTS {
                    return Err(rebuilt_by_another(subject));
                }
            }

            let mut actors = vec![Arc::clone(&actor_type.name)];
            actors.extend(actor_type.source_names.iter().filter(|_| matches!(subject, Subject::Actors(_))).cloned());
            let after = usable.map_or(0, |state| state.position);
            let (log, range) = (&self.loader().log, Range { actors, until: end, ..Range::page(after, PAGE) });
            let read_to = log.identify(Bookmark::at(end)).await?;
            let page = log.read(&range).await?;
            let position = page.last().filter(|_| range.is_filled_by(&page)).map_or(end, |last| last.position);
            let entries = match subject {
                Subject::Actors(actor_type) => {
                    self.actor_entries(actor_type, &page, usable.is_some(), &mut indexed).await?
                }
                Subject::Events(criteria) => criteria.entries(&self.loader().registry, page)?,
            };
            // Actors are loaded as they are now, so the entries may reflect events up to the present end.
            let last = log.identify(Bookmark::at(log.end().await?)).await?;
            if last.position < end
                || !log.has(read_to).await?
                || !log.has_events(std::mem::take(&mut indexed.last_events)).await?
            {
                return Err(ErrorKind::Unavailable.because("the log went back while it was indexed; search again"));
            }
            let next = IndexState { fingerprint, position, live: position == end && self.can_be_live(subject) };
            let update = IndexUpdate { index: Arc::clone(&index), expected, next, clear: usable.is_none(), entries };
            if !self.update(update, last).await? || indexed.ids.len() > MOST_REMEMBERED {
                indexed.ids.clear();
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
        indexed: &mut Indexed,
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
        indexed: &mut Indexed,
    ) -> Result<Vec<Entry>> {
        ids.retain(|id| indexed.ids.insert(Arc::clone(id)));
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
                    let entries = all_entries(actor_type, &name, None).into_iter();
                    Ok((entries.filter(|entry| !is_link_field(&entry.field)).collect(), None))
                }
                loaded => loaded.map(|actor| (all_entries(actor_type, &name, Some(&actor)), actor.progress.last_read)),
            }
        });
        let loaded: Vec<(Vec<Entry>, Option<EventId>)> = loads.buffer_unordered(CONCURRENT_LOADS).try_collect().await?;
        indexed.last_events.extend(loaded.iter().filter_map(|(_, last)| *last));
        Ok(loaded.into_iter().flat_map(|(entries, _)| entries).collect())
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
