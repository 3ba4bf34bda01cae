//! The binary form of the runtime's types.

use std::ops::Bound;

use ensue::adapter::{
    Batch, Checkpoint, CommandKey, CommandRecord, Commit, Condition, Entry, Envelope, EventPack, Head, IndexState,
    IndexUpdate, IndexWrite, Logged, Name, NameChange, Order, Payloads, Range, Search, Snapshot, StoreError,
    StoreErrorKind, Tenure, Test,
};
use ensue::search::Key;
use ensue::{EventId, SystemId, Timestamp};

use super::{Wire, by_way_of, put_bytes, take_bytes};

/// Lists each type's fields in their order on the wire. It is built by a literal, by `new`, or on top of a base.
macro_rules! records {
    ($($type:ident $($how:ident $(($base:expr))?)? { $($field:ident),+ })+) => {$(
        impl Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out);)+
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                $(let $field = Wire::take(input)?;)+
                Some(records!(@build [$($how $($base)?)?] $($field),+))
            }
        }
    )+};
    (@build [] $($field:ident),+) => { Self { $($field),+ } };
    (@build [new] $($field:ident),+) => { Self::new($($field),+) };
    (@build [on $base:expr] $($field:ident),+) => {{
        let mut value = $base;
        $(value.$field = $field;)+
        value
    }};
}

// Streams store these, so changing one takes a new format.
records! {
    Name { actor, id }
    Envelope { id, name, system_id, version, event_type, revision, data, created_at, meta }
    NameChange new { name, system_id, taken, offset, at }
    CommandKey { name, command_id }
    CommandRecord { key, body }
    Entry new { id, field, keys }
    IndexWrite new { index, fingerprint, entries }
    Checkpoint { name, revision, position, body }
}

// These only pass between nodes, so changing one takes a new protocol.
records! {
    Head { system_id, last_event }
    Batch on(Batch::default()) { expected, length, unused_commands, events, name_changes, commands, indexes }
    Range on(Range::after(0, 0)) { stream, actors, after, until, limit, backwards }
    Logged { position, event }
    Payloads { versions, revisions, types, data, last, latest }
    Tenure { name, system_id, after, taken_at, released }
    Snapshot { actor, system_id, slot, vector, ancestor, position, state, meta }
    EventPack { system_id, vector, last_version, events }
    IndexState { fingerprint, position, live }
    IndexUpdate new { index, expected, next, clear, entries }
    Condition new { field, test, or_missing, negated }
    Order new { field, descending }
    Search new { index, conditions, order, offset, limit }
}

const KINDS: [StoreErrorKind; 8] = [
    StoreErrorKind::Unavailable,
    StoreErrorKind::QuorumUnavailable,
    StoreErrorKind::SequenceMismatch,
    StoreErrorKind::Busy,
    StoreErrorKind::Refused,
    StoreErrorKind::OutcomeUnknown,
    StoreErrorKind::Unreadable,
    StoreErrorKind::Configuration,
];

by_way_of! {
    EventId as u128: |id| (*id).into(), |bits| Some(bits.into());
    SystemId as u128: |id| (*id).into(), |bits| Some(bits.into());
    Timestamp as u64: |time| time.as_microsecond().cast_unsigned(),
        |bits| Self::from_microsecond(bits.cast_signed()).ok();
    StoreError as (usize, String):
        |error| (KINDS.iter().position(|kind| *kind == error.kind()).unwrap_or(0), error.to_string()),
        |(kind, message)| Some(Self::new(*KINDS.get(kind)?, message));
    Commit as Result<u64, (Vec<Name>, Vec<CommandKey>)>:
        |commit| match commit.clone() {
            Self::Done { after } => Ok(after),
            Self::Conflict { names, commands } => Err((names, commands)),
        },
        |form| Some(form.map_or_else(|(names, commands)| Self::Conflict { names, commands }, |after| Self::Done { after }));
    Bound<Key> as Option<(bool, Key)>:
        |bound| match bound {
            Self::Included(key) | Self::Excluded(key) => Some((matches!(bound, Self::Included(_)), key.clone())),
            Self::Unbounded => None,
        },
        |form| Some(match form {
            Some((true, key)) => Self::Included(key),
            Some((false, key)) => Self::Excluded(key),
            None => Self::Unbounded,
        });
}

impl Wire for Key {
    fn put(&self, out: &mut Vec<u8>) {
        put_bytes(self.as_bytes(), out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Some(Self::from_bytes(take_bytes(input)?.to_vec()))
    }
}

impl Wire for Test {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::OneOf(keys) => {
                out.push(0);
                keys.put(out);
            }
            Self::Between(lower, upper) => {
                out.push(1);
                lower.put(out);
                upper.put(out);
            }
            Self::Matches(regex) => {
                out.push(2);
                put_bytes(regex.as_str().as_bytes(), out);
            }
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        match input.split_off_first()? {
            0 => Some(Self::OneOf(Wire::take(input)?)),
            1 => Some(Self::Between(Wire::take(input)?, Wire::take(input)?)),
            2 => regex::Regex::new(&String::take(input)?).ok().map(Self::Matches),
            _ => None,
        }
    }
}
