//! One actor type's search index in a memory store.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use crate::adapter::{Condition, EXISTS, Entry, IndexState, IndexWrite, Position, Search, Test};
use crate::model::Key;

type Id = Arc<str>;
type Ids<'a> = Box<dyn Iterator<Item = &'a Id> + 'a>;

pub(super) struct Index {
    pub state: IndexState,
    fields: HashMap<Arc<str>, Field>,
}

#[derive(Default)]
struct Field {
    keys: HashMap<Id, Vec<Key>>,
    ids: BTreeMap<Key, BTreeSet<Id>>,
}

impl Index {
    pub fn new(state: IndexState) -> Self {
        Self { state, fields: HashMap::new() }
    }

    /// Applies a batch's entries to a live index. If the batch has another fingerprint, or none, the index stops being
    /// live and stays at `after`, the log's length before the batch.
    pub fn follow(&mut self, write: &IndexWrite, after: Position) {
        if !self.state.live {
            return;
        }
        if write.fingerprint == Some(self.state.fingerprint) {
            self.set(&write.entries);
        } else {
            self.state = IndexState { live: false, position: after, ..self.state };
        }
    }

    pub fn set(&mut self, entries: &[Entry]) {
        for entry in entries {
            self.fields.entry(entry.field.clone()).or_default().set(&entry.id, &entry.keys);
        }
    }

    pub fn entries(&self, after: &str, limit: usize) -> Vec<Entry> {
        let ids: BTreeSet<&Id> =
            self.fields.values().flat_map(|field| field.keys.keys()).filter(|id| &***id > after).collect();
        let fields: BTreeSet<&Arc<str>> = self.fields.keys().collect();
        let all = ids.into_iter().take(limit).flat_map(|id| fields.iter().map(move |field| (id, *field)));
        let entry = |(id, field): (&Id, &Arc<str>)| {
            let mut keys = self.keys(field, id).to_vec();
            keys.sort_unstable();
            Entry::new(id.clone(), field.clone(), keys)
        };
        all.map(entry).filter(|entry| !entry.keys.is_empty()).collect()
    }

    pub fn count(&self, search: &Search) -> u64 {
        self.matching(&search.conditions).count() as u64
    }

    pub fn search(&self, search: &Search) -> Vec<String> {
        let [offset, limit] =
            [search.offset, search.limit.unwrap_or(u64::MAX)].map(|n| usize::try_from(n).unwrap_or(usize::MAX));
        let matching = self.matching(&search.conditions);
        let Some(order) = &search.order else {
            return matching.skip(offset).take(limit).map(Id::to_string).collect();
        };
        let mut ids: Vec<_> = matching.map(|id| (self.keys(&order.field, id).first(), id)).collect();
        // The sort is stable, so ties stay in order of id.
        ids.sort_by(|(a, _), (b, _)| if order.descending { b.cmp(a) } else { a.cmp(b) });
        ids.into_iter().skip(offset).take(limit).map(|(_, id)| id.to_string()).collect()
    }

    fn keys(&self, field: &str, id: &str) -> &[Key] {
        self.fields.get(field).and_then(|field| field.keys.get(id)).map_or(&[], Vec::as_slice)
    }

    /// The matching ids, ascending.
    fn matching<'a>(&'a self, conditions: &'a [Condition]) -> impl Iterator<Item = &'a Id> {
        self.candidates(conditions).filter(|id| {
            !self.keys(EXISTS, id).is_empty()
                && conditions.iter().all(|condition| condition.holds(self.keys(&condition.field, id)))
        })
    }

    /// The ids that pass the most selective condition, ascending. Of scans run in step, its scan ends first.
    fn candidates<'a>(&'a self, conditions: &'a [Condition]) -> Ids<'a> {
        let narrowing = conditions.iter().filter(|condition| !condition.negated && !condition.or_missing);
        let mut scans: Vec<_> = narrowing.map(|condition| (self.passing(condition), BTreeSet::new())).collect();
        if scans.is_empty() {
            return Box::new(self.fields.get(EXISTS).into_iter().flat_map(|field| field.ids.values().flatten()));
        }
        loop {
            for (ids, seen) in &mut scans {
                let Some(id) = ids.next() else { return Box::new(std::mem::take(seen).into_iter()) };
                seen.insert(id);
            }
        }
    }

    /// The ids with a key that passes a condition's test, perhaps more than once each.
    fn passing<'a>(&'a self, condition: &'a Condition) -> Ids<'a> {
        let Some(Field { ids, .. }) = self.fields.get(&condition.field) else { return Box::new(std::iter::empty()) };
        match &condition.test {
            Test::OneOf(keys) => Box::new(keys.iter().filter_map(|key| ids.get(key)).flatten()),
            // `BTreeMap::range` panics if the lower bound is above the upper, so it gets only the lower one.
            Test::Between(lower, upper) => Box::new(
                ids.range((lower.as_ref(), Bound::Unbounded))
                    .take_while(|(key, _)| (Bound::Unbounded, upper.as_ref()).contains(*key))
                    .flat_map(|(_, ids)| ids),
            ),
            test @ Test::Matches(_) => {
                Box::new(ids.iter().filter(|(key, _)| test.passes(key)).flat_map(|(_, ids)| ids))
            }
        }
    }
}

impl Field {
    fn set(&mut self, id: &Id, keys: &[Key]) {
        let old = if keys.is_empty() { self.keys.remove(id) } else { self.keys.insert(id.clone(), keys.to_vec()) };
        for key in old.unwrap_or_default() {
            if let Some(ids) = self.ids.get_mut(&key)
                && ids.remove(id)
                && ids.is_empty()
            {
                self.ids.remove(&key);
            }
        }
        for key in keys {
            self.ids.entry(key.clone()).or_default().insert(id.clone());
        }
    }
}
