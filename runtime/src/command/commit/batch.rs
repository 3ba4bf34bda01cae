//! Joins proposals into one batch, and picks out those that a failure touches.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};
use hashlink::LinkedHashMap;

use super::proposal::{CommitResult, Proposal, RowWrite};
use crate::actor::RowKind;
use crate::adapter::{Batch, CommandKey, CommandRecord, Entry, Head, IndexWrite, Name, NameChange};

/// Divides proposals among batches, in order. One that expects the log to have a length gets a batch to itself.
pub(super) fn groups(mut proposals: Vec<Proposal>) -> VecDeque<Vec<Proposal>> {
    let mut groups = VecDeque::new();
    while let Some(place) = proposals.iter().rposition(|proposal| proposal.length.is_some()) {
        groups.push_front(proposals.split_off(place + 1));
        groups.push_front(proposals.split_off(place));
    }
    groups.push_front(proposals);
    groups
}

/// Builds the batch. A proposal that contradicts an earlier one cannot hold, and is sent back at once.
pub(super) fn join(proposals: Vec<Proposal>) -> (Batch, Vec<Proposal>) {
    let count = proposals.len();
    let mut batch =
        Batch { expected: Vec::with_capacity(count), events: Vec::with_capacity(count), ..Batch::default() };
    let mut heads: HashMap<Name, Head> = HashMap::with_capacity(count);
    let mut recorded: HashSet<CommandKey> = HashSet::new();
    let mut joined = Vec::with_capacity(count);
    for proposal in proposals {
        let expected_before = batch.expected.len();
        let is_consistent = proposal.reads.iter().all(|(name, read)| match heads.get(name) {
            Some(head) => head == read,
            None => {
                heads.insert(name.clone(), *read);
                batch.expected.push((name.clone(), *read));
                true
            }
        });
        if !is_consistent || proposal.key.as_ref().is_some_and(|key| recorded.contains(key)) {
            for (name, _) in batch.expected.drain(expected_before..) {
                heads.remove(&name);
            }
            proposal.settle(CommitResult::Stale);
            continue;
        }
        for (name, written) in &proposal.writes {
            match heads.get_mut(name) {
                Some(head) => *head = *written,
                None => drop(heads.insert(name.clone(), *written)),
            }
        }
        if let (Some(key), Some(body)) = (&proposal.key, &proposal.record) {
            recorded.insert(key.clone());
            batch.commands.push(CommandRecord { key: key.clone(), body: Arc::clone(body) });
        }
        let offset = batch.events.len() as u64;
        let shifted = |change: &NameChange| NameChange { offset: offset + change.offset, ..change.clone() };
        batch.name_changes.extend(proposal.name_changes.iter().map(shifted));
        #[cfg(feature = "__replica")]
        batch.add_extent(proposal.events.len(), proposal.record.is_some());
        batch.events.extend(proposal.events.iter().cloned());
        joined.push(proposal);
    }
    let keys: HashSet<&CommandKey> = joined.iter().filter_map(|proposal| proposal.key.as_ref()).collect();
    batch.length = joined.iter().find_map(|proposal| proposal.length);
    batch.unused_commands = keys.into_iter().cloned().collect();
    for RowWrite { kind, actor_type, fingerprint, entries } in join_rows(&joined) {
        match kind {
            RowKind::Index => batch.indexes.push(IndexWrite { index: actor_type, fingerprint, entries }),
        }
    }
    (batch, joined)
}

/// One write for each kind of row and actor type, with the last entry for each id and field.
fn join_rows(proposals: &[Proposal]) -> Vec<RowWrite> {
    type Entries<'a> = LinkedHashMap<(&'a str, &'a str), &'a Entry>;
    let mut writes: Vec<(&RowWrite, Entries<'_>)> = Vec::new();
    for write in proposals.iter().flat_map(|proposal| &proposal.rows) {
        let place =
            writes.iter().position(|(first, _)| first.kind == write.kind && first.actor_type == write.actor_type);
        let place = place.unwrap_or_else(|| {
            writes.push((write, LinkedHashMap::new()));
            writes.len() - 1
        });
        writes[place].1.extend(write.entries.iter().map(|entry| ((&*entry.id, &*entry.field), entry)));
    }
    let joined = writes.into_iter().map(|(first, entries)| RowWrite {
        actor_type: Arc::clone(&first.actor_type),
        entries: entries.values().copied().cloned().collect(),
        ..*first
    });
    joined.collect()
}

/// Splits off the proposals that read a stale name, reuse a command id, or were decided on the events of one that did.
pub(super) fn split_stale(
    proposals: Vec<Proposal>,
    names: Vec<Name>,
    commands: Vec<CommandKey>,
) -> (Vec<Proposal>, Vec<Proposal>) {
    let mut stale: HashSet<Name> = names.into_iter().collect();
    let used: HashSet<CommandKey> = commands.into_iter().collect();
    proposals.into_iter().partition(|proposal| {
        let is_stale = proposal.reads.iter().any(|(name, _)| stale.contains(name))
            || proposal.key.as_ref().is_some_and(|key| used.contains(key));
        if is_stale {
            stale.extend(proposal.writes.iter().map(|(name, _)| name.clone()));
        }
        is_stale
    })
}

/// Splits off the proposals that were decided on an earlier one's events.
pub(super) fn split_dependent(proposals: Vec<Proposal>) -> (Vec<Proposal>, Vec<Proposal>) {
    let mut written: HashSet<Name> = HashSet::new();
    proposals.into_iter().partition(|proposal| {
        let depends = proposal.reads.iter().any(|(name, _)| written.contains(name));
        written.extend(proposal.writes.iter().map(|(name, _)| name.clone()));
        depends
    })
}
