//! One search over all the partitions that have actors of its type.

use std::sync::Arc;

use futures_util::future::try_join_all;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::fetch::CONCURRENT_LOADS;
use crate::actor::{ActorType, RowKind};
use crate::adapter::{Order, Search};
use crate::base::Result;
use crate::model::Key;
use crate::runtime::Runtime;
use crate::state::keys_of;

impl Runtime {
    pub(super) async fn count_matches(&self, actor_type: &Arc<ActorType>, search: &Search) -> Result<u64> {
        let counts =
            (self.partitions_of(&actor_type.name).iter()).map(|partition| partition.indexes.count(actor_type, search));
        Ok(try_join_all(counts).await?.into_iter().sum())
    }

    pub(super) async fn matches(&self, actor_type: &Arc<ActorType>, search: &Search) -> Result<Vec<String>> {
        let partitions = self.partitions_of(&actor_type.name);
        if let [only] = partitions {
            return only.indexes.search(actor_type, search).await;
        }
        // Any one partition may hold the whole page and all before it.
        let limit = search.limit.map(|limit| limit.saturating_add(search.offset).min(i64::MAX.unsigned_abs()));
        let from_the_first = Search { offset: 0, limit, ..search.clone() };
        let mut ids =
            try_join_all(partitions.iter().map(|partition| partition.indexes.search(actor_type, &from_the_first)))
                .await?
                .concat();
        ids.sort();
        if let Some(order) = &search.order {
            ids = self.sorted(actor_type, order, ids).await?;
        }
        let count = |count: u64| usize::try_from(count).unwrap_or(usize::MAX);
        Ok(ids.into_iter().skip(count(search.offset)).take(search.limit.map_or(usize::MAX, count)).collect())
    }

    /// An index gives no keys back, so each actor is fetched for its own. Ties keep their order.
    async fn sorted(&self, actor_type: &Arc<ActorType>, order: &Order, ids: Vec<String>) -> Result<Vec<String>> {
        let Some(rule) = actor_type.row_rules(RowKind::Index).find(|rule| rule.name == order.field) else {
            return Ok(ids);
        };
        let keyed = stream::iter(ids).map(|id| async move {
            let name = actor_type.address(&id)?;
            let instance = self.partition_of(&name).dispatcher.fetch(actor_type, &name).await?;
            Ok::<_, crate::Error>((keys_of(rule, Some(&instance)).pop(), id))
        });
        let mut keyed: Vec<(Option<Key>, String)> = keyed.buffered(CONCURRENT_LOADS).try_collect().await?;
        keyed.sort_by(|(a, _), (b, _)| if order.descending { b.cmp(a) } else { a.cmp(b) });
        Ok(keyed.into_iter().map(|(_, id)| id).collect())
    }
}
