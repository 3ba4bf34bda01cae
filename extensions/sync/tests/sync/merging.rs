//! What replicas make of events that they wrote apart, and what the application hears of it.

use ensue::follow::{BoxError, Reaction};
use ensue_sync::Finding;
use futures_util::TryStreamExt;

use crate::support::model::{Added, Change, Purse, actors};
use crate::support::{Node, assert_agree, community, community_of, eventually};

async fn write(node: &Node, diary: &str, words: &str) {
    for word in words.chars() {
        node.write(diary, &word.to_string()).await;
    }
}

async fn assert_text(nodes: [&Node; 2], diary: &str, text: &str) {
    for node in nodes {
        assert_eq!(node.state(diary, "log").await["text"], text);
    }
}

/// After a shared `0`, one side writes `abc`. The other writes `x`, at a later Lamport time than all of those.
async fn fork(diary: &str) -> [Node; 2] {
    let [a, b] = community().await;
    write(&a, diary, "0").await;
    b.sync(&a).await;
    write(&a, diary, "abc").await;
    b.pay_often("bo", 10).await;
    write(&b, diary, "x").await;
    b.sync(&a).await;
    [a, b]
}

#[tokio::test]
async fn replay_goes_by_lamport_time_and_the_next_command_closes_the_fork() {
    let [a, b] = fork("replayed").await;
    assert_text([&a, &b], "replayed", "0abcx").await;
    assert!(matches!(a.findings().await.as_slice(), [Finding::Concurrent { meet, .. }] if meet.len() == 1));

    let actor = a.runtime().fetch_json("replayed", "log").await.unwrap().meta.system_id().unwrap();
    assert_eq!(b.replica.heads_of(actor).await.unwrap().len(), 2);
    write(&a, "replayed", "!").await;
    a.sync(&b).await;
    assert_eq!((b.replica.heads_of(actor).await.unwrap().len(), b.findings().await.len()), (1, 1));
}

#[tokio::test]
async fn last_writer_wins_gives_the_longer_branch_the_last_word() {
    let [a, b] = fork("ranked").await;
    let text = a.state("ranked", "log").await["text"].as_str().unwrap().to_owned();
    // `a` and `x` are equally deep, and their ids may be of one millisecond.
    assert!(["0axbc", "0xabc"].contains(&&*text), "{text}");
    assert_text([&a, &b], "ranked", &text).await;
}

#[tokio::test]
async fn a_resolver_gets_the_state_at_the_meet_and_each_branch() {
    let [a, mut b] = fork("resolved").await;
    assert_text([&a, &b], "resolved", "0(3:abc|1:x)").await;
    write(&b, "resolved", "!").await;
    b.restart(actors()).await;
    b.sync(&a).await;
    assert_text([&a, &b], "resolved", "0(3:abc|1:x)!").await;
}

#[tokio::test]
async fn one_id_created_twice_is_merged_or_set_aside_and_reported() {
    for (diary, text, left_out) in [("replayed", "abx", 0), ("exclusive", "ab", 1)] {
        let [a, b] = community().await;
        write(&a, diary, "ab").await;
        b.pay_often("bo", 10).await;
        write(&b, diary, "x").await;
        a.sync(&b).await;
        assert_text([&a, &b], diary, text).await;
        assert_agree(&[&a, &b]).await;
        for node in [&a, &b] {
            let findings = node.findings().await;
            let count = |it: &Finding| if let Finding::LeftOut { events, .. } = it { events.len() } else { 0 };
            assert!(matches!(findings[0], Finding::Disjoint { .. }), "{findings:?}");
            assert_eq!(findings.iter().map(count).sum::<usize>(), left_out, "{findings:?}");
        }
    }
}

#[tokio::test]
async fn money_spent_twice_is_reported_and_can_be_made_good() {
    let [a, b] = community().await;
    a.pay("ada", 10).await;
    a.sync(&b).await;
    let mut conflicts = b.replica.subscribe_to_conflicts(0);
    a.pay("ada", -8).await;
    b.pay("ada", -8).await;
    let (_, heard) = tokio::join!(a.sync(&b), conflicts.try_next());
    let heard = heard.unwrap().unwrap();
    let is_overdraft =
        |it: &Finding| matches!(it, Finding::InvariantBroken { invariant, .. } if invariant == "solvent");
    assert!(heard.id == "ada" && heard.findings.iter().any(is_overdraft));
    assert_eq!([a.coins("ada").await, b.coins("ada").await], [-6, -6]);

    b.pay("ada", 6).await;
    b.sync(&a).await;
    assert_eq!((a.coins("ada").await, a.findings().await.len()), (0, 2));
}

#[tokio::test]
async fn a_reaction_runs_only_where_its_event_was_written() {
    async fn reward(added: Added, reaction: Reaction) -> Result<(), BoxError> {
        Ok(reaction.send(added.item, Change { coins: 1 }).await.map(drop)?)
    }
    let [a, b] = community_of([(); 2].map(|()| actors().reaction("reward", reward))).await;
    let rewarded = async |node: &Node, item: &str| {
        node.add("lunch", item).await;
        eventually(async || node.coins(item).await > 0).await;
    };
    rewarded(&a, "figs").await;
    b.sync(&a).await;
    // A reaction takes events in order, so it has passed the other's by now.
    rewarded(&b, "rice").await;
    b.sync(&a).await;
    for node in [&a, &b] {
        assert_eq!((node.coins("figs").await, node.coins("rice").await, node.events().await.len()), (1, 1, 4));
    }
    assert_eq!(b.findings().await, []);
}

#[tokio::test]
async fn a_command_id_that_two_replicas_accepted_counts_once() {
    let [a, b, c] = community().await;
    let send = async |node: &Node| {
        let outcome = node.runtime().send("ada", Change { coins: 5 }).command_id("wage").await.unwrap();
        outcome.accepted().unwrap().repeat
    };
    assert_eq!((send(&a).await, send(&b).await), (false, false));
    a.sync(&b).await;
    c.sync(&b).await;
    for node in [&a, &b, &c] {
        assert!(send(node).await);
        let purse = node.runtime().fetch::<Purse>("ada").await.unwrap();
        assert_eq!((purse.state.coins, purse.meta.events_applied()), (5, 1));
    }
    let findings = [a.findings().await, b.findings().await].concat();
    assert_eq!(findings.iter().filter(|it| matches!(it, Finding::Repeated { .. })).count(), 2, "{findings:?}");
}
