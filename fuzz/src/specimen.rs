//! The actors that the fuzzed requests are about.

use std::collections::btree_map::{BTreeMap, Entry};
use std::sync::LazyLock;

use ensue::adapter::{EventStore, Range};
use ensue::stores::MemoryStore;
use ensue::{Builder, ErrorKind, Runtime};

ensue::actors!("src/specimen.actor");

pub(crate) fn actors(store: &MemoryStore) -> Builder {
    let own = Runtime::builder().actor::<specimen::item::Item>().actor::<specimen::purse::Purse>();
    own.actor::<specimen::sign::Sign>().actor::<conformance::trip::Trip>().store(store.clone()).node_id("fuzz")
}

/// Runs on the calling thread alone, so that coverage follows from the input.
pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> T {
    static TOKIO: LazyLock<tokio::runtime::Runtime> =
        LazyLock::new(|| tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap());
    TOKIO.block_on(work)
}

/// The JSON of each actor that a store has an event of.
pub(crate) async fn states(runtime: &Runtime, store: &MemoryStore) -> BTreeMap<String, Result<String, ErrorKind>> {
    let mut states = BTreeMap::new();
    for logged in store.read(&Range::after(0, usize::MAX)).await.unwrap() {
        let name = &logged.event.name;
        if let Some((_, actor)) = name.actor.split_once('.')
            && let Entry::Vacant(state) = states.entry(name.to_string())
        {
            let fetched = runtime.fetch_json(actor, &name.id).await;
            state.insert(fetched.map(|it| it.state.get().to_owned()).map_err(|error| error.kind()));
        }
    }
    states
}
