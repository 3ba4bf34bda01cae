//! Orders of events that chance seldom finds.

use std::time::Duration;

use ensue::stores::MemoryStore;
use ensue::{Outcomes, SignedDuration};
use ensue_sync::{ErrorKind, Finding, Frontiers, NodeKey, Pruning, Relation, Replica, Replicate, Role};
use futures_util::TryStreamExt;
use serde_json::{Value, json};

use super::model::Journal;
use super::node::Node;

async fn start(has_view: bool) -> Node {
    Node::start(MemoryStore::new(), NodeKey::generate().unwrap(), SignedDuration::ZERO, has_view).await
}

async fn community<const N: usize>() -> [Node; N] {
    let mut nodes = vec![start(false).await];
    let community = nodes[0].replica.create_community().await.unwrap();
    for _ in 1..N {
        let node = start(false).await;
        nodes[0].replica.invite(node.key.id()).await.unwrap();
        node.replica.join_through(community, &nodes[0].replica).await.unwrap();
        nodes.push(node);
    }
    for node in &nodes[1..] {
        node.sync(&nodes[0]).await;
    }
    nodes.try_into().ok().unwrap()
}

impl Node {
    async fn sync(&self, other: &Self) {
        self.replica.sync_with(&other.replica).await.unwrap();
    }

    async fn send(&self, id: &str, verb: &str, payload: Value) -> Outcomes {
        let outcomes =
            self.replica.runtime().handle(id, &format!("replayed.{verb}"), &payload.to_string()).await.unwrap();
        assert!(outcomes.results()[0].is_accepted());
        outcomes
    }

    async fn add(&self, id: &str, n: i64) -> ensue::EventId {
        self.send(id, "add", json!({ "n": n })).await.results()[0].events()[0].id()
    }

    async fn total(&self, id: &str) -> i64 {
        self.replica.runtime().fetch::<super::model::sim::replayed::Replayed>(id).await.unwrap().state.total
    }

    async fn journal(&self) -> Vec<String> {
        let runtime = self.replica.runtime();
        runtime.wait_for("journal", &runtime.cursor().await.unwrap(), Duration::from_secs(60)).await.unwrap();
        runtime.read_view(|journal: &Journal| journal.0.clone()).unwrap()
    }

    async fn findings(&self) -> Vec<Finding> {
        self.replica.conflicts(0).map_ok(|conflict| conflict.findings).try_concat().await.unwrap()
    }

    async fn prune(&self, others: &[&Self], folder: &std::path::Path) {
        self.replica.write_snapshot(folder, 0, 1).await.unwrap().unwrap();
        self.prune_to_the_snapshot(others, folder).await;
    }

    async fn prune_to_the_snapshot(&self, others: &[&Self], folder: &std::path::Path) {
        let members = others.iter().map(|other| other.key.id()).collect::<std::collections::BTreeSet<_>>();
        let waiting = self.replica.prune(folder, Duration::ZERO).await.unwrap();
        assert!(
            matches!(&waiting, Pruning::WaitingFor { members: named, .. } if named.iter().eq(&members)),
            "{waiting:?}"
        );
        assert_eq!(self.replica.prune(folder, Duration::ZERO).await.unwrap(), waiting);
        for other in others.iter().chain(others) {
            other.sync(self).await;
        }
        assert!(matches!(self.replica.prune(folder, Duration::ZERO).await, Ok(Pruning::Pruned { rows: 1.., .. })));
    }
}

#[tokio::test]
async fn an_event_that_needed_a_revoked_one_is_left_out_and_its_actor_stays_usable() {
    let [admin, revoked, writer] = community().await;
    admin.add("a", 3).await;
    revoked.sync(&admin).await;
    writer.sync(&admin).await;
    revoked.add("a", 1).await;
    writer.add("a", 3).await;
    writer.sync(&revoked).await;
    writer.add("a", 3).await;
    let split = writer.send("a", "split", json!({})).await.results()[0].events()[0].id();

    admin.replica.revoke(revoked.key.id()).await.unwrap();
    writer.sync(&admin).await;
    for node in [&admin, &writer] {
        assert_eq!(node.total("a").await, 9);
        let findings = node.findings().await;
        assert!(
            findings.iter().any(|it| matches!(it, Finding::LeftOut { events, .. } if *events == [split])),
            "{findings:?}"
        );
    }
}

