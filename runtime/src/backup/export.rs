//! Writes a store as it was at one length of its log, with no lock and no long transaction.
//!
//! Events never change, and names and command ids tell where in the log they came to be. So whatever others add
//! meanwhile can be left out.

use std::io::{self, Write};

use futures_util::future::try_join_all;

use super::format::Tally;
use super::import_progress::check_exportable;
use super::pages::PageSize;
use super::records::{End, Record};
use super::{Moved, archive, format, length, pages};
use crate::adapter::{Archive, Checkpoint, CommandKey, CommandRecord, EventStore, Name, Position, Tenure, replica};
use crate::base::{Error, ErrorKind, Result, SystemId};

pub(super) struct Export<'a> {
    log: &'a dyn EventStore,
    archive: &'a dyn Archive,
    checkpoints: Vec<Checkpoint>,
    pub(super) end: Position,
    /// The actor of the event at `end`. If that event is damaged, those before it are still written.
    last_actor: Result<Option<SystemId>>,
    is_replica: bool,
    pub(super) has_met_damage: bool,
}

pub(crate) async fn export(
    log: &dyn EventStore,
    mut out: impl Write + Send,
    progress: impl FnMut(&Moved) + Send,
) -> Result<Moved> {
    Export::begin(log).await?.write(Tally::default(), &mut out, progress).await
}

impl<'a> Export<'a> {
    pub(super) async fn begin(log: &'a dyn EventStore) -> Result<Self> {
        let archive = archive(log)?;
        check_exportable(log).await?;
        // Read before the length, so that all the commands of a reaction up to its checkpoint are in the file.
        let checkpoints = archive.list_checkpoints().await?.into_iter().filter_map(crate::follow::portable).collect();
        let end = length(log).await?;
        let last = pages::events(log, end.saturating_sub(1), end, &mut PageSize::new()).await?;
        let last_actor = last.map(|mut last| last.pop().map(|last| last.event.system_id)).map_err(Error::from);
        let is_replica = !log.holders(&replica::mark()).await?.is_empty();
        Ok(Self { log, archive, checkpoints, end, last_actor, is_replica, has_met_damage: false })
    }

    /// Writes all that follows what `tally` has counted.
    pub(super) async fn write(
        &mut self,
        mut tally: Tally,
        out: &mut (impl Write + Send),
        mut progress: impl FnMut(&Moved) + Send,
    ) -> Result<Moved> {
        tally.moved.resumed = tally.records();
        if tally.records() == 0 {
            out.write_all((format::header().1 + "\n").as_bytes()).map_err(unwritable)?;
        }
        let end = self.end;
        let mut emit = |tally: &mut Tally, records: Vec<Record>| {
            let mut page = String::new();
            records.iter().try_for_each(|record| tally.write(record, &mut page))?;
            out.write_all(page.as_bytes()).and_then(|()| out.flush()).map_err(unwritable)?;
            progress(&Moved { events_left: end.saturating_sub(tally.position()), ..tally.moved });
            Ok::<_, Error>(())
        };

        let mut size = PageSize::new();
        while tally.position() < end {
            let events = pages::events(self.log, tally.position(), end, &mut size).await?;
            let events = events.inspect_err(|_| self.has_met_damage = true)?;
            if events.is_empty() {
                return Err(ErrorKind::Store.because("the log has become shorter during the export; run it again"));
            }
            emit(&mut tally, records(events))?;
        }

        let last_actor = self.last_actor.clone().inspect_err(|_| self.has_met_damage = true)?;
        let mut after = tally.last_name.clone().unwrap_or_else(|| (Name::least(), 0));
        loop {
            let tenures = self.archive.list_tenures((&after.0, after.1), pages::ROWS).await?;
            let Some(last) = tenures.last() else { break };
            after = (last.name.clone(), last.after);
            let tenures = self.tenures_at_the_end(tenures, last_actor).await?;
            emit(&mut tally, records(tenures))?;
        }

        let (mut after, mut size) = (tally.last_command.clone().unwrap_or_else(CommandKey::least), PageSize::new());
        loop {
            let commands = self.archive.list_commands(&after, size.0).await?;
            let Some(last) = commands.last() else { break };
            after = last.key.clone();
            size.adjust(commands.iter().map(|record| record.body.len()).sum());
            let commands = self.commands_at_the_end(commands).await?;
            emit(&mut tally, records(commands))?;
        }

        let events_left = self.growth().await?;
        emit(&mut tally, records(std::mem::take(&mut self.checkpoints)))?;
        let ending = Record::End(End { records: tally.records() });
        emit(&mut tally, vec![ending])?;
        // A replica's retention leaves gaps.
        let events_missing = if self.is_replica { 0 } else { end.saturating_sub(tally.moved.events) };
        Ok(Moved { events_left, events_missing, ..tally.moved })
    }

    /// The events that have been committed since it began.
    async fn growth(&self) -> Result<u64> {
        match length(self.log).await?.saturating_sub(self.end) {
            // A backfill stores events long after their command ids, so their places do not tell what is new.
            1.. if self.is_replica => Err(ErrorKind::Busy
                .because("the replica was written to during the export; stop it, and run the export again to finish")),
            growth => Ok(growth),
        }
    }

    async fn tenures_at_the_end(&self, mut tenures: Vec<Tenure>, last_actor: Option<SystemId>) -> Result<Vec<Tenure>> {
        if self.growth().await? > 0 {
            // One that begins at the very end is of the next commit, unless the last event was a rename.
            let is_of_last = |tenure: &Tenure| tenure.after == self.end && Some(tenure.system_id) == last_actor;
            tenures.retain(|tenure| tenure.after < self.end || is_of_last(tenure));
            for tenure in &mut tenures {
                tenure.released.take_if(|(position, _)| *position > self.end);
            }
        }
        Ok(tenures)
    }

    async fn commands_at_the_end(&self, mut commands: Vec<CommandRecord>) -> Result<Vec<CommandRecord>> {
        if self.growth().await? > 0 {
            let ends = commands.iter().map(|record| pages::end_of_command(self.log, &record.body));
            let mut ends = try_join_all(ends).await?.into_iter();
            commands.retain(|_| ends.next().flatten().is_none_or(|end| end <= self.end));
        }
        Ok(commands)
    }
}

fn records(rows: Vec<impl Into<Record>>) -> Vec<Record> {
    rows.into_iter().map(Into::into).collect()
}

fn unwritable(error: io::Error) -> Error {
    ErrorKind::Io.because(format!("cannot write the export: {error}"))
}
