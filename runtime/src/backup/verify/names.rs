//! The id mappings: a name has one holder at a time, and an actor always has one name.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use super::{Part, RESTORE, Verifier};
use crate::adapter::replica::RESERVED;
use crate::adapter::{Logged, Name, Position, Tenure};
use crate::backup::pages::{self, PageSize};
use crate::base::{Few, Result, SystemId};

/// The little that is kept of every actor at once.
#[derive(Default)]
pub(super) struct Stream {
    pub(super) version: u64,
    names: Few<HeldName>,
    has_wrong_name: bool,
}

struct HeldName {
    after: Position,
    /// `Position::MAX` while it lasts.
    until: Position,
    name: u64,
}

fn hash(name: &Name) -> u64 {
    FixedState::default().hash_one(name)
}

impl Stream {
    /// Whether this is the first of its events to have another name than the actor had then.
    pub(super) fn is_first_with_wrong_name(&mut self, Logged { position, event }: &Logged) -> bool {
        let name = hash(&event.name);
        let is_mapped =
            self.names.iter().any(|held| held.name == name && held.after < *position && *position <= held.until);
        !is_mapped && !std::mem::replace(&mut self.has_wrong_name, true)
    }

    /// The first place up to `end` where one of its names does not end just as the next begins.
    fn first_break(&mut self, end: Position) -> Option<Position> {
        self.names.sort_unstable_by_key(|held| (held.after, held.until));
        let starts = self.names.iter().skip(1).map(|held| held.after).chain([Position::MAX]);
        let breaks = self.names.iter().zip(starts).filter(|(held, next)| held.until != *next);
        breaks.map(|(held, next)| held.until.min(next)).find(|position| *position <= end)
    }
}

impl Verifier<'_> {
    /// Reads every mapping, and checks those that were made up to `end`. On a replica it only counts.
    pub(super) async fn check_names(&self, end: Position) -> Result<HashMap<SystemId, Stream>> {
        let (mut streams, mut previous) = (HashMap::<SystemId, Stream>::default(), None::<Tenure>);
        loop {
            let least = Name::least();
            let after = previous.as_ref().map_or((&least, 0), |tenure| (&tenure.name, tenure.after));
            let page = self.archive.list_tenures(after, pages::ROWS).await?;
            let Some(last) = page.last().cloned() else { break };
            let is_unknown =
                |actor: &str| !actor.starts_with(RESERVED) && self.store.registry.type_stored_as(actor).is_none();
            let unknown = page.iter().filter(|tenure| tenure.released.is_none() && is_unknown(&tenure.name.actor));
            self.count(|verified| verified.unknown_actors += unknown.count() as u64);

            let length = self.loader.log.end().await?;
            for tenure in page.into_iter().filter(|_| self.store.replica.is_none()) {
                let (name, after) = (&tenure.name, tenure.after);
                let last_change = tenure.released.map_or(after, |(position, _)| position);
                if last_change > length {
                    let message = format!("{name} changed hands at {last_change}, and the log ends at {length}");
                    self.report(Part::Name, message, RESTORE);
                }
                if after == length && self.lacks_its_events(&tenure).await? {
                    self.report(Part::Name, format!("{name} was taken by an event that the log lacks"), RESTORE);
                }
                if after <= end && previous.is_some_and(|previous| previous.name == *name && previous.holds_at(after)) {
                    self.report(Part::Name, format!("{name} is mapped to two actors after position {after}"), RESTORE);
                }
                let until = tenure.released.map_or(Position::MAX, |(position, _)| position);
                streams.entry(tenure.system_id).or_default().names.push(HeldName { after, until, name: hash(name) });
                previous = Some(tenure);
            }
            previous = Some(last);
        }
        for (actor, stream) in &mut streams {
            if let Some(position) = stream.first_break(end) {
                self.report(
                    Part::Name,
                    format!("the actor {actor} has no id, or two, after position {position}"),
                    RESTORE,
                );
            }
        }
        Ok(streams)
    }

    /// Whether a name taken at the log's end should have events after it. A rename or an actor with sources needs none.
    async fn lacks_its_events(&self, Tenure { name, system_id, after, .. }: &Tenure) -> Result<bool> {
        if self.store.registry.type_stored_as(&name.actor).is_none_or(|actor_type| actor_type.aggregates()) {
            return Ok(false);
        }
        let last = pages::events(&*self.store.log, after.saturating_sub(1), *after, &mut PageSize::new()).await?;
        Ok(last.is_ok_and(|last| last.iter().all(|last| last.event.system_id != *system_id)))
    }
}
