//! Restarts, restored backups, disorder, wrong clocks and releases that differ.

use ensue::{Runtime, SignedDuration, Timestamp};
use futures_util::TryStreamExt;
use serde_json::json;

use crate::support::model::{Remove, actors};
use crate::support::wire::{Signer, entries};
use crate::support::{Node, assert_agree, community, community_of};

#[tokio::test]
async fn a_restart_keeps_the_vector_clock_with_or_without_a_snapshot() {
    let [mut a, mut b] = community().await;
    for has_snapshot in [false, true] {
        a.pay_often("ada", 2).await;
        b.pay("ada", 1).await;
        a.sync(&b).await;
        for node in [&mut a, &mut b] {
            if has_snapshot {
                node.replica.write_snapshot(node.snapshots(), 0, 1).await.unwrap().unwrap();
            }
            let before = node.replica.status().await.unwrap();
            node.restart(actors()).await;
            assert_eq!(node.replica.status().await.unwrap(), before);
        }
    }

    a.replica.write_snapshot(a.snapshots(), 0, 1).await.unwrap();
    let mut late = Node::new().await;
    assert!(a.admit(&late).await.from_snapshot);
    late.restart(actors()).await;
    assert_eq!(late.replica.status().await.unwrap().clock, a.replica.status().await.unwrap().clock);
}

#[tokio::test]
async fn a_restored_backup_that_writes_again_loses_nothing() {
    for (writes, starts_the_sync) in [(1, true), (3, true), (3, false), (5, false)] {
        let [mut a, b] = community().await;
        a.pay_often("ada", 3).await;
        let backup = a.backup().await;
        a.pay_often("ada", 3).await;
        a.sync(&b).await;

        a.restore(backup).await;
        assert_eq!(a.coins("ada").await, 3);
        a.pay_often("ada", writes).await;
        let moved = if starts_the_sync { a.sync(&b).await } else { b.sync(&a).await };
        assert_eq!(moved.0 + moved.1, 3 + writes as u64);

        a.pay("ada", 100).await;
        b.sync(&a).await;
        assert_eq!([a.coins("ada").await, b.coins("ada").await], [106 + writes as i64; 2]);
        assert_agree(&[&a, &b]).await;
    }
}

#[tokio::test]
async fn a_fork_that_ends_in_what_was_pruned_is_taken_in() {
    let [mut a, b] = community().await;
    let old = a.backup().await;
    a.pay_often("ada", 3).await;
    a.prune(&[&b]).await;
    a.pay("ada", 1).await;
    assert_eq!(a.sync(&b).await, (1, 0));

    let new = a.backup().await;
    a.restore(old).await;
    a.pay("ada", 10).await;
    a.sync(&b).await;
    a.restore(new).await;
    assert_eq!(a.sync(&b).await, (0, 1));
    assert_eq!([a.coins("ada").await, b.coins("ada").await], [14, 14]);
}

#[tokio::test]
async fn a_removal_that_overtakes_its_addition_still_removes() {
    let [a, c, b] = community().await;
    for (basket, order) in [("x", [1, 0, 0]), ("y", [0, 1, 0]), ("z", [0, 0, 1])] {
        a.add(basket, "knife").await;
        b.sync(&a).await;
        assert!(b.runtime().send(basket, Remove { item: "knife".into() }).await.unwrap().is_accepted());
        let written = entries(&b, &c).await;
        for place in order {
            Signer::of(&b).push(&c, &[&written[place]]).await;
            c.baskets_with("knife").await;
        }
        a.sync(&b).await;
        for node in [&a, &b, &c] {
            assert_eq!((node.items(basket).await, node.baskets_with("knife").await), (vec![], vec![]));
        }
        assert_agree(&[&a, &b, &c]).await;
    }
}

#[tokio::test]
async fn a_clock_that_is_a_year_ahead_drags_no_id_along_and_loses_nothing() {
    let early = actors().clock(|| Timestamp::now() + SignedDuration::from_hours(365 * 24));
    let [a, ahead] = community_of([actors(), early]).await;
    let future = ahead.add("lunch", "figs").await;
    a.sync(&ahead).await;
    assert!(a.add("lunch", "rice").await < future && a.add("supper", "soup").await < future);
    assert!(a.runtime().send("lunch", Remove { item: "figs".into() }).await.unwrap().is_accepted());
    ahead.add("lunch", "tea").await;
    ahead.sync(&a).await;
    assert_eq!([a.items("lunch").await, ahead.items("lunch").await], [["rice", "tea"]; 2]);
    assert_agree(&[&a, &ahead]).await;
}

mod before {
    #[derive(ensue::Actor, Clone, Default)]
    #[actor(namespace = "camp")]
    pub struct Tab {
        #[actor(id)]
        guest: String,
    }

    #[ensue::handlers]
    impl Tab {
        #[command]
        fn order(cents: u32) -> Charged {
            Charged { cents }
        }

        #[event]
        fn charged(cents: u32) {}
    }
}

mod after {
    #[derive(ensue::Actor, Clone, Default)]
    #[actor(namespace = "camp")]
    pub struct Tab {
        #[actor(id)]
        guest: String,
        #[actor(searchable)]
        owed: u32,
    }

    #[ensue::handlers]
    impl Tab {
        #[command]
        fn order(cents: u32) -> Billed {
            Billed { cents, count: 2 }
        }

        #[event(was = charged)]
        fn billed(&mut self, cents: u32, #[field(default = 1)] count: u32) {
            self.owed += cents * count;
        }
    }
}

async fn order(runtime: &Runtime, guest: &str) -> ensue::Result<()> {
    runtime.handle(guest, "tab.order", r#"{"cents":5}"#).await.map(drop)
}

#[tokio::test]
async fn a_renamed_event_is_seen_in_its_new_form_and_blocks_only_its_actor_on_an_old_release() {
    let (old, new) = (|| actors().actor::<before::Tab>(), || actors().actor::<after::Tab>());
    let [mut behind, b, c] = community_of([old(), new(), new()]).await;
    order(behind.runtime(), "ada").await.unwrap();
    b.sync(&behind).await;
    let billed: Vec<_> = b.runtime().events().of_type::<after::Billed>().stream().try_collect().await.unwrap();
    assert_eq!(
        Vec::from_iter(billed.iter().map(|it| (it.event_type(), it.get()))),
        [("tab.billed", Some(after::Billed { cents: 5, count: 1 }))]
    );
    assert_eq!(b.runtime().find(after::Tab::OWED.eq(5_u32)).await.unwrap(), ["ada"]);

    order(b.runtime(), "ada").await.unwrap();
    b.sync(&behind).await;
    let refusal = order(behind.runtime(), "ada").await.unwrap_err();
    assert!(refusal.to_string().contains("tab.billed"), "{refusal}");
    order(behind.runtime(), "bo").await.unwrap();
    c.sync(&behind).await;
    assert_eq!(c.state("tab", "ada").await, json!({ "guest": "ada", "owed": 15 }));

    behind.restart(new()).await;
    assert_eq!(behind.runtime().find(after::Tab::OWED.eq(15_u32)).await.unwrap(), ["ada"]);
}
