//! Keeps the store's names in step with the claims that the log holds.

use std::collections::BTreeSet;

use ensue::__private::replica::Rank;
use ensue::SystemId;
use ensue::adapter::Name;

use super::{Draft, now};
use crate::Result;
use crate::conflict::Finding;
use crate::entry::{Entry, SignedEvent};
use crate::ledger::Arrival;
use crate::ledger::naming::{Claim, Means, Outcome, stream_of};
use crate::ledger::rows::{Fact, Shelf, Tail};
use crate::order::Note;

impl Draft {
    /// Reads the heads of names, and makes the draft conditional on them.
    pub(super) async fn read_holders(&mut self, names: impl IntoIterator<Item = Name>) -> Result<()> {
        let unread: BTreeSet<Name> = names.into_iter().filter(|name| !self.holders.contains_key(name)).collect();
        let unread: Vec<Name> = unread.into_iter().collect();
        if unread.is_empty() {
            return Ok(());
        }
        let (_, heads) = self.log.store.heads(&unread).await?;
        for (name, head) in unread.into_iter().zip(heads) {
            if head.last_event.is_none() && !self.ledger.naming.by_name.contains_key(&name) {
                self.presume_tail(stream_of(&name, 0), Tail::default());
            }
            self.batch.expected.push((name.clone(), head));
            self.holders.insert(name, head);
        }
        Ok(())
    }

    /// Records what an event, which is not yet appended, claims. A local command has changed the store's names itself.
    pub(super) async fn claim_names(&mut self, entry: &Entry, event: &SignedEvent, arrival: Arrival) -> Result<()> {
        if !event.parents.is_empty() && event.renames_to.is_none() {
            return Ok(());
        }
        let (name, stream) = (event.name(), event.system_id);
        let (rank, mut claims) = (Rank { lamport: entry.body.lamport, id: event.id }, Vec::new());
        let is_first = stream == stream_of(&name, 0);
        let is_contested = self.ledger.naming.by_name.contains_key(&name);
        if is_first && (is_contested || event.renames_to.is_some()) {
            claims.push(Claim { name: name.clone(), stream, by: Means::First });
        } else if !is_first && event.parents.is_empty() {
            claims.push(Claim { name: name.clone(), stream, by: Means::Creation(rank) });
        }
        if is_first && !is_contested && event.parents.is_empty() && arrival == Arrival::Received {
            self.read_holders([name.clone()]).await?;
            if self.holders.get(&name).is_none_or(|head| head.system_id.is_none()) {
                self.change_name(&name, stream, true, entry.body.wall_clock);
            }
        }
        if let Some(wanted) = event.renames_to.as_ref().map(|id| event.name_with(id)) {
            let first = stream_of(&wanted, 0);
            if self.tail(first).await?.version > 0 {
                claims.push(Claim { name: wanted.clone(), stream: first, by: Means::First });
            }
            claims.push(Claim { name: wanted, stream, by: Means::Rename(rank, entry.link.hash) });
        }
        claims.retain(|claim| !self.ledger.naming.has(claim));
        if arrival == Arrival::Received {
            self.contested.extend(claims.iter().map(|claim| claim.name.clone()));
        }
        self.learn(claims.into_iter().map(Fact::Claim))
    }

    pub(super) async fn settle_names(&mut self) -> Result<()> {
        if !self.contested.is_empty() {
            let (before, after) = (self.before.names(), self.ledger.names());
            self.note_losses(&before, &after).await?;
            self.move_names(&before, &after).await?;
        }
        // Whatever watches one of an actor's other names would not otherwise see that it has changed.
        let naming = std::sync::Arc::clone(&self.ledger.naming);
        let renamed: Vec<_> = self.touched.keys().filter_map(|stream| naming.by_stream.get_key_value(stream)).collect();
        for (stream, names) in &renamed {
            for name in *names {
                self.note(name, **stream, &Note::Touch).await?;
            }
        }
        if renamed.is_empty() { Ok(()) } else { self.shelve(Shelf::Echo, &()) }
    }

