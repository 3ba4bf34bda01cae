//! How an actor's snapshots descend from one another.

use crate::adapter::Snapshot;
use crate::base::VectorClock;

/// A snapshot with its clocks parsed.
pub(super) struct Node {
    pub(super) vector: VectorClock,
    pub(super) ancestor: VectorClock,
    pub(super) snapshot: Snapshot,
}

/// The snapshots that no other descends from. More than one are siblings.
pub(super) fn leaves(nodes: &[Node]) -> Vec<usize> {
    (0..nodes.len()).filter(|&leaf| !nodes.iter().any(|other| other.vector > nodes[leaf].vector)).collect()
}

/// The newest snapshot that all the leaves descend from. With one leaf, it is that leaf.
pub(super) fn common_ancestor(nodes: &[Node], leaves: &[usize]) -> Option<usize> {
    let chains: Vec<Vec<usize>> = leaves.iter().map(|&leaf| chain(nodes, leaf)).collect();
    chains.first()?.iter().copied().find(|node| chains.iter().all(|chain| chain.contains(node)))
}

/// Newest first. It ends at the root, or where a damaged chain comes back on itself.
fn chain(nodes: &[Node], leaf: usize) -> Vec<usize> {
    let (mut chain, mut last) = (vec![leaf], leaf);
    while let Some(next) = parent(nodes, last).filter(|next| !chain.contains(next)) {
        chain.push(next);
        last = next;
    }
    chain
}

/// The ancestor or, when that was thinned out, the newest snapshot before it.
fn parent(nodes: &[Node], child: usize) -> Option<usize> {
    let candidates = (0..nodes.len()).filter(|&node| nodes[node].vector <= nodes[child].ancestor);
    candidates.max_by_key(|&node| nodes[node].vector.version())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ancestor_of(snapshots: &[(&str, &str)]) -> Option<String> {
        let node = |&(vector, ancestor): &(&str, &str)| Node {
            vector: vector.parse().unwrap(),
            ancestor: ancestor.parse().unwrap(),
            snapshot: Snapshot {
                actor: "a.b".into(),
                system_id: 1.into(),
                slot: String::new(),
                vector: vector.to_owned(),
                ancestor: ancestor.to_owned(),
                position: 0,
                state: String::new(),
                meta: String::new(),
            },
        };
        let nodes: Vec<Node> = snapshots.iter().map(node).collect();
        common_ancestor(&nodes, &leaves(&nodes)).map(|found| nodes[found].snapshot.vector.clone())
    }

    #[test]
    fn a_single_line_is_its_own_ancestor() {
        assert_eq!(ancestor_of(&[("a:1", ""), ("a:2", "a:1")]).unwrap(), "a:2");
    }

    #[test]
    fn chains_of_unequal_length_meet_at_the_fork() {
        let fork =
            [("a:1", ""), ("a:2", "a:1"), ("a:3", "a:2"), ("a:4", "a:3"), ("a:2;b:1", "a:2"), ("a:2;c:1", "a:2")];
        assert_eq!(ancestor_of(&fork).unwrap(), "a:2");
    }

    #[test]
    fn a_thinned_fork_gives_the_snapshot_before_it() {
        assert_eq!(ancestor_of(&[("a:2", "a:1"), ("a:5", "a:4"), ("a:3;b:1", "a:3")]).unwrap(), "a:2");
    }

    #[test]
    fn separate_roots_and_cycles_have_no_ancestor() {
        assert_eq!(ancestor_of(&[("a:1", ""), ("b:1", "")]), None);
        assert_eq!(ancestor_of(&[("a:1", "a:2"), ("a:2", "a:1"), ("b:1", "b:1")]), None);
    }
}
