//! Joins proposals into one batch, and picks out those that a failure touches.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};
use hashlink::LinkedHashMap;

use super::proposal::{CommitResult, Proposal};
use crate::adapter::{Batch, CommandKey, CommandRecord, Entry, Extent, Head, IndexWrite, Name, NameChange};

/// Keeps the order, and gives each proposal that expects a length a batch to itself.
pub(super) fn rounds(mut proposals: Vec<Proposal>) -> VecDeque<Vec<Proposal>> {
    let mut rounds = VecDeque::new();
    while let Some(place) = proposals.iter().rposition(|proposal| proposal.length.is_some()) {
        rounds.push_front(proposals.split_off(place + 1));
        rounds.push_front(proposals.split_off(place));
    }
    rounds.push_front(proposals);
    rounds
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
        let extent = Extent { events: proposal.events.len(), has_record: proposal.record.is_some() };
        batch.extents.extend(Some(extent).filter(|extent| extent.events > 0));
        batch.events.extend(proposal.events.iter().cloned());
        joined.push(proposal);
    }
    let keys: HashSet<&CommandKey> = joined.iter().filter_map(|proposal| proposal.key.as_ref()).collect();
    batch.length = joined.iter().find_map(|proposal| proposal.length);
    batch.unused_commands = keys.into_iter().cloned().collect();
    batch.indexes = join_indexes(joined.iter().flat_map(|proposal| &proposal.indexes));
    (batch, joined)
}

/// One write for each index, with the last entry for each id and field.
fn join_indexes<'a>(writes: impl Iterator<Item = &'a IndexWrite>) -> Vec<IndexWrite> {
    type Entries<'a> = LinkedHashMap<(&'a str, &'a str), &'a Entry>;
    let mut indexes: Vec<(&IndexWrite, Entries<'_>)> = Vec::new();
    for write in writes {
        let place = indexes.iter().position(|(first, _)| first.index == write.index).unwrap_or_else(|| {
            indexes.push((write, LinkedHashMap::new()));
            indexes.len() - 1
        });
        indexes[place].1.extend(write.entries.iter().map(|entry| ((&*entry.id, &*entry.field), entry)));
    }
    let joined = indexes.into_iter().map(|(first, entries)| IndexWrite {
        index: Arc::clone(&first.index),
        fingerprint: first.fingerprint,
        entries: entries.values().copied().cloned().collect(),
    });
    joined.collect()
}

/// Splits off the proposals that read a stale name, reuse a command id, or ran ahead on one that did.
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

/// Splits off the proposals that ran ahead on an earlier one's events.
pub(super) fn split_dependent(proposals: Vec<Proposal>) -> (Vec<Proposal>, Vec<Proposal>) {
    let mut written: HashSet<Name> = HashSet::new();
    proposals.into_iter().partition(|proposal| {
        let depends = proposal.reads.iter().any(|(name, _)| written.contains(name));
        written.extend(proposal.writes.iter().map(|(name, _)| name.clone()));
        depends
    })
}