    async fn note_losses(&mut self, before: &Outcome, after: &Outcome) -> Result<()> {
        for turn @ (rank, is_rename) in before.lost.symmetric_difference(&after.lost) {
            let Some(Claim { name, stream, .. }) = self.ledger.naming.claim(turn).cloned() else { continue };
            let refused = after.lost.contains(turn);
            if *is_rename {
                self.note(&name, stream, &Note::Rename { event: *rank, refused }).await?;
            }
            let (event, id) = (rank.id, name.id.to_string());
            let finding = if *is_rename { Finding::RenameLost { event, id } } else { Finding::CreationLost { event } };
            self.report(&name, stream, refused.then_some(finding));
            self.touch(stream, &name);
        }
        Ok(())
    }

    async fn move_names(&mut self, before: &Outcome, after: &Outcome) -> Result<()> {
        let all = before.holders.keys().chain(after.holders.keys());
        let moved = all.filter(|name| before.holders.get(*name) != after.holders.get(*name)).cloned();
        let newly_used = after.used.difference(&before.used).cloned();
        let names: BTreeSet<Name> = moved.chain(newly_used).chain(std::mem::take(&mut self.contested)).collect();
        self.read_holders(names.iter().cloned()).await?;

        let mut takes: Vec<(Name, SystemId)> = Vec::new();
        for name in names {
            let (head, rightful) =
                (self.holders.get(&name).copied().unwrap_or_default(), after.holders.get(&name).copied());
            let is_given_up = rightful.is_none() && after.used.contains(&name);
            match head.system_id {
                Some(holder) if Some(holder) == rightful => continue,
                Some(holder) => {
                    // A view, or an actor that has only emitted to others, holds its name with no event.
                    let is_vacant = self.tail(holder).await?.version == 0;
                    if !is_vacant || rightful.is_some() || (is_given_up && holder == stream_of(&name, 0)) {
                        self.release(&name, holder).await?;
                    }
                }
                None if is_given_up && head.last_event.is_none() => self.give_up(&name).await?,
                None => {}
            }
            takes.extend(rightful.map(|stream| (name, stream)));
        }
        for (name, stream) in takes {
            self.take(&name, stream).await?;
        }
        Ok(())
    }

    /// Makes the store show that a name has been used, though nobody ever held it here. Otherwise an actor created under
    /// it would count as its first.
    pub(crate) async fn give_up(&mut self, name: &Name) -> Result<()> {
        let Some(stream) = self.claimant(name) else { return Ok(()) };
        // An actor's last tenure tells its name, so this one is nobody's.
        let nobody = stream_of(name, u64::MAX);
        self.note(name, stream, &Note::Touch).await?;
        self.change_name(name, nobody, true, now());
        self.release(name, nobody).await
    }

    fn claimant(&self, name: &Name) -> Option<SystemId> {
        self.ledger.naming.by_name.get(name)?.first().copied()
    }

    /// A tenure ends with an event, which becomes the name's head.
    async fn release(&mut self, name: &Name, holder: SystemId) -> Result<()> {
        let stream = if self.tail(holder).await?.version > 0 { Some(holder) } else { None };
        // The note cannot go into a stream that must stay empty.
        if let Some(stream) = stream.or(self.claimant(name)) {
            self.note(name, stream, &Note::Touch).await?;
            self.touch(stream, name);
        }
        self.change_name(name, holder, false, now());
        Ok(())
    }

    /// No two tenures of a name begin at one position, so a note comes first.
    pub(crate) async fn take(&mut self, name: &Name, stream: SystemId) -> Result<()> {
        self.note(name, stream, &Note::Touch).await?;
        self.touch(stream, name);
        self.change_name(name, stream, true, now());
        Ok(())
    }
}
