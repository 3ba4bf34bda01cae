//! Compares the JSON of two payloads or states, by the rules of whoever reads it.

use std::collections::HashSet;

use ensue_dsl::Location;
use ensue_dsl::model::{Enum, Field, Name, RecordId, Type};

use super::behavior::Behavior;
use super::{Findings, Harm, answers_to};

/// Who writes the JSON, and who reads it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// Stored by the old model and decoded by the new, which knows former names and ignores unknown fields.
    Event { revision: u32 },
    /// The same, but with no upcasters.
    StoredRejection,
    /// Sent by old callers to the new model, which refuses former names and unknown fields.
    Command,
    /// Written by the new model for old callers.
    State,
    /// Likewise.
    Rejection,
}

impl Role {
    fn is_stored(self) -> bool {
        matches!(self, Self::Event { .. } | Self::StoredRejection)
    }

    fn is_answer(self) -> bool {
        matches!(self, Self::State | Self::Rejection)
    }

    /// Whether a replay holds values of it.
    fn is_replayed(self) -> bool {
        matches!(self, Self::Event { .. } | Self::State)
    }
}

pub(super) struct Shapes<'a, 'f> {
    pub(super) behavior: Behavior<'a>,
    pub(super) role: Role,
    /// Such as "event `account.opened`".
    pub(super) subject: String,
    /// Records that have been compared, and whether in a sorted place.
    pub(super) seen: HashSet<(RecordId, RecordId, bool)>,
    pub(super) findings: &'f mut Findings,
}

/// A field, as the new model declares it.
#[derive(Clone, Copy)]
struct Place<'a> {
    path: &'a str,
    at: Location,
    /// Whether it is inside a set or a map's key.
    sorted: bool,
}

impl Shapes<'_, '_> {
    /// `stored` says how to keep stored data readable, and `callers` how to keep callers working.
    fn broken(&mut self, place: Place<'_>, change: &str, stored: &str, callers: &str) {
        let (harm, advice) = match self.role {
            Role::Event { revision } => (
                Harm::Stored,
                format!("{stored}; or give the event `revision {}` and an upcaster", u64::from(revision) + 1),
            ),
            Role::StoredRejection => (Harm::Stored, format!("it is kept with command ids; {stored}")),
            Role::Command | Role::State | Role::Rejection => (Harm::Callers, callers.to_owned()),
        };
        self.findings.add(harm, place.at, &format!("`{}` in {} {change}", place.path, self.subject), advice);
    }

    fn replays_differently(&mut self, place: Place<'_>, change: &str, advice: &str) {
        if self.role.is_replayed() {
            let advice = format!("{advice}, or pass `--allow replay`");
            self.findings.add(
                Harm::Replay,
                place.at,
                &format!("`{}` in {} {change}", place.path, self.subject),
                advice,
            );
        }
    }

    pub(super) fn fields(&mut self, path: &str, at: Location, old: &[Field], new: &[Field]) {
        self.members(Place { path, at, sorted: false }, old, new);
    }

    fn members(&mut self, owner: Place<'_>, old: &[Field], new: &[Field]) {
        let path =
            |field: &Field| format!("{}{}{}", owner.path, if owner.path.is_empty() { "" } else { "." }, field.name);
        let successor = |before: &Field| new.iter().position(|it| answers_to(&it.name, &it.was, &before.name.text));
        let kept: Vec<_> = old.iter().map(successor).collect();
        for (before, after) in old.iter().zip(&kept) {
            let place = Place { path: &path(before), ..owner };
            match after.map(|index| &new[index]) {
                Some(after) => self.field(Place { at: after.name.location, ..place }, before, after),
                None => {
                    let stored = format!(
                        "its stored values would be ignored: keep it, or write `was {}` after the field that replaces it",
                        before.name
                    );
                    self.broken(place, "was removed", &stored, "keep it until no caller uses it");
                }
            }
        }
        for after in new {
            let mut merged = old.iter().filter(|it| answers_to(&after.name, &after.was, &it.name.text));
            if let (Some(first), Some(second)) = (merged.next(), merged.next()) {
                let place = Place { path: &path(after), at: after.name.location, ..owner };
                let change = format!("stands for both `{}` and `{}`", first.name, second.name);
                if self.role.is_stored() {
                    self.broken(place, &change, "what was stored with both no longer decodes, so keep both", "");
                } else {
                    self.replays_differently(place, &change, "keep both");
                }
            }
        }
        for (_, added) in new.iter().enumerate().filter(|(index, _)| !kept.contains(&Some(*index))) {
            if added.is_required() && !self.role.is_answer() {
                let (place, advice) = (
                    Place { path: &path(added), at: added.name.location, ..owner },
                    "give it a default or an optional type",
                );
                self.broken(place, "is new and required", advice, advice);
            }
        }
        self.order(owner, &kept);
    }

