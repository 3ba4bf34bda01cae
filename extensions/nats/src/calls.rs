//! What a host does for each method of a store, whether its own node calls or another does.

use std::sync::Arc;

use ensue::adapter::{
    Batch, CommandKey, EventPack, EventStore, Head, IndexState, IndexUpdate, Logged, Name, Payloads, Position, Range,
    Search, SearchIndex, Snapshot, SnapshotStore, Tenure,
};
use ensue::stores::SqliteStore;
use ensue::{EventId, SystemId};

use crate::failure::Result;
use crate::host::Host;
use crate::wire::{self, Wire};

/// The code of a forwarded command, which goes to the runtime rather than to a host.
pub(crate) const COMMAND: u64 = 0;

pub(crate) trait Call: Send + Sync {
    const CODE: u64;
    type Answer: Wire + Send;

    fn put(&self, out: &mut Vec<u8>);

    fn on(&self, host: &Host) -> impl Future<Output = Result<Self::Answer>> + Send;
}

macro_rules! calls {
    (|$host:ident| $($code:literal $name:ident($($field:ident: $type:ty),+) -> $answer:ty = $body:expr;)+) => {
        $(
            pub(crate) struct $name($(pub $type),+);

            impl Call for $name {
                const CODE: u64 = $code;
                type Answer = $answer;

                fn put(&self, out: &mut Vec<u8>) {
                    let Self($($field),+) = self;
                    $($field.put(out);)+
                }

                async fn on(&self, $host: &Host) -> Result<$answer> {
                    let Self($($field),+) = self;
                    $body
                }
            }
        )+

        /// Answers another node's call. `None` when this release does not know it.
        pub(crate) async fn answer(code: u64, mut input: &[u8], host: &Host) -> Option<Vec<u8>> {
            match code {
                $($code => Some(wire::encode(&$name($(<$type as Wire>::take(&mut input)?),+).on(host).await)),)+
                _ => None,
            }
        }
    };
}

calls! { |host|
    1 Commit(batch: Batch) -> ensue::adapter::Commit = host.commit(batch).await;
    2 Heads(names: Vec<Name>) -> (Position, Vec<Head>) = match host.refreshed().await? {
        _ if names.is_empty() => Ok((host.length(), Vec::new())),
        store => host.vet(store.heads(names).await),
    };
    3 Read(range: Range) -> Vec<Logged> = host.vet(covering(host, range).await?.read(range).await);
    4 ReadPayloads(range: Range) -> Option<Payloads> = host.vet(covering(host, range).await?.payloads(range).await);
    5 PositionOf(event: EventId) -> Option<Position> = host.vet(host.refreshed().await?.position_of(*event).await);
    6 Holders(name: Name) -> Vec<Tenure> = host.vet(host.refreshed().await?.holders(name).await);
    7 Names(actor: SystemId) -> Vec<Tenure> = host.vet(host.refreshed().await?.names(*actor).await);
    8 Command(key: CommandKey) -> Option<Arc<str>> = host.vet(host.refreshed().await?.command(key).await);
    9 Snapshots(actor: String, id: SystemId) -> Vec<Snapshot> = host.vet(host.store.snapshots(actor, *id).await);
    10 SaveSnapshots(snapshots: Vec<Snapshot>) -> () = host.vet(host.store.save_snapshots(snapshots).await);
    11 RemoveSnapshots(actor: String, id: SystemId, slots: Vec<String>) -> () =
        host.vet(host.store.remove_snapshots(actor, *id, slots).await);
    12 Packs(id: SystemId, after: u64) -> Vec<EventPack> = host.vet(host.store.packs(*id, *after).await);
    13 SavePack(pack: EventPack) -> () = host.vet(host.store.save_pack(pack).await);
    14 StateOfIndex(index: String) -> Option<IndexState> = host.vet(host.refreshed().await?.index_state(index).await);
    15 UpdateIndex(update: IndexUpdate, last_host: Option<u64>) -> (bool, u64) = match *last_host {
        // The caller leaves out what it sent to that other host, until it is told that an update failed.
        Some(other) if other != host.id => Ok((false, host.id)),
        _ => Ok((host.vet(host.refreshed().await?.update_index(update).await)?, host.id)),
    };
    16 Find(search: Search) -> (Option<IndexState>, Vec<String>) = host.vet(host.refreshed().await?.search(search).await);
    17 Count(search: Search) -> (Option<IndexState>, u64) = host.vet(host.refreshed().await?.count(search).await);
}

async fn covering<'a>(host: &'a Host, range: &Range) -> Result<&'a SqliteStore> {
    if range.until <= host.length() { Ok(&host.store) } else { host.refreshed().await }
}
