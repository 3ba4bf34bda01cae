//! Signs what this replica writes: the runtime's commands, and changes of membership.

use std::borrow::Cow;
use std::sync::Arc;

use ensue::adapter::{Batch, CommandKey, CommandRecord, Commit, Envelope};
use ensue::{EventId, Timestamp};
use foldhash::{HashMap, HashSet};
use serde_json::value::RawValue;

use super::draft::new_id;
use super::judge::Standing;
use super::{Draft, SignedLog, Written, now};
use crate::bytes::Bytes;
use crate::entry::{Body, Change, Command, Content, Entry, SCHEMA_VERSION, SignedEvent, SignedRecord, chain_id};
use crate::error::corrupt;
use crate::ledger::roster::needed_role;
use crate::ledger::rows::Holder;
use crate::ledger::{Arrival, Ledger};
use crate::{ErrorKind, NodeId, Result, Role};

/// A change of membership, and the community that it is of.
pub(crate) type Act = (NodeId, Change);

impl SignedLog {
    pub(super) async fn commit_commands(self: &Arc<Self>, batch: &Batch) -> Result<Commit> {
        let mut suspects: HashSet<CommandKey> = HashSet::default();
        loop {
            let commit = self.commit_despite(batch, &suspects).await?;
            let commands = match &commit {
                Commit::Conflict { commands, .. } if !commands.is_empty() => commands,
                _ => return Ok(commit),
            };
            // The store keeps the record of a void command, which must not keep it from being sent again.
            let (ledger, known) = (self.current().await?, suspects.len());
            suspects.extend(self.lapsed(&ledger, commands).await?);
            if suspects.len() == known {
                return Ok(commit);
            }
        }
    }

    async fn lapsed(
        &self,
        ledger: &Ledger,
        keys: impl IntoIterator<Item = &CommandKey>,
    ) -> Result<HashSet<CommandKey>> {
        let mut lapsed = HashSet::default();
        for key in keys {
            lapsed.extend(matches!(self.standing(ledger, key).await?, Standing::Lapsed).then(|| key.clone()));
        }
        Ok(lapsed)
    }

    async fn commit_despite(self: &Arc<Self>, batch: &Batch, suspects: &HashSet<CommandKey>) -> Result<Commit> {
        if batch.events.is_empty() {
            let _turn = if batch.is_read_only() { None } else { Some(self.turn().await) };
            let mut batch = Cow::Borrowed(batch);
            if !suspects.is_empty() {
                batch.to_mut().unused_commands.retain(|key| !suspects.contains(key));
            }
            return Ok(self.store.commit(&batch).await?);
        }
        loop {
            let turn = self.turn().await;
            let mut draft = Draft::new(self, self.known());
            let lapsed = self.lapsed(&draft.ledger, suspects).await?;
            let signed = draft.sign_commands(batch, &lapsed).await;
            // Either may only mean that another process has written.
            if !matches!(signed, Ok(None)) && self.refresh(&turn).await?.last_row != draft.before.last_row {
                continue;
            }
            if let Some(stale) = signed? {
                return Ok(Commit::Conflict { names: vec![stale.name.clone()], commands: Vec::new() });
            }
            if let Written::Answered(commit) = self.commit(draft, turn).await? {
                return Ok(commit);
            }
        }
    }

    /// Writes the change that `decide` makes of the current ledger, if any.
    pub(crate) async fn change_membership(
        self: &Arc<Self>,
        decide: impl Fn(&Ledger) -> Result<Option<Act>>,
    ) -> Result<()> {
        loop {
            let (mut draft, turn) = self.begin().await?;
            let Some((community, change)) = decide(&draft.ledger)? else { return Ok(()) };
            let entry = draft.sign(community, new_id()?, now(), Content::Membership(change))?;
            draft.append(&entry, Arrival::Written).await?;
            if self.commit(draft, turn).await?.is_done() {
                return Ok(());
            }
        }
    }
}

