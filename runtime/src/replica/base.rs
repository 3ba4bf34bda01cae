//! Where a replica's fold begins when a state stands in for an actor's first events.

use super::stretch::Stretch;
use crate::actor::Kind;
use crate::adapter::replica::{Base, Note, is_bookkeeping};
use crate::adapter::{Name, Position, Range};
use crate::base::{Error, ErrorKind, Result, SystemId};
use crate::load::{Merge, Reader};
use crate::runtime::Core;
use crate::state::Instance;

pub(crate) fn pruned(name: &Name) -> Error {
    ErrorKind::UnreadableEvent.because(format!(
        "this replica lacks the events of {name} at that point: retention has deleted them, or they are yet to be \
         backfilled"
    ))
}

impl Core {
    /// All of a stream up to a position, with a base for whatever the log lacks of that.
    pub(super) async fn whole_stretch(
        &self,
        kind: &Kind,
        name: &Name,
        stream: SystemId,
        until: Position,
    ) -> Result<Stretch> {
        let stretch = Stretch::read(self, kind, stream, 0, until).await?;
        let Some(last) = stretch.last.as_ref().map(|last| last.event.version) else {
            let first = self.log.read(&Range { stream: Some(stream), ..Range::after(0, 1) }).await?;
            return if first.iter().all(|first| first.event.version == 1) { Ok(stretch) } else { Err(pruned(name)) };
        };
        if stretch.is_whole_after(stretch.base.as_ref().map_or(0, |base| base.covers)) {
            return Ok(stretch);
        }

        // Retention writes a base at the end of the log, so it lies after the events that were left.
        let mut later = Merge::default();
        later.add(Reader::of_stream(stream, until, self.log_end().await?));
        while let Some(logged) = later.next(&*self.log).await? {
            if is_bookkeeping(&logged.event)
                && let Ok(Note::Base(base)) = serde_json::from_str(&logged.event.data)
                && base.covers < last
                && stretch.is_whole_after(base.covers)
            {
                return Stretch::read_over(Some(*base), self, kind, stream, 0, until).await;
            }
        }
        Err(pruned(name))
    }

    pub(super) fn start_from_base(&self, instance: &mut Instance, base: &Base) -> Result<()> {
        let state = if base.fingerprint == instance.kind.fingerprint_text() {
            instance.kind.decode_state(&base.state)
        } else if let Some(migrate) = self.migrations.get(&instance.kind.wiring.type_id) {
            migrate(&base.state).map_err(|problem| format!("its migration failed: {problem}"))
        } else {
            Err("another version of the model folded it; let the backfill finish or, where retention has deleted \
                 them, add `migrate_pruned` to the builder"
                .to_owned())
        };
        instance.state = state.map_err(|problem| {
            let name = &instance.name;
            ErrorKind::UnreadableEvent
                .because(format!("{name} has a state in place of its first events, but {problem}"))
        })?;
        let progress = &mut instance.progress;
        (progress.applied, progress.last_applied) = (base.applied, base.last_applied);
        progress.latest_time = base.last_applied.map(|(_, time)| time);
        instance.merged().through = base.through;
        Ok(())
    }
}
