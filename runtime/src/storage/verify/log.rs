//! The log's own order, and the command ids and checkpoints that point into it. None of this needs the model.

use futures_util::future::try_join_all;

use super::{Audit, RESTORE};
use crate::Result;
use crate::adapter::{CommandKey, Logged, Range};
use crate::storage::{PageSize, first_position};
use crate::text::excerpt;

impl Audit<'_> {
    pub(super) async fn check_log(&self) -> Result<()> {
        let end = self.core.log_end().await?;
        let mut streams = self.check_names(end).await?;
        let (mut after, mut size, mut is_whole) = (0, PageSize::new(), true);
        loop {
            let page = self.core.log.read(&Range { until: end, ..Range::after(after, size.0) }).await?;
            if page.is_empty() {
                return Ok(());
            }
            size.adjust(page.iter().map(|logged| logged.event.data.len()).sum());
            for logged @ Logged { position, event } in &page {
                if *position > after + 1 {
                    is_whole = is_whole && self.is_whole().await?;
                    if is_whole {
                        self.differ("log", format!("the log has no event between {after} and {position}"), RESTORE);
                    }
                }
                after = *position;
                // A replica's versions and names go by rules of its own, which `ensue-sync` checks.
                if self.core.replication.is_some() {
                    continue;
                }
                let stream = streams.entry(event.system_id).or_default();
                let subject = || format!("event {} of {}, at position {position},", event.id, event.name);
                let due = std::mem::replace(&mut stream.version, event.version).saturating_add(1);
                if event.version != due {
                    self.differ("log", format!("{} has version {}, not {due}", subject(), event.version), RESTORE);
                }
                if stream.is_first_astray(logged) {
                    self.differ("name", format!("{} is of an actor that is not mapped to that id", subject()), RESTORE);
                }
            }
            self.count(|verified| verified.events += page.len() as u64);
        }
    }

    pub(super) async fn check_commands(&self) -> Result<()> {
        let (mut after, mut size) = (CommandKey::least(), PageSize::new());
        while self.is_whole().await? {
            let page = self.archive.list_commands(&after, size.0).await?;
            let Some(last) = page.last() else { break };
            after = last.key.clone();
            size.adjust(page.iter().map(|record| record.body.len()).sum());
            let firsts = try_join_all(page.iter().map(|record| first_position(&*self.core.log, record))).await?;
            for (record, _) in page.iter().zip(firsts).filter(|(_, first)| first.is_none()) {
                let CommandKey { name, command_id } = &record.key;
                let message = format!("the command id `{}` of {name} leads to no event", excerpt(command_id));
                self.differ("command", message, RESTORE);
            }
        }
        Ok(())
    }

    pub(super) async fn check_checkpoints(&self) -> Result<()> {
        let checkpoints = self.archive.list_checkpoints().await?;
        let end = self.core.log_end().await?;
        for ahead in checkpoints.iter().filter(|checkpoint| checkpoint.position > end) {
            let (name, position) = (excerpt(&ahead.name), ahead.position);
            let remedy = "restore the store from a backup that has those events, or `rebuild` it if it is a projection";
            self.differ("checkpoint", format!("`{name}` has read to {position}, and the log ends at {end}"), remedy);
        }
        Ok(())
    }
}
