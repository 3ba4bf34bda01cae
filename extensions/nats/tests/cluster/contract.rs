//! The store contract, on three servers. Snapshots and indexes belong to one host, so two hosts share only the rest.

use ensue::adapter::Store;
use ensue::adapter::contract::Subject;

use crate::support::Site;

/// Opens the nodes in order, and tests the last two.
async fn nodes(ids: &[&str]) -> Subject<dyn Store> {
    let (site, mut stores) = (Site::new(), Vec::new());
    for id in ids {
        stores.push(site.store(id).await);
    }
    Subject::shared(stores[ids.len() - 2].clone(), stores[ids.len() - 1].clone()).keeping((stores, site))
}

mod two_hosts {
    use super::nodes;

    ensue::contract_tests!(event_store, checkpoints => nodes(&["a", "b"]));
}

mod two_guests {
    use super::nodes;

    ensue::contract_tests!(
        event_store, snapshot_store, event_packs, search_index, index_inside_store => nodes(&["a", "guest1", "guest2"])
    );
}

mod a_host_and_a_guest {
    use super::nodes;

    ensue::contract_tests!(snapshot_store, event_packs, search_index, index_inside_store => nodes(&["a", "guest"]));
}