    fn field(&mut self, place: Place<'_>, before: &Field, after: &Field) {
        self.names(place, "", (&before.name, &before.was), (&after.name, &after.was));
        if !self.role.is_answer() && !before.is_required() {
            if after.is_required() && !before.ty.is_optional() {
                self.broken(
                    place,
                    "lost its default",
                    "what was stored before it existed needs the default, so keep it",
                    "keep the default",
                );
            } else if !after.is_required() && !self.behavior.same_start(before, after) {
                if self.role == Role::Command {
                    self.broken(
                        place,
                        "has another default",
                        "",
                        "callers that leave it out rely on the default, so keep it",
                    );
                }
                self.replays_differently(
                    place,
                    "has another default",
                    "events from before it existed take the default, so keep it",
                );
            }
        }
        if before.indexed && !after.indexed && matches!(self.role, Role::Event { .. }) {
            let change = format!("`{}` in {} is no longer `indexed`", place.path, self.subject);
            self.findings.add(Harm::Callers, place.at, &change, "a search by it would scan the events, so keep it");
        }
        if !self.is_readable(place, &before.ty, &after.ty) {
            let [old, new] = self.behavior.models;
            let change = format!("changed from `{}` to `{}`", old.show(&before.ty), new.show(&after.ty));
            let advice = "keep its type, and add a field of the new type with a default";
            self.broken(place, &change, advice, advice);
        }
    }

    /// Stored data needs every former name to stay. Callers need the present one.
    fn names(&mut self, place: Place<'_>, what: &str, before: (&Name, &[Name]), after: (&Name, &[Name])) {
        if self.role.is_stored() {
            for former in before.1.iter().filter(|former| !answers_to(after.0, after.1, &former.text)) {
                self.broken(
                    place,
                    &format!("no longer reads what was stored as `{former}`"),
                    &format!("keep `was {former}`"),
                    "",
                );
            }
        } else if before.0.text != after.0.text {
            let advice = "`was` serves only stored data; keep the name, or change the callers in the same release";
            self.broken(place, &format!("{what}is now called `{}`", after.0), "", advice);
        }
    }

    /// Whether the outer forms agree. What differs inside a record or an enum is reported here.
    fn is_readable(&mut self, place: Place<'_>, before: &Type, after: &Type) -> bool {
        let ([old, new], widens) = (self.behavior.models, !self.role.is_answer());
        let sorted = Place { sorted: true, ..place };
        match (before, after) {
            (Type::Optional(before), Type::Optional(after)) => self.is_readable(place, before, after),
            (_, Type::Optional(after)) => widens && self.is_readable(place, before, after),
            (Type::Optional(before), _) => !widens && self.is_readable(place, before, after),
            (Type::List(before), Type::Set(after)) => {
                self.replays_differently(place, "is now a set, which drops repeats and sorts", "keep the list");
                self.is_readable(place, before, after)
            }
            (Type::Set(before), Type::Set(after)) => self.is_readable(sorted, before, after),
            (Type::List(before) | Type::Set(before), Type::List(after)) => self.is_readable(place, before, after),
            (Type::Map(old_key, before), Type::Map(new_key, after)) => {
                (**new_key == Type::String || self.is_readable(sorted, old_key, new_key))
                    & self.is_readable(place, before, after)
            }
            (Type::Record(before), Type::Record(after)) => {
                if self.seen.insert((*before, *after, place.sorted)) {
                    self.members(
                        Place { at: new[*after].name.location, ..place },
                        &old[*before].fields,
                        &new[*after].fields,
                    );
                }
                true
            }
            (Type::Enum(before), Type::Enum(after)) => {
                self.values(place, &old[*before], &new[*after]);
                true
            }
            (Type::Int, Type::Decimal) => widens,
            (Type::Int, Type::Float) => {
                self.replays_differently(place, "is now a `float`, which rounds large numbers", "use `decimal`");
                widens
            }
            // A caller may have sent a decimal as a number.
            (Type::Decimal, Type::String) => self.role != Role::Command,
            (Type::Timestamp | Type::Date | Type::Duration | Type::Uuid, Type::String) => true,
            (Type::Enum(before), Type::String) => {
                if self.role.is_stored() && old[*before].variants.iter().any(|value| !value.was.is_empty()) {
                    self.replays_differently(
                        place,
                        "is now a `string`, so former names stay as stored",
                        "keep the enum",
                    );
                }
                true
            }
            _ => before == after,
        }
    }

    fn values(&mut self, place: Place<'_>, old: &Enum, new: &Enum) {
        let mut kept = Vec::new();
        for before in &old.variants {
            let name = &before.name;
            let found = new.variants.iter().position(|it| answers_to(&it.name, &it.was, &name.text));
            kept.push(found);
            if let Some(after) = found.map(|index| &new.variants[index]) {
                let (place, what) =
                    (Place { at: after.name.location, ..place }, format!("had the value `{name}`, which "));
                self.names(place, &what, (name, &before.was), (&after.name, &after.was));
            } else {
                let stored = format!("keep it, or write `was {name}` after the value that replaces it");
                let place = Place { at: new.name.location, ..place };
                self.broken(place, &format!("can no longer be `{name}`"), &stored, "keep it until no caller uses it");
            }
        }
        self.order(place, &kept);
    }

    /// A set sorts records by their fields, and an enum's values, in the order in which they are declared.
    fn order(&mut self, place: Place<'_>, kept: &[Option<usize>]) {
        if place.sorted && !kept.iter().flatten().is_sorted() {
            self.replays_differently(place, "sorts in another order", "keep the order of the declaration");
        }
    }
}
