//! Committed events on their way out to a bus. The log is the outbox, and a checkpoint says how far it has gone.

use std::sync::Arc;

use async_trait::async_trait;

use super::projection::{Connection, Consumer};
use super::{BoxError, Role};
use crate::adapter::Bus;
use crate::builder::Builder;
use crate::read::Events;
use crate::runtime::Runtime;
use crate::state::Recorded;

impl Builder {
    /// Publishes every event to a bus, from the start of the log, at least once and in each partition's order. One
    /// process does so at a time. The checkpoint is kept under `name`, so a new name publishes everything again.
    pub fn events_to(mut self, name: &str, bus: impl Bus) -> Self {
        self.followers.add(name, Role::Publisher, Box::new(Outbox(Arc::new(bus))));
        self
    }
}

struct Outbox(Arc<dyn Bus>);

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
