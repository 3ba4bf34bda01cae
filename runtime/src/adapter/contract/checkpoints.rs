//! What checkpoints and their transactions do.

use futures_util::future::try_join_all;

use super::reads::Store;
use super::{AWKWARD, poll_times, random_text};
use crate::adapter::Checkpoint;

fn checkpoint(name: &str, revision: u64) -> Checkpoint {
    let body = serde_json::json!({ "text": format!("\0{}", random_text(revision, 10_000)) }).to_string();
    Checkpoint { name: name.to_owned(), revision, position: revision * 10, body }
}

pub async fn a_checkpoint_is_saved_only_over_the_revision_before(store: Store, other: Store) {
    for name in AWKWARD {
        assert_eq!(other.checkpoint(name).await.unwrap(), None);
        for (revision, is_saved) in [(2, false), (1, true), (1, false), (3, false), (2, true), (2, false), (1, false)] {
            assert_eq!(store.save_checkpoint(&checkpoint(name, revision)).await.unwrap(), is_saved, "{revision}");
        }
        assert_eq!(other.checkpoint(name).await.unwrap(), Some(checkpoint(name, 2)));
    }
}

pub async fn one_of_rival_saves_wins(store: Store, other: Store) {
    for revision in 1..10 {
        let next = checkpoint("totals", revision);
        let saves = [&store, &other, &store, &other].map(|store| store.save_checkpoint(&next));
        let saved = try_join_all(saves).await.unwrap();
        assert_eq!(saved.into_iter().filter(|is_saved| *is_saved).count(), 1);
    }
}

pub async fn a_transaction_counts_only_once_it_commits(store: Store, other: Store) {
    let first = checkpoint("totals", 1);
    let open = store.begin_checkpoint(&first).await.unwrap().unwrap();
    assert_eq!(other.checkpoint("totals").await.unwrap(), None);
    drop(open);
    for polls in 1..=8 {
        drop(poll_times(polls, store.begin_checkpoint(&first)).await);
    }
    other.begin_checkpoint(&first).await.unwrap().unwrap().commit().await.unwrap();
    assert!(store.begin_checkpoint(&first).await.unwrap().is_none());
    assert_eq!(store.checkpoint("totals").await.unwrap(), Some(first));
}
