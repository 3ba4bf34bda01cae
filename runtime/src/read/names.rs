//! The mapping between business ids and system ids.

use super::Point;
use crate::adapter::Tenure;
use crate::{Actor, Result, Runtime, SystemId};

impl Runtime {
    /// The system id of the actor that has a business id: now, or at a point in the past.
    pub async fn system_id<A: Actor>(&self, id: impl AsRef<str>, as_of: Option<Point>) -> Result<Option<SystemId>> {
        self.core.lifecycle.check_open()?;
        let name = self.core.registry.kind::<A>()?.address(id.as_ref())?;
        let holders = self.core.log.holders(&name).await?;
        Ok(self.in_force(&holders, as_of).await?.map(|tenure| tenure.system_id))
    }

    /// The business id that an actor has: now, or at a point in the past.
    pub async fn business_id(&self, actor: SystemId, as_of: Option<Point>) -> Result<Option<String>> {
        self.core.lifecycle.check_open()?;
        let names = self.core.log.names(actor).await?;
        Ok(self.in_force(&names, as_of).await?.map(|tenure| tenure.name.id.to_string()))
    }

    async fn in_force<'a>(&self, tenures: &'a [Tenure], as_of: Option<Point>) -> Result<Option<&'a Tenure>> {
        Ok(match as_of {
            Some(point) => self.core.cut(&point).await?.tenure(tenures),
            None => tenures.last().filter(|tenure| tenure.released.is_none()),
        })
    }
}
