//! Where a replica's fold begins when a state stands in for an actor's first events.

use super::segment::Segment;
use crate::actor::ActorType;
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
    pub(super) async fn whole_segment(
        &self,
        actor_type: &ActorType,
        name: &Name,
        stream: SystemId,
        until: Position,
    ) -> Result<Segment> {
        let segment = Segment::read(self, actor_type, stream, 0, until).await?;
        let Some(last) = segment.last.as_ref().map(|last| last.event.version) else {
            let first = self.log.read(&Range { stream: Some(stream), ..Range::after(0, 1) }).await?;
            return if first.iter().all(|first| first.event.version == 1) { Ok(segment) } else { Err(pruned(name)) };
        };
        if segment.is_whole_after(segment.base.as_ref().map_or(0, |base| base.covers)) {
            return Ok(segment);
        }

        // Retention writes a base at the end of the log, so it lies after the events that were left.
        let mut later = Merge::default();
        later.add(Reader::of_stream(stream, until, self.log_end().await?));
        while let Some(logged) = later.next(&*self.log).await? {
            if is_bookkeeping(&logged.event)
                && let Ok(Note::Base(base)) = serde_json::from_str(&logged.event.data)
                && base.covers < last
                && segment.is_whole_after(base.covers)
            {
                return Segment::read_over(Some(*base), self, actor_type, stream, 0, until).await;
            }
        }
        Err(pruned(name))
    }

    pub(super) fn start_from_base(&self, instance: &mut Instance, base: &Base) -> Result<()> {
        let state = if base.fingerprint == instance.actor_type.fingerprint_text() {
            instance.actor_type.decode_state(&base.state)
        } else if let Some(migrate) = self.migrations.get(&instance.actor_type.table.type_id) {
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