impl Draft {
    /// Returns the first event that does not continue its stream, if there is one: its command read a stale state.
    async fn sign_commands<'a>(
        &mut self,
        batch: &'a Batch,
        lapsed: &HashSet<CommandKey>,
    ) -> Result<Option<&'a Envelope>> {
        let community = self.ledger.community()?;
        (self.batch.expected, self.batch.length) = (batch.expected.clone(), batch.length);
        (self.batch.name_changes, self.batch.indexes) = (batch.name_changes.clone(), batch.indexes.clone());
        self.batch.unused_commands =
            batch.unused_commands.iter().filter(|key| !lapsed.contains(*key)).cloned().collect();

        let (mut start, mut records) = (0, batch.commands.iter());
        for extent in &batch.extents {
            let mut events: Vec<SignedEvent> = Vec::with_capacity(extent.events);
            let mut written = HashMap::default();
            for (place, event) in batch.events.iter().enumerate().skip(start).take(extent.events) {
                let heads = match written.get(&event.system_id) {
                    Some(earlier) => vec![*earlier],
                    None => match self.tail(event.system_id).await? {
                        tail if tail.version + 1 == event.version => tail.heads.clone(),
                        _ => return Ok(Some(event)),
                    },
                };
                let signed = signed_event(event, &heads, renames_to(batch, place))?;
                written.insert(event.system_id, (event.id, signed.depth));
                events.push(signed);
            }
            let Some(first) = batch.events.get(start) else { break };
            start += extent.events;

            let record = extent.has_record.then(|| records.next()).flatten().map(signed_record).transpose()?;
            let entry =
                self.sign(community, first.id, first.created_at, Content::Command(Command { events, record }))?;
            match entry.record() {
                Some(record) if lapsed.contains(&record.key()) => self.add_rival(&record.key(), &entry).await?,
                Some(record) => self.batch.commands.push(Holder::of(&entry).record(record)?),
                None => {}
            }
            self.append(&entry, Arrival::Written).await?;
        }
        if start != batch.events.len() {
            return Err(
                ErrorKind::Malformed.because("a replica takes only batches that say which command each event is of")
            );
        }
        Ok(None)
    }

    /// The next entry of this replica's chain. It follows everything that is held.
    fn sign(&self, community: NodeId, id: EventId, time: Timestamp, content: Content) -> Result<Arc<Entry>> {
        let (chains, author) = (&self.ledger.chains, self.log.key.id());
        let grant = match &content {
            Content::Membership(Change::Created { .. }) => None,
            Content::Membership(change) => Some(self.grant(author, needed_role(Some(change)))?),
            _ => Some(self.grant(author, Role::Member)?),
        };
        let own = chains.own.filter(|own| own.author == author);
        let (previous, incarnation) = match own {
            Some(own) => (Some(own.tip), own.incarnation),
            None => (None, Bytes::random()?),
        };
        let sequence = previous.map_or(0, |tip| tip.sequence) + 1;
        let mut clock = chains.clock();
        clock.increment(&chain_id(author, incarnation).to_string());
        let (event_type, data) = content.encode().map_err(corrupt)?;
        let body = Body {
            schema_version: SCHEMA_VERSION,
            event_id: id,
            lamport: chains.lamport + 1,
            wall_clock: time,
            community_id: community,
            author,
            incarnation,
            sequence,
            previous: previous.map(|tip| tip.hash),
            after: chains.frontier.iter().filter(|link| Some(**link) != previous).copied().collect(),
            clock,
            grant,
            event_type,
            data,
        };
        let entry = Entry::sign(&self.log.key, body, content)?;
        entry.check_form().map(|()| Arc::new(entry))
    }

    fn grant(&self, author: NodeId, role: Role) -> Result<crate::bytes::Digest> {
        let roster = &self.ledger.roster;
        roster.grants(author, role).next().ok_or_else(|| match roster.roles.get(&author) {
            Some(Role::Revoked) => {
                ErrorKind::RevokedAuthor.because("this node has been revoked, and can no longer write")
            }
            Some(Role::Retired) => ErrorKind::RevokedAuthor.because("this node has retired, and can no longer write"),
            Some(Role::Member) => ErrorKind::NotAllowed.because("only an administrator may do that"),
            Some(_) => ErrorKind::NotAllowed.because("this node is invited, and must join before it writes"),
            None => ErrorKind::UnknownAuthor
                .because(format!("this node's key, {author}, is not a member's; invite it, and join")),
        })
    }
}

/// A rename takes its name just after its event.
fn renames_to(batch: &Batch, place: usize) -> Option<Arc<str>> {
    let (event, changes) = (batch.events.get(place)?, &batch.name_changes);
    let later = changes.get(changes.partition_point(|change| change.offset <= place as u64)..)?;
    let mut just_after = later.iter().take_while(|change| change.offset == place as u64 + 1);
    just_after.find(|change| change.taken && change.system_id == event.system_id).map(|it| Arc::clone(&it.name.id))
}

fn signed_event(event: &Envelope, heads: &[(EventId, u64)], renames_to: Option<Arc<str>>) -> Result<SignedEvent> {
    Ok(SignedEvent {
        id: event.id,
        actor: Arc::clone(&event.name.actor),
        actor_id: Arc::clone(&event.name.id),
        system_id: event.system_id,
        event_type: Arc::clone(&event.event_type),
        revision: event.revision,
        data: raw(&event.data)?,
        meta: raw(&event.meta)?,
        parents: heads.iter().map(|(id, _)| *id).collect(),
        depth: heads.iter().map(|(_, depth)| *depth).max().unwrap_or(0) + 1,
        renames_to,
    })
}

fn signed_record(CommandRecord { key, body }: &CommandRecord) -> Result<SignedRecord> {
    let (actor, actor_id) = (Arc::clone(&key.name.actor), Arc::clone(&key.name.id));
    Ok(SignedRecord { actor, actor_id, command_id: Arc::clone(&key.command_id), body: raw(body)? })
}

fn raw(json: &str) -> Result<Box<RawValue>> {
    RawValue::from_string(json.to_owned()).map_err(|error| ErrorKind::Malformed.because(format!("not JSON: {error}")))
}
