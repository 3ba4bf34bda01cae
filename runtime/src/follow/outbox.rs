//! Committed events on their way out to a bus. The log is the outbox, and a checkpoint says how far it has gone.

use std::sync::Arc;

use async_trait::async_trait;

use super::BoxError;
use super::projection::{Connection, Consumer};
use crate::adapter::{Bus, Recorded};
use crate::read::Events;
use crate::runtime::Runtime;

pub(crate) struct Outbox(pub(crate) Arc<dyn Bus>);

#[async_trait]
impl Consumer for Outbox {
    fn events(&self, all: Events) -> Events {
        all
    }

    fn bus(&self) -> Option<Arc<dyn Bus>> {
        Some(Arc::clone(&self.0))
    }

    async fn apply(&mut self, _: &Runtime, _: Connection<'_>, event: &Recorded) -> Result<(), BoxError> {
        Ok(self.0.publish(std::slice::from_ref(event)).await?)
    }
}
