//! An actor's events as a graph of parents: staged ones first, then the store's.

use ensue::__private::replica::Stamp;
use ensue::adapter::{EventStore, Logged, Range};
use ensue::{EventId, SystemId};
use foldhash::HashMap;

use super::Draft;
use crate::Result;
use crate::causality::{Budget, Frontiers, History, LOCAL, Node, Relation, Retrieved};
use crate::conflict::Finding;
use crate::entry::SignedEvent;
use crate::pages::row;

/// A retrieval also brings the events that came just before, which are most often the next to be wanted.
const EVENTS_PER_RETRIEVAL: usize = 64;
/// The retrievals in one attempt to find a meet, and the attempts before a fork is reported without one.
const RETRIEVALS: u32 = 16;
const ATTEMPTS: usize = 4;

pub(crate) struct StreamHistory<'a> {
    store: &'a dyn EventStore,
    stream: SystemId,
    staged: Option<&'a HashMap<EventId, (SystemId, Node<EventId>)>>,
    read: HashMap<EventId, Node<EventId>>,
}

impl<'a> StreamHistory<'a> {
    pub(crate) fn stored(store: &'a dyn EventStore, stream: SystemId) -> Self {
        Self { store, stream, staged: None, read: HashMap::default() }
    }
}

impl History<EventId> for StreamHistory<'_> {
    async fn retrieve(&mut self, id: EventId, budget: &mut Budget) -> Result<Retrieved<EventId>> {
        if let Some((_, node)) = self.staged.and_then(|staged| staged.get(&id)) {
            return Ok(Retrieved::Found(node.clone()));
        }
        if !self.read.contains_key(&id) {
            if !budget.spend(LOCAL) {
                return Ok(Retrieved::OverBudget);
            }
            let mut range = Range::after(0, EVENTS_PER_RETRIEVAL);
            (range.stream, range.backwards) = (Some(self.stream), true);
            range.until = self.store.position_of(id).await?.unwrap_or(0);
            for Logged { event, .. } in crate::repair::read(self.store, &range).await? {
                let node = |stamp: Stamp| (event.id, Node { depth: stamp.depth, parents: stamp.parents });
                self.read.extend(Stamp::of(&event).map(node));
            }
        }
        Ok(self.read.get(&id).cloned().map_or(Retrieved::Gone, Retrieved::Found))
    }
}

impl Draft {
    /// The depth of an event of a stream, if it is staged or stored.
    pub(super) async fn depth_of(&mut self, stream: SystemId, id: EventId) -> Result<Option<u64>> {
        if let Some((_, depth)) = self.tail(stream).await?.heads.iter().find(|(head, _)| *head == id) {
            return Ok(Some(*depth));
        }
        if let Some((of, node)) = self.staged_events.get(&id) {
            return Ok((*of == stream).then_some(node.depth));
        }
        let stored = row(&*self.log.store, id).await?.filter(|row| row.event.system_id == stream);
        Ok(stored.and_then(|row| Stamp::of(&row.event)).map(|stamp| stamp.depth))
    }

    /// Reports how a staged event stands to the heads that it found, unless it simply continues them.
    pub(super) async fn report_fork(&mut self, event: &SignedEvent, heads: Vec<EventId>) -> Result<()> {
        let stream = event.system_id;
        let is_fork = |finding: &Finding| matches!(finding, Finding::Concurrent { .. } | Finding::Disjoint { .. });
        if event.parents.is_empty() {
            self.report(&event.name(), stream, Some(Finding::Disjoint { event: event.id, heads }));
            return Ok(());
        }
        if self.has_reported(stream, is_fork) {
            return Ok(());
        }
        let stored = StreamHistory::stored(&*self.log.store, stream);
        let mut history = StreamHistory { staged: Some(&self.staged_events), ..stored };
        let mut relation = Relation::BudgetExceeded(Frontiers::new([event.id], heads.iter().copied()));
        for _ in 0..ATTEMPTS {
            let Relation::BudgetExceeded(frontiers) = relation else { break };
            relation = frontiers.compare(&mut history, Budget(RETRIEVALS * LOCAL)).await?;
        }
        let (name, event) = (event.name(), event.id);
        let finding = match relation {
            Relation::DivergedSince { meet } => Some(Finding::Concurrent { event, heads, meet }),
            Relation::BudgetExceeded(_) => Some(Finding::Concurrent { event, heads, meet: Vec::new() }),
            Relation::Disjoint => Some(Finding::Disjoint { event, heads }),
            Relation::Equal | Relation::StrictDescends | Relation::StrictAscends => None,
        };
        self.report(&name, stream, finding);
        Ok(())
    }
}
