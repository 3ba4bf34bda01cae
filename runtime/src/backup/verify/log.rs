//! The log's own order, and the command ids and checkpoints that point into it. None of this needs the model.

use futures_util::future::try_join_all;

use super::names::Stream;
use super::{Part, RESTORE, Verifier};
use crate::adapter::{CommandKey, Logged, Origin};
use crate::backup::pages::{self, PageSize};
use crate::base::{Error, Result, excerpt};

impl Verifier<'_> {
    pub(super) async fn check_log(&self) -> Result<()> {
        let (log, end) = (&*self.store.log, self.loader.log.end().await?);
        let mut streams = self.check_names(end).await?;
        let (mut after, mut size, mut is_whole, mut unread) = (0, PageSize::new(), true, 0);
        loop {
            let page = match pages::events(log, after, end, &mut size).await? {
                Ok(page) if page.is_empty() => return Ok(()),
                Ok(page) => page,
                Err(damaged) => {
                    (after, unread) = (damaged.position, unread + 1);
                    let remedy = format!(
                        "copy the row at position {after} of `ensue_events` from a backup, or restore the store"
                    );
                    self.report(Part::Log, Error::from(damaged).to_string(), remedy);
                    continue;
                }
            };
            let duplicates = try_join_all(page.iter().map(|logged| log.position_of(logged.event.id))).await?;
            for (logged @ Logged { position, event }, duplicate) in page.iter().zip(duplicates) {
                if *position > after + 1 {
                    is_whole = is_whole && self.loader.is_log_whole().await?;
                    if is_whole {
                        self.report(Part::Log, format!("the log has no event between {after} and {position}"), RESTORE);
                    }
                }
                after = *position;
                if let Some(other) = duplicate.filter(|other| other != position) {
                    self.report_event(Part::Log, logged, &format!("has the id of the event at {other}"));
                }
                // A replica's versions, names and metadata go by rules of its own, which `ensue-sync` checks.
                if self.store.replica.is_none() {
                    self.check_event(logged, streams.entry(event.system_id).or_default(), unread);
                }
            }
            self.count(|verified| verified.events += page.len() as u64);
        }
    }

    /// Each of the `unread` rows before it, which have been named, may be the reason that a version is missing.
    fn check_event(&self, logged: &Logged, stream: &mut Stream, unread: u64) {
        let version = logged.event.version;
        let due = std::mem::replace(&mut stream.version, version).saturating_add(1);
        if !(due..=due.saturating_add(unread)).contains(&version) {
            self.report_event(Part::Log, logged, &format!("has version {version}, not {due}"));
        }
        if serde_json::from_str::<Origin<'_>>(&logged.event.meta).is_err() {
            self.report_event(Part::Log, logged, "has metadata that cannot be read");
        }
        if stream.is_first_with_wrong_name(logged) {
            self.report_event(Part::Name, logged, "is of an actor that is not mapped to that id");
        }
    }

    fn report_event(&self, part: Part, Logged { position, event }: &Logged, problem: &str) {
        self.report(part, format!("event {} of {}, at position {position}, {problem}", event.id, event.name), RESTORE);
    }

    pub(super) async fn check_commands(&self) -> Result<()> {
        let (mut after, mut size) = (CommandKey::least(), PageSize::new());
        while self.loader.is_log_whole().await? {
            let mut page = self.archive.list_commands(&after, size.0).await?;
            let Some(last) = page.last() else { break };
            after = last.key.clone();
            size.adjust(page.iter().map(|record| record.body.len()).sum());
            // A cluster's copy keeps receipts of its own, under no actor.
            page.retain(|record| !record.key.name.actor.is_empty());
            let ends =
                try_join_all(page.iter().map(|record| pages::end_of_command(&*self.store.log, &record.body))).await?;
            let length = self.loader.log.end().await?;
            for (record, _) in page.iter().zip(ends).filter(|(_, end)| end.is_none_or(|end| end > length)) {
                let (name, id) = (&record.key.name, excerpt(&record.key.command_id));
                let message = format!("the command id `{id}` of {name} does not lead to all its events");
                self.report(Part::Command, message, RESTORE);
            }
        }
        Ok(())
    }

    pub(super) async fn check_checkpoints(&self) -> Result<()> {
        let checkpoints = self.archive.list_checkpoints().await?;
        let end = self.loader.log.end().await?;
        for checkpoint in checkpoints {
            let (name, position) = (excerpt(&checkpoint.name), checkpoint.position);
            if crate::follow::is_damaged(&checkpoint) {
                let remedy = "set its `body` in `ensue_checkpoints` to `{}`, and it carries on from its position";
                self.report(Part::Checkpoint, format!("the checkpoint of `{name}` cannot be read"), remedy);
            } else if position > end {
                let remedy =
                    "restore the store from a backup that has those events, or `rebuild` it if it is a projection";
                self.report(
                    Part::Checkpoint,
                    format!("`{name}` has read to {position}, and the log ends at {end}"),
                    remedy,
                );
            } else if let Some(at) = crate::follow::bookmark_of(&checkpoint)
                && !self.loader.log.has(at).await?
            {
                let remedy =
                    "`rebuild` it if it is a projection, or `resume` it if it is a reaction; a view mends itself";
                self.report(
                    Part::Checkpoint,
                    format!("`{name}` has read an event at {position} that the log has lost"),
                    remedy,
                );
            }
        }
        Ok(())
    }
}
