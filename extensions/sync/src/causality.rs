//! How two points of one history stand to each other, found by walking back from both until they meet.

use std::collections::BTreeMap;

use crate::Result;

/// What a retrieval costs. Whatever is staged, or came with an earlier page, is free.
pub(crate) const LOCAL: u32 = 1;
pub(crate) const REMOTE: u32 = 5;

/// How a subject stands to another point of the same history. See [`Replica::compare`](crate::Replica::compare).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Relation<Id = ensue::EventId> {
    /// They are the same.
    Equal,
    /// The subject has all that the other has, and more.
    StrictDescends,
    /// The other has all that the subject has, and more.
    StrictAscends,
    /// Each has something that the other lacks.
    DivergedSince {
        /// The latest that both have.
        meet: Vec<Id>,
    },
    /// They have nothing in common.
    Disjoint,
    /// The budget ran out first.
    BudgetExceeded(Frontiers<Id>),
}

/// Where a comparison stands, from which it can go on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frontiers<Id = ensue::EventId> {
    /// Reached and not yet retrieved.
    wanted: Vec<(Id, Marks)>,
    /// Retrieved, with their parents. The deepest comes next, so that all its children have marked it.
    open: BTreeMap<(u64, Id), (Marks, Vec<Id>)>,
    meet: Vec<Id>,
    /// The sides that have something to themselves.
    alone: Marks,
}

type Marks = u8;
const SUBJECT: Marks = 1;
const OTHER: Marks = 2;
const BOTH: Marks = SUBJECT | OTHER;
const BELOW_MEET: Marks = 4;

#[derive(Clone)]
pub(crate) struct Node<Id> {
    /// Greater than that of each parent.
    pub(crate) depth: u64,
    pub(crate) parents: Vec<Id>,
}

pub(crate) enum Retrieved<Id> {
    Found(Node<Id>),
    /// It lies in what a snapshot stands for, which is older than whatever is held.
    Gone,
    OverBudget,
}

pub(crate) struct Budget(pub(crate) u32);

impl Budget {
    pub(crate) fn spend(&mut self, price: u32) -> bool {
        self.0.checked_sub(price).map(|left| self.0 = left).is_some()
    }
}

pub(crate) trait History<Id> {
    fn retrieve(&mut self, id: Id, budget: &mut Budget) -> impl Future<Output = Result<Retrieved<Id>>> + Send;
}

impl<Id: Copy + Ord> Frontiers<Id> {
    /// The start of a comparison of two sets of heads.
    pub fn new(subject: impl IntoIterator<Item = Id>, other: impl IntoIterator<Item = Id>) -> Self {
        let wanted = subject.into_iter().map(|id| (id, SUBJECT)).chain(other.into_iter().map(|id| (id, OTHER)));
        Self { wanted: wanted.collect(), open: BTreeMap::new(), meet: Vec::new(), alone: 0 }
    }

    pub(crate) async fn compare(mut self, history: &mut impl History<Id>, mut budget: Budget) -> Result<Relation<Id>> {
        loop {
            while let Some(&(id, marks)) = self.wanted.last() {
                let Node { depth, parents } = match history.retrieve(id, &mut budget).await? {
                    Retrieved::Found(node) => node,
                    Retrieved::Gone => Node { depth: 0, parents: Vec::new() },
                    Retrieved::OverBudget => return Ok(Relation::BudgetExceeded(self)),
                };
                self.open.entry((depth, id)).or_insert((0, parents)).0 |= marks;
                self.wanted.pop();
            }
            let undecided = self.open.values().map(|(marks, _)| *marks).filter(|marks| marks & BELOW_MEET == 0);
            let sides = undecided.fold(0, |sides, marks| sides | marks);
            if sides == 0 || (sides != BOTH && self.meet.is_empty()) {
                self.alone |= sides;
                return Ok(self.conclusion());
            }
            let Some(((_, id), (mut marks, parents))) = self.open.pop_last() else { continue };
            if marks == BOTH {
                self.meet.push(id);
                marks |= BELOW_MEET;
            } else if marks & BELOW_MEET == 0 {
                self.alone |= marks;
            }
            // With nothing else left to decide, what lies below the meet need not be retrieved.
            if marks & BELOW_MEET == 0 || self.open.values().any(|(marks, _)| marks & BELOW_MEET == 0) {
                self.wanted.extend(parents.into_iter().map(|parent| (parent, marks)));
            }
        }
    }

