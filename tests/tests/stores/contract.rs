//! The adapter contract, on each of our adapters.

use ensue::adapter::contract::Subject;

mod memory {
    use ensue::stores::MemoryStore;

    use super::*;

    async fn subject() -> Subject<MemoryStore> {
        let store = MemoryStore::new();
        Subject::pair(store.clone(), store)
    }

    ensue::contract_tests!(event_store, snapshot_store, event_packs, search_index, index_inside_store => subject());
}

mod sqlite {
    use ensue::stores::{SqliteOptions, SqliteStore};

    use super::*;

    async fn subject() -> Subject<SqliteStore> {
        let folder = tempfile::tempdir().unwrap();
        let options = SqliteOptions::new(folder.path().join("store.db"));
        let first = SqliteStore::open_with(options.clone().pool_size(1)).await.unwrap();
        Subject::pair(first, SqliteStore::open_with(options).await.unwrap()).keeping(folder)
    }

    ensue::contract_tests!(event_store, snapshot_store, event_packs, search_index, index_inside_store => subject());
}
