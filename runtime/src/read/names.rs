//! The mapping between business ids and system ids.

use futures_util::future::try_join_all;

use super::Point;
use crate::actor::Actor;
use crate::adapter::Tenure;
use crate::base::{Result, SystemId};
use crate::runtime::{Core, Runtime};

impl Runtime {
    /// The system id of the actor that has a business id: now, or at a point in the past.
    pub async fn system_id<A: Actor>(&self, id: impl AsRef<str>, as_of: Option<Point>) -> Result<Option<SystemId>> {
        self.core.lifecycle.check_open()?;
        let name = self.core.registry.type_of::<A>()?.address(id.as_ref())?;
        let core = self.core_of(&name);
        let holders = core.log.holders(&name).await?;
        Ok(self.in_force(core, &holders, as_of).await?.map(|tenure| tenure.system_id))
    }

    /// The business id that an actor has: now, or at a point in the past.
    pub async fn business_id(&self, actor: SystemId, as_of: Option<Point>) -> Result<Option<String>> {
        self.core.lifecycle.check_open()?;
        let mut names = try_join_all(self.cores().iter().map(|core| core.log.names(actor))).await?;
        let partition = names.iter().position(|names| !names.is_empty()).unwrap_or(0);
        let (core, names) = (&self.cores()[partition], names.swap_remove(partition));
        Ok(self.in_force(core, &names, as_of).await?.map(|tenure| tenure.name.id.to_string()))
    }

    async fn in_force<'a>(
        &self,
        core: &Core,
        tenures: &'a [Tenure],
        as_of: Option<Point>,
    ) -> Result<Option<&'a Tenure>> {
        Ok(match as_of {
            Some(point) => self.locate(&point).await?.cut(core).tenure(tenures),
            None => tenures.last().filter(|tenure| tenure.released.is_none()),
        })
    }
}
