//! The adapter contract, on each of our adapters.

use ensue::adapter::contract::Subject;

mod memory {
    use ensue::stores::MemoryStore;

    use super::*;

    async fn subject() -> Subject<MemoryStore> {
        let store = MemoryStore::new();
        Subject::pair(store.clone(), store)
    }

    ensue::contract_tests!(event_store, erasure, checkpoints, snapshot_store, event_packs, search_index, index_inside_store, archive => subject());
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

    ensue::contract_tests!(event_store, erasure, checkpoints, checkpoint_transactions, snapshot_store, event_packs, search_index, index_inside_store, archive => subject());
}

#[cfg(feature = "servers")]
mod postgres {
    use ensue::stores::{PostgresLocks, PostgresOptions, PostgresStore};
    use ensue_test_servers::Postgres;
    use sqlx::postgres::PgPoolOptions;

    use super::*;

    /// One store on a pool of its own and one on the application's, both with defaults that would break a commit.
    async fn stores() -> [PostgresStore; 2] {
        let defaults = "options=-c%20default_transaction_isolation%3Dserializable%20-c%20synchronous_commit%3Doff";
        let server = Postgres::shared();
        let first = PostgresStore::connect(&format!("{}&pool_size=1&{defaults}", server.empty_store())).await.unwrap();
        let pool = PgPoolOptions::new().max_connections(1).connect_lazy(&format!("{}?{defaults}", server.url()));
        let second =
            PostgresStore::connect_with(PostgresOptions::from_pool(pool.unwrap()).schema(first.schema())).await;
        [first, second.unwrap()]
    }

    async fn subject() -> Subject<PostgresStore> {
        let [first, second] = stores().await;
        Subject::pair(first, second)
    }

    async fn locks() -> Subject<PostgresLocks> {
        let [first, second] = stores().await;
        Subject::pair(first.locks(), second.locks())
    }

    ensue::contract_tests!(event_store, erasure, checkpoints, checkpoint_transactions, snapshot_store, event_packs, search_index, index_inside_store, archive => subject());
    ensue::contract_tests!(locks => locks());
}

#[cfg(feature = "servers")]
mod redis {

    use super::*;

    async fn subject() -> Subject<ensue_redis::Redis> {
        let server = ensue_test_servers::Redis::shared();
        let prefix = server.unused_prefix();
        // No case may pass by waiting for a lock to expire.
        let open =
            || ensue_redis::Redis::new(&server.url()).unwrap().prefix(&prefix).lock_expiry(std::time::Duration::MAX);
        Subject::pair(open(), open())
    }

    ensue::contract_tests!(snapshot_cache, event_cache, locks => subject());
}
