//! Compares indexes with the log, as far as each claims to have come.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::FixedState;

use super::actors::PAGE;
use super::{Part, Verifier};
use crate::actor::ActorType;
use crate::adapter::{EXISTS, Entry, IndexState, Name, Position, Range};
use crate::backup::pages;
use crate::base::{Result, excerpt};
use crate::index::{EventCriteria, all_entries, is_link_field};
use crate::state::Instance;

/// Some ids of an actor type's index.
#[derive(Default)]
pub(super) struct IndexPage {
    pub(super) entries: BTreeMap<Arc<str>, Vec<Entry>>,
    /// They reflect every event up to here. `None` when the next search would build the index anew.
    settled: Option<Position>,
}

fn rebuild(index: &str) -> String {
    format!(
        "if the log is sound, run `DELETE FROM ensue_indexes WHERE actor = '{index}'`; the next search builds it again"
    )
}

impl Verifier<'_> {
    async fn state_of(&self, index: &str, fingerprint: u64) -> Result<Option<IndexState>> {
        let is_used =
            |state: &IndexState| state.fingerprint == fingerprint && (self.store.is_index_in_commits || !state.live);
        Ok(self.store.index.index_state(index).await?.filter(is_used))
    }

    pub(super) async fn read_index(&self, actor_type: &ActorType, after: &str) -> Result<IndexPage> {
        let length = self.loader.log.end().await?;
        let Some(first) = self.state_of(&actor_type.name, actor_type.fingerprint).await? else {
            return Ok(IndexPage::default());
        };
        let Some(listed) = self.store.index.list_entries(&actor_type.name, after, PAGE).await? else {
            return Ok(IndexPage::default());
        };
        // It may have fallen behind, or been emptied for a rebuild, while it was read.
        let reached = |state: IndexState| if state.live { length } else { state.position };
        let last = self.state_of(&actor_type.name, actor_type.fingerprint).await?;
        let mut page =
            IndexPage { settled: last.map(|last| reached(first).min(reached(last))), ..IndexPage::default() };
        listed.into_iter().for_each(|entry| page.entries.entry(Arc::clone(&entry.id)).or_default().push(entry));
        Ok(page)
    }

    pub(super) async fn check_entries(
        &self,
        actor_type: &ActorType,
        name: &Name,
        instance: Option<&Instance>,
        page: &IndexPage,
    ) -> Result<()> {
        let Some(settled) = page.settled else { return Ok(()) };
        let due = all_entries(actor_type, name, instance.filter(|instance| instance.exists()));
        let (due, held) = (self.keys(&due), self.keys(page.entries.get(&name.id).map_or(&[], Vec::as_slice)));
        let Some((field, _)) = due.symmetric_difference(&held).next() else {
            self.count(|verified| verified.indexed += u64::from(!due.is_empty()));
            return Ok(());
        };
        if !self.has_moved(name, instance, settled).await? {
            let message = match *field {
                _ if due.is_empty() => format!("the index has {name}, which does not exist"),
                EXISTS => format!("the index lacks {name}"),
                field => format!("the index has another `{}` for {name} than the log gives", excerpt(field)),
            };
            self.report(Part::Index, message, rebuild(&actor_type.name));
        }
        Ok(())
    }

    /// On a replica an actor keeps former sources too, and which ones depends on where its fold began.
    fn keys<'e>(&self, entries: &'e [Entry]) -> BTreeSet<(&'e str, &'e [u8])> {
        let compared = entries.iter().filter(|entry| self.store.replica.is_none() || !is_link_field(&entry.field));
        compared.flat_map(|entry| entry.keys.iter().map(|key| (&*entry.field, key.as_bytes()))).collect()
    }

    /// Whether the log has anything after a position that may have changed the actor.
    async fn has_moved(&self, name: &Name, instance: Option<&Instance>, settled: Position) -> Result<bool> {
        let mut names = vec![name.clone()];
        names.extend(instance.iter().flat_map(|it| &it.progress.links).map(|link| link.name.clone()));
        let (_, heads) = self.store.log.heads(&names).await?;
        let mut latest: Vec<_> = heads.iter().filter_map(|head| head.last_event).collect();
        latest.extend(instance.and_then(|instance| instance.progress.last_read));
        for event in latest {
            if self.store.log.position_of(event).await? > Some(settled) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Such an index is in order of its ids' text, not of the log, so the two are compared by a sum of their entries.
    pub(super) async fn check_event_indexes(&self, actor_type: &Arc<ActorType>) -> Result<()> {
        for event in 0..actor_type.model().events.len() {
            let criteria = EventCriteria::parse(Arc::clone(actor_type), event, "{}")?;
            let (index, fingerprint) = (criteria.index(), criteria.fingerprint());
            let Some(IndexState { position: until, .. }) = self.state_of(&index, fingerprint).await? else { continue };
            let (Some(held), Some(due)) =
                (self.sum_of_index(&index, until).await?, self.sum_of_log(&criteria, until).await?)
            else {
                continue;
            };
            let is_intact = self.state_of(&index, fingerprint).await?.is_some_and(|state| state.position >= until);
            self.count(|verified| verified.indexed += held.events);
            if held != due && is_intact && self.loader.is_log_whole().await? {
                let (held, due) = (held.events, due.events);
                let message = format!("the {held} events in the index `{index}` are not the {due} of the log");
                self.report(Part::Index, message, rebuild(&index));
            }
        }
        Ok(())
    }

    async fn sum_of_index(&self, index: &str, until: Position) -> Result<Option<Sum>> {
        let (mut sum, mut after) = (Sum::default(), Arc::from(""));
        while let Some(page) = self.store.index.list_entries(index, &after, pages::ROWS).await? {
            let Some(last) = page.last() else { return Ok(Some(sum)) };
            after = Arc::clone(&last.id);
            sum.add(page.iter().filter(|entry| !entry.id.parse().is_ok_and(|position: Position| position > until)));
        }
        Ok(None)
    }

    /// `None` when an event cannot be read, which the replay of its actor has reported.
    async fn sum_of_log(&self, criteria: &EventCriteria, until: Position) -> Result<Option<Sum>> {
        let mut range = Range { actors: vec![Arc::clone(&criteria.actor_type.name)], until, ..Range::after(0, PAGE) };
        let mut sum = Sum::default();
        loop {
            let page = self.store.log.read(&range).await?;
            let Some(last) = page.last() else { return Ok(Some(sum)) };
            range.after = last.position;
            let Ok(entries) = criteria.entries(&self.store.registry, page) else { return Ok(None) };
            sum.add(entries.iter());
        }
    }
}

#[derive(Default, PartialEq)]
struct Sum {
    events: u64,
    hash: u64,
}

impl Sum {
    fn add<'e>(&mut self, entries: impl Iterator<Item = &'e Entry>) {
        for Entry { id, field, keys } in entries.filter(|entry| !entry.keys.is_empty()) {
            self.events += u64::from(**field == *EXISTS);
            self.hash = self.hash.wrapping_add(FixedState::default().hash_one((id, field, keys)));
        }
    }
}