#[tokio::test]
async fn an_id_that_was_only_passed_through_is_a_used_one_everywhere() {
    let [here, there] = community().await;
    here.add("a", 1).await;
    here.add("b", 2).await;
    for (from, to) in [("a", "spare"), ("b", "a"), ("spare", "b")] {
        let _ = here.send(from, "rename", json!({ "target": to })).await;
    }
    there.sync(&here).await;
    there.add("spare", 10).await;
    here.add("spare", 20).await;
    there.sync(&here).await;
    for node in [&here, &there] {
        assert_eq!([node.total("a").await, node.total("b").await, node.total("spare").await], [2, 1, 30]);
    }
}

#[tokio::test]
async fn a_rename_gives_way_to_a_creation_and_keeps_its_events() {
    let [here, there] = community().await;
    here.add("a", 1).await;
    let rename = here.send("a", "rename", json!({ "target": "b" })).await.results()[0].events()[0].id();
    here.add("b", 2).await;
    there.add("b", 10).await;
    there.sync(&here).await;
    for node in [&here, &there] {
        assert_eq!([node.total("a").await, node.total("b").await], [3, 10]);
        let is_loss =
            |it: &Finding| matches!(it, Finding::RenameLost { event, id, .. } if *event == rename && id == "b");
        assert!(node.findings().await.iter().any(is_loss));
    }
}

