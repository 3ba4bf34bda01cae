//! Adds an entry to a draft: its own row, a stamped row for each of its events, and what follows from them.

use std::sync::Arc;

use ensue::__private::replica::Stamp;
use ensue::adapter::Envelope;
use serde_json::value::RawValue;

use super::Draft;
use crate::Result;
use crate::causality::Node;
use crate::conflict::Finding;
use crate::entry::{Entry, Link, SignedEvent};
use crate::error::corrupt;
use crate::ledger::Arrival;
use crate::ledger::rows::{self, Fact, Tail, Verdict};

impl Draft {
    /// A change of membership must have a draft to itself, since it judges what is stored.
    pub(super) async fn append(&mut self, entry: &Arc<Entry>, arrival: Arrival) -> Result<Verdict> {
        self.shelve_entry(entry, arrival)?;
        if entry.change().is_some() && arrival != Arrival::Backfilled {
            self.learn([Fact::Membership(RawValue::from_string(entry.text.to_string()).map_err(corrupt)?)])?;
            self.judge_membership().await?;
            let is_void = self.ledger.roster.is_void(Some(entry.link.hash));
            return Ok(if is_void { Verdict::Revoked } else { Verdict::Counts });
        }
        if arrival == Arrival::Received {
            self.judge_arrival(entry).await?;
        }
        let verdict = self.ledger.verdict(&entry.link.hash);
        for event in entry.events() {
            self.append_event(entry, event, arrival, verdict != Verdict::Counts).await?;
        }
        Ok(verdict)
    }

    async fn append_event(&mut self, entry: &Entry, event: &SignedEvent, arrival: Arrival, void: bool) -> Result<()> {
        let (name, stream) = (event.name(), event.system_id);
        let mut stamp = Stamp::default();
        (stamp.lamport, stamp.depth, stamp.parents) = (entry.body.lamport, event.depth, event.parents.clone());
        (stamp.renames_to, stamp.foreign, stamp.void) = (event.renames_to.clone(), arrival != Arrival::Written, void);
        if arrival != Arrival::Backfilled {
            self.claim_names(entry, event, arrival).await?;
        }

        let tail = self.tail(stream).await?;
        let heads: Vec<_> = tail.head_ids().collect();
        if arrival == Arrival::Backfilled {
            // The snapshot carried this actor's events themselves.
            let Some(awaited) = tail.awaited.checked_sub(1) else { return Ok(()) };
            (tail.awaited, stamp.backfilled) = (awaited, true);
        } else {
            stamp.concurrent = heads != event.parents;
            tail.disjoint |= event.parents.is_empty() && !heads.is_empty();
            tail.heads.retain(|(head, _)| event.parents.binary_search(head).is_err());
            tail.heads.insert(tail.heads.partition_point(|(head, _)| *head < event.id), (event.id, event.depth));
        }
        (tail.version, tail.judged, stamp.disjoint) = (tail.version + 1, tail.judged || void, tail.disjoint);
        let stored = Tail { entry: Some(entry.link), ..tail.clone() };
        self.batch.events.push(Arc::new(Envelope {
            id: event.id,
            name: name.clone(),
            system_id: stream,
            version: stored.version,
            event_type: Arc::clone(&event.event_type),
            revision: event.revision,
            data: event.data.get().into(),
            created_at: entry.body.wall_clock,
            meta: rows::stamp(event.id, Some(&stamp), &stored, event.meta.get())?,
        }));

        if arrival != Arrival::Written {
            self.touch(stream, &name);
        }
        if arrival == Arrival::Received {
            self.staged_events.insert(event.id, (stream, Node { depth: event.depth, parents: stamp.parents }));
            let is_unseen = |tip: &Link| entry.body.clock.get(&tip.chain.to_string()) < tip.sequence;
            if stamp.concurrent && !void && self.before.chains.pruned.iter().any(is_unseen) {
                self.report(&name, stream, Some(Finding::BeforePruned { event: event.id }));
            }
            if stamp.concurrent {
                self.report_fork(event, heads).await?;
            } else if stored.judged {
                self.report(&name, stream, None);
            }
        }
        Ok(())
    }
}
