//! One actor type, ready to run.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;

use super::assemble::Upcast;
use super::erased::{RowKind, RowRule};
use super::{AnyMessage, AnyState, Apply, DispatchTable, EventEntry, Registry};
use crate::adapter::{Envelope, Name};
use crate::base::{Error, ErrorKind, Result, excerpt, guard, hex, limits};
use crate::model::ActorModel;

const UNKNOWN: &str = "is unknown to this program; run the release that wrote it, or a later one";

type Decoded<'a> = (&'a EventEntry, Box<dyn AnyMessage>);

pub(crate) struct ActorType {
    /// With its namespace, as the log has it.
    pub(crate) name: Arc<str>,
    pub(crate) table: DispatchTable,
    /// Covers its sources' models too, since they decide how their events decode.
    pub(crate) fingerprint: u64,
    /// The stored name of each of `table.sources`.
    pub(crate) source_names: Vec<Arc<str>>,

    /// Each kind that `table.row_rules` has, once.
    pub(crate) row_kinds: BTreeSet<RowKind>,
    pub(super) events_by_type: HashMap<String, usize>,
    /// By event, and the revision that they start from.
    pub(super) upcasts: HashMap<(usize, u32), Upcast>,
}

impl ActorType {
    pub(crate) fn model(&self) -> &ActorModel {
        &self.table.model
    }

    pub(crate) fn short_name(&self) -> &'static str {
        self.table.model.name
    }

    pub(crate) fn aggregates(&self) -> bool {
        !self.source_names.is_empty()
    }

    pub(crate) fn row_rules(&self, kind: RowKind) -> impl Iterator<Item = &RowRule> {
        self.table.row_rules.iter().filter(move |rule| rule.kind == kind)
    }

    /// The fingerprint as it is stored beside a state.
    pub(crate) fn fingerprint_text(&self) -> String {
        hex(self.fingerprint)
    }

    /// Reads a stored state. The error says why it cannot be used.
    pub(crate) fn decode_state(&self, json: &str) -> Result<Arc<dyn AnyState>, String> {
        let decoded = guard::catch(|| (self.table.decode_state)(json)).map_err(|panic| panic.to_string())?;
        decoded.map_err(|error| error.to_string())
    }

    /// The JSON of a state, unless that would not read back as it is, as with NaN.
    pub(crate) fn encode_state(&self, state: &dyn AnyState) -> Result<String, String> {
        let round_trip = || {
            let json = state.json().map_err(|error| error.to_string())?;
            let is_exact = self.decode_state(&json)?.equals(state);
            if is_exact { Ok(json) } else { Err("its state does not read back equal".to_owned()) }
        };
        guard::catch(round_trip).map_err(|panic| panic.to_string())?
    }

    /// Checks a caller's id.
    pub(crate) fn address(&self, id: &str) -> Result<Name> {
        limits::check_id("the id", id)?;
        Ok(Name { actor: Arc::clone(&self.name), id: id.into() })
    }

    /// Like [`Self::address`], for a read that makes no state, and so would not otherwise refuse a misspelt id.
    pub(crate) fn exact_address(&self, id: &str) -> Result<Name> {
        let name = self.address(id)?;
        self.initial(id).map(|_| name)
    }

    /// The state before any event. An id of another type, or in a second spelling, is refused.
    pub(crate) fn initial(&self, id: &str) -> Result<Arc<dyn AnyState>> {
        let problem = match (self.table.initial)(id) {
            Ok(state) if state.business_id() == id => return Ok(state),
            Ok(state) => format!("write it as `{}`", state.business_id()),
            Err(fault) => fault.to_string(),
        };
        Err(ErrorKind::InvalidId.because(format!("`{}` is no id of `{}`: {problem}", excerpt(id), self.short_name())))
    }

    pub(crate) fn event_index(&self, stored_type: &str) -> Option<usize> {
        self.events_by_type.get(stored_type).copied()
    }

    /// Reads one of this type's stored events in its present form.
    pub(crate) fn decode(&self, stored: &Envelope) -> Result<Decoded<'_>> {
        let decoded = self.decode_payload(&stored.event_type, stored.revision, &stored.data);
        decoded.map_err(|problem| unreadable(stored, &problem))
    }

    /// The error continues a sentence about the event.
    pub(crate) fn decode_payload(&self, event_type: &str, revision: u32, data: &str) -> Result<Decoded<'_>, String> {
        let index = self.event_index(event_type).ok_or(UNKNOWN)?;
        let entry = &self.table.events[index];
        if revision > entry.revision {
            return Err(format!("has revision {revision}, and this program reads up to {}", entry.revision));
        }
        let mut data = Cow::Borrowed(data);
        for revision in revision..entry.revision {
            let upcast = self.upcasts.get(&(index, revision)).ok_or(UNKNOWN)?;
            let failed = |problem| format!("cannot be upcast from revision {revision}: {problem}");
            data = Cow::Owned(upcast(&data).map_err(failed)?);
        }
        let event = (entry.decode)(&data).map_err(|error| {
            let advice = "give a new field a default, or raise the event's revision and add an upcaster";
            format!("no longer decodes: {error}; {advice}")
        })?;
        Ok((entry, event))
    }

    /// This type's handler for a source's event, with the decoded event, if it has one.
    pub(crate) fn source_handler(
        &self,
        registry: &Registry,
        stored: &Envelope,
    ) -> Result<Option<(Apply, Box<dyn AnyMessage>)>> {
        registry.check_known(stored)?;
        let handler = registry.type_stored_as(&stored.name.actor).and_then(|source| {
            let event = source.table.events[source.event_index(&stored.event_type)?].type_id;
            let (.., apply) = self.table.source_events.iter().find(|(handled, ..)| *handled == event)?;
            Some((source, *apply))
        });
        handler.map(|(source, apply)| Ok((apply, source.decode(stored)?.1))).transpose()
    }
}

pub(super) fn unknown(stored: &Envelope) -> Error {
    unreadable(stored, UNKNOWN)
}

/// The error for a stored event that cannot be used. `problem` continues a sentence about it.
pub fn unreadable(stored: &Envelope, problem: &str) -> Error {
    let Envelope { event_type, id, name, .. } = stored;
    ErrorKind::UnreadableEvent.because(format!("event {id} of {name}, a `{}`, {problem}", excerpt(event_type)))
}
