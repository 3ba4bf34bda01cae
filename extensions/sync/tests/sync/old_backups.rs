//! A replica that is restored from before what another has deleted, and that writes before it syncs.

use ensue_sync::Finding;

use crate::support::wire::{Signer, entries};
use crate::support::{Node, community};

/// The restored replica's chain forks among the entries that the pruner has deleted. Returns the three, and the coins
/// that they should end with.
async fn forked(writes: usize, pruner_is_ahead: bool) -> ([Node; 3], i64) {
    let [pruner, healthy, mut restored] = community().await;
    restored.pay("ada", 1).await;
    let backup = restored.backup().await;
    restored.pay_often("ada", 3).await;
    restored.sync(&pruner).await;
    pruner.prune(&[&healthy, &restored]).await;
    pruner.sync(&healthy).await;
    if pruner_is_ahead {
        restored.pay("ada", 1000).await;
        restored.sync(&pruner).await;
    }

    restored.restore(backup).await;
    restored.pay_often("ada", writes).await;
    restored.sync(&healthy).await;
    healthy.pay("ada", 100).await;
    ([pruner, healthy, restored], 104 + writes as i64 + 1000 * i64::from(pruner_is_ahead))
}

async fn converges(writes: usize, pruner_is_ahead: bool, pruner_calls: bool) {
    let ([pruner, healthy, restored], coins) = forked(writes, pruner_is_ahead).await;
    let (caller, callee) = if pruner_calls { (&pruner, &healthy) } else { (&healthy, &pruner) };
    caller.sync(callee).await;
    assert_eq!([pruner.coins("ada").await, healthy.coins("ada").await], [coins; 2]);
    assert!(pruner.findings().await.iter().any(|finding| matches!(finding, Finding::BeforePruned { .. })));
    assert_eq!(caller.sync(callee).await, (0, 0));

    restored.sync(&healthy).await;
    restored.pay("ada", 1).await;
    restored.sync(&pruner).await;
    pruner.prune(&[&healthy, &restored]).await;
    let newcomer = Node::new().await;
    pruner.admit(&newcomer).await;
    for node in [&pruner, &healthy, &restored, &newcomer] {
        assert_eq!(node.coins("ada").await, coins + 1);
        node.replica.verify().await.unwrap();
    }
}

#[tokio::test]
async fn its_writes_reach_the_pruner_whichever_side_calls() {
    for (writes, pruner_calls) in [(2, false), (2, true), (9, false), (9, true)] {
        converges(writes, false, pruner_calls).await;
    }
}

#[tokio::test]
async fn they_do_so_when_the_pruner_has_more_of_the_other_branch() {
    for (writes, pruner_calls) in [(2, false), (2, true), (9, false), (9, true)] {
        converges(writes, true, pruner_calls).await;
    }
}

#[tokio::test]
async fn a_deleted_entry_that_comes_again_is_not_taken_for_a_fork() {
    let [pruner, other] = community().await;
    other.pay_often("ada", 3).await;
    let delayed = entries(&other, &pruner).await;
    pruner.sync(&other).await;
    pruner.prune(&[&other]).await;
    for entry in &delayed {
        Signer::of(&other).push(&pruner, &[entry]).await;
    }
    assert_eq!(pruner.coins("ada").await, 3);
}