    fn conclusion(mut self) -> Relation<Id> {
        self.meet.sort_unstable();
        match self.alone {
            0 => Relation::Equal,
            SUBJECT => Relation::StrictDescends,
            OTHER => Relation::StrictAscends,
            _ if self.meet.is_empty() => Relation::Disjoint,
            _ => Relation::DivergedSince { meet: self.meet },
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use futures_util::FutureExt;

    use super::*;

    /// Each node's parents, at one local retrieval each.
    struct Graph(Vec<Node<usize>>);

    impl History<usize> for Graph {
        async fn retrieve(&mut self, id: usize, budget: &mut Budget) -> Result<Retrieved<usize>> {
            Ok(if budget.spend(LOCAL) { Retrieved::Found(self.0[id].clone()) } else { Retrieved::OverBudget })
        }
    }

    impl Graph {
        fn random(random: &mut fastrand::Rng) -> Self {
            let mut nodes: Vec<Node<usize>> = Vec::new();
            for id in 0..12 {
                let count = if id == 0 { 0 } else { [0, 1, 1, 1, 1, 2, 2][random.usize(..7)] };
                let parents: Vec<usize> = (0..count).map(|_| random.usize(..id)).collect();
                nodes.push(Node { depth: parents.iter().map(|it| nodes[*it].depth).max().unwrap_or(0) + 1, parents });
            }
            Self(nodes)
        }

        fn ancestry(&self, id: usize) -> BTreeSet<usize> {
            self.0[id].parents.iter().flat_map(|parent| self.ancestry(*parent)).chain([id]).collect()
        }

        fn by_sets(&self, subject: usize, other: usize) -> Relation<usize> {
            let (subject, other) = (self.ancestry(subject), self.ancestry(other));
            let shared = &subject & &other;
            let is_latest = |id: &usize| shared.iter().all(|later| later == id || !self.ancestry(*later).contains(id));
            match (shared == subject, shared == other) {
                (true, true) => Relation::Equal,
                (false, true) => Relation::StrictDescends,
                (true, false) => Relation::StrictAscends,
                _ if shared.is_empty() => Relation::Disjoint,
                _ => Relation::DivergedSince { meet: shared.iter().copied().filter(is_latest).collect() },
            }
        }
    }

    #[test]
    fn a_comparison_agrees_with_whole_ancestries_however_often_it_is_resumed() {
        let mut interruptions = 0;
        for seed in 0..2000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut graph, subject, other) = (Graph::random(&mut random), random.usize(..12), random.usize(..12));
            let mut relation = Relation::BudgetExceeded(Frontiers::new([subject], [other]));
            while let Relation::BudgetExceeded(frontiers) = relation {
                relation = frontiers.compare(&mut graph, Budget(random.u32(1..6))).now_or_never().unwrap().unwrap();
                interruptions += usize::from(matches!(relation, Relation::BudgetExceeded(_)));
            }
            assert_eq!(relation, graph.by_sets(subject, other), "seed {seed}");
        }
        assert!(interruptions > 1000);
    }

    #[test]
    fn a_short_fork_costs_nothing_of_the_history_below_it() {
        let line = (0..1000).map(|id| Node { depth: id as u64 + 1, parents: (id.max(1) - 1..id).collect() });
        let mut graph = Graph(line.chain([Node { depth: 999, parents: vec![997] }]).collect());
        let relation = Frontiers::new([1000], [999]).compare(&mut graph, Budget(5)).now_or_never().unwrap();
        assert_eq!(relation, Ok(Relation::DivergedSince { meet: vec![997] }));
    }
}