#[tokio::test]
async fn a_void_command_can_be_sent_again_under_its_id() {
    let [admin, revoked, other] = community().await;
    let once = async |node: &Node| {
        node.replica.runtime().handle("a", "replayed.add", r#"{"n":5}"#).command_id("once").await.unwrap().is_repeat()
    };
    assert!(!once(&revoked).await);
    other.sync(&revoked).await;
    assert!(once(&other).await);
    admin.replica.revoke(revoked.key.id()).await.unwrap();
    other.sync(&admin).await;
    assert_eq!(other.total("a").await, 0);

    assert_eq!([once(&other).await, once(&other).await], [false, true]);
    other.sync(&admin).await;
    assert!(once(&admin).await);
    assert_eq!([admin.total("a").await, other.total("a").await], [5, 5]);
}

#[tokio::test]
async fn of_two_administrators_who_revoke_each_other_the_senior_stays() {
    let [senior, junior, mut witness] = community().await;
    witness.has_view = true;
    witness.restart().await;
    senior.replica.promote(junior.key.id()).await.unwrap();
    junior.sync(&senior).await;
    junior.replica.revoke(senior.key.id()).await.unwrap();
    let event = senior.add("a", 1).await;
    let before_its_answer = senior.copy().await;
    senior.replica.revoke(junior.key.id()).await.unwrap();

    witness.sync(&junior).await;
    assert_eq!(witness.replica.status().await.unwrap().members[&senior.key.id()], Role::Revoked);
    witness.sync(&before_its_answer).await;
    assert!(witness.journal().await.is_empty());

    witness.sync(&senior).await;
    assert_eq!(witness.journal().await, [event.to_string()]);
    let members = witness.replica.status().await.unwrap().members;
    assert_eq!([members[&senior.key.id()], members[&junior.key.id()]], [Role::Admin, Role::Revoked]);
    assert_eq!(witness.total("a").await, 1);
    assert!(witness.findings().await.iter().any(|finding| matches!(finding, Finding::Restored { .. })));
}

#[tokio::test]
async fn a_fork_of_a_chain_that_is_longer_than_a_page_and_a_budget_is_found() {
    let [original, other] = community().await;
    let restored = original.copy().await;
    futures_util::future::join_all((0..1100).map(|_| original.add("a", 1))).await;
    futures_util::future::join_all((0..300).map(|_| restored.add("a", 2))).await;
    other.sync(&original).await;
    let synced = restored.replica.sync_with(&other.replica).await.unwrap();
    assert_eq!((synced.sent.accepted, synced.sent.duplicates, synced.received.accepted), (300, 0, 1100));
    assert_eq!([restored.total("a").await, other.total("a").await], [1700, 1700]);
}

#[tokio::test]
async fn events_compare_by_their_history() {
    let [here, there] = community().await;
    let (rival, root) = (there.add("a", 1).await, here.add("a", 1).await);
    let twin = here.copy().await;
    let (left, right) = (here.add("a", 1).await, twin.add("a", 1).await);
    here.sync(&there).await;
    here.sync(&twin).await;

    let actor = here.replica.runtime().fetch_json("replayed", "a").await.unwrap().meta.system_id().unwrap();
    let compare = async |subject, other, reads| {
        here.replica.compare(actor, Frontiers::new([subject], [other]), reads).await.unwrap()
    };
    assert_eq!(compare(left, left, 9).await, Relation::Equal);
    assert_eq!(compare(left, root, 9).await, Relation::StrictDescends);
    assert_eq!(compare(root, right, 9).await, Relation::StrictAscends);
    assert_eq!(compare(rival, left, 9).await, Relation::Disjoint);
    let Relation::BudgetExceeded(frontiers) = compare(left, right, 0).await else { panic!("it read with no budget") };
    assert_eq!(here.replica.compare(actor, frontiers, 9).await.unwrap(), Relation::DivergedSince { meet: vec![root] });

    assert_eq!(here.replica.heads_of(actor).await.unwrap().len(), 3);
    let merge = here.add("a", 1).await;
    assert_eq!(here.replica.heads_of(actor).await.unwrap(), [merge]);
}

#[tokio::test]
async fn a_backup_from_before_a_pruned_cut_is_never_taken_in_silence() {
    let ([pruner, idle, busy], folder) = (community().await, tempfile::tempdir().unwrap());
    let old_busy = busy.copy().await;
    let old_idle = Node::start(MemoryStore::new(), idle.key.clone(), SignedDuration::ZERO, false).await;
    let community = pruner.replica.status().await.unwrap().community.unwrap();
    old_idle.replica.join_through(community, &idle.replica).await.unwrap();
    busy.add("a", 1).await;
    busy.add("a", 2).await;
    busy.sync(&pruner).await;
    pruner.prune(&[&idle, &busy], folder.path()).await;

    let late = old_idle.add("a", 4).await;
    old_idle.sync(&idle).await;
    idle.sync(&pruner).await;
    assert!(
        pruner.findings().await.iter().any(|it| matches!(it, Finding::BeforePruned { event, .. } if *event == late))
    );
    assert_eq!(pruner.total("a").await, 7);

    old_busy.add("a", 8).await;
    assert_eq!(old_busy.replica.sync_with(&pruner.replica).await.unwrap_err().kind(), ErrorKind::Pruned);
    old_busy.sync(&busy).await;
    busy.sync(&pruner).await;
    assert_eq!([pruner.total("a").await, busy.total("a").await], [15, 15]);
}

#[tokio::test]
async fn nothing_is_built_from_a_pruned_log_as_if_it_were_whole() {
    let ([pruner, other], folder) = (community().await, tempfile::tempdir().unwrap());
    pruner.add("a", 1).await;
    let early = pruner.replica.runtime().cursor().await.unwrap();
    pruner.add("a", 2).await;
    let with_view = Node::start(pruner.store.clone(), pruner.key.clone(), SignedDuration::ZERO, true).await;
    assert_eq!(with_view.replica.prune(folder.path(), Duration::ZERO).await.unwrap_err().kind(), ErrorKind::NotAllowed);
    with_view.replica.runtime().shutdown().await;
    pruner.prune(&[&other], folder.path()).await;

    let with_view = Node::start(pruner.store.clone(), pruner.key.clone(), SignedDuration::ZERO, true).await;
    let runtime = with_view.replica.runtime();
    while runtime.projections().await.unwrap()[0].failure.is_none() {
        assert!(runtime.read_view(|_: &Journal| ()).is_err());
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    assert!(runtime.rebuild("journal").await.unwrap_err().to_string().contains("lacks its first events"));
    let past = runtime.fetch_json("replayed", "a").as_of(early).await.unwrap_err();
    assert!(past.to_string().contains("retention has deleted"), "{past}");
}

#[tokio::test]
async fn what_outlives_a_prune_can_be_repeated_and_read_as_of() {
    let ([pruner, other], folder) = (community().await, tempfile::tempdir().unwrap());
    let runtime = pruner.replica.runtime();
    let add = |n: i64| runtime.handle("a", "replayed.add", &json!({ "n": n }).to_string()).command_id(n.to_string());
    let first = add(1).await.unwrap().results()[0].events()[0].created_on();
    tokio::time::sleep(Duration::from_millis(2)).await;
    let _ = add(2).await.unwrap();
    pruner.replica.write_snapshot(folder.path(), 0, 1).await.unwrap().unwrap();
    let (kept, _) = (add(4).await.unwrap(), add(8).await.unwrap());
    pruner.prune_to_the_snapshot(&[&other], folder.path()).await;

    let shown = serde_json::to_value(add(4).await.unwrap()).unwrap();
    let again = &shown["results"][0];
    assert_eq!(json!([again["repeat"], again["original"]["total"], again["state"]["total"]]), json!([true, 3, 7]));
    let fetch = || runtime.fetch::<super::model::sim::replayed::Replayed>("a");
    assert_eq!(fetch().as_of(kept.cursor().unwrap()).await.unwrap().state.total, 7);

    let among_the_deleted = fetch().as_of(first).await.unwrap_err();
    assert!(among_the_deleted.to_string().contains("retention has deleted"), "{among_the_deleted}");
    assert!(add(2).await.is_err());
    assert_eq!(pruner.total("a").await, 15);
}

mod later {
    /// A later model of `replayed`, which counts in halves.
    #[derive(ensue::Actor, Clone, Debug, Default)]
    #[actor(namespace = "sim")]
    pub struct Replayed {
        #[actor(id)]
        pub name: String,
        pub halves: i64,
    }

    #[ensue::handlers]
    impl Replayed {
        #[command]
        fn add(n: i64) -> Added {
            Added { n }
        }

        #[event]
        fn added(&mut self, n: i64) {
            self.halves += 2 * n;
        }
    }
}

#[tokio::test]
async fn a_changed_model_over_pruned_history_needs_a_migration() {
    let ([pruner, other], folder) = (community().await, tempfile::tempdir().unwrap());
    pruner.add("a", 3).await;
    pruner.prune(&[&other], folder.path()).await;
    pruner.add("a", 4).await;

    let upgraded =
        || ensue::Runtime::builder().actor::<later::Replayed>().store(pruner.store.clone()).replica(pruner.key.clone());
    let refusal = upgraded().start().await.unwrap().fetch::<later::Replayed>("a").await.unwrap_err();
    assert!(refusal.to_string().contains("migrate_pruned"), "{refusal}");
    let migrate = |old: Value| later::Replayed {
        name: old["name"].as_str().unwrap().into(),
        halves: 2 * old["total"].as_i64().unwrap(),
    };
    let runtime = upgraded().migrate_pruned(migrate).start().await.unwrap();
    assert_eq!(runtime.fetch::<later::Replayed>("a").await.unwrap().state.halves, 14);
    Replica::of(&runtime).unwrap().verify().await.unwrap();
}
