//! The mapping between business ids and system ids.

use futures_util::future::try_join_all;

use super::Point;
use crate::actor::Actor;
use crate::adapter::Tenure;
use crate::base::{Result, SystemId};
use crate::runtime::{Partition, Runtime};

impl Runtime {
    /// The system id of the actor that has a business id: now, or at a point in the past.
    pub async fn system_id<A: Actor>(&self, id: impl AsRef<str>, as_of: Option<Point>) -> Result<Option<SystemId>> {
        self.check_open()?;
        let name = self.registry().type_of::<A>()?.exact_address(id.as_ref())?;
        let partition = self.partition_of(&name);
        let holders = partition.log().holders(&name).await?;
        Ok(self.in_force(partition, &holders, as_of).await?.map(|tenure| tenure.system_id))
    }

    /// The business id that an actor has: now, or at a point in the past.
    pub async fn business_id(&self, actor: SystemId, as_of: Option<Point>) -> Result<Option<String>> {
        self.check_open()?;
        let mut names = try_join_all(self.partitions().iter().map(|partition| partition.log().names(actor))).await?;
        let number = names.iter().position(|names| !names.is_empty()).unwrap_or(0);
        let (partition, names) = (&self.partitions()[number], names.swap_remove(number));
        Ok(self.in_force(partition, &names, as_of).await?.map(|tenure| tenure.name.id.to_string()))
    }

    async fn in_force<'a>(
        &self,
        partition: &Partition,
        tenures: &'a [Tenure],
        as_of: Option<Point>,
    ) -> Result<Option<&'a Tenure>> {
        Ok(match as_of {
            Some(point) => self.locate(&point).await?.cut(partition).tenure(tenures),
            None => tenures.last().filter(|tenure| tenure.released.is_none()),
        })
    }
}
