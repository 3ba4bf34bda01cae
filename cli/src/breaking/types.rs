//! Whether a handler's values behave as they did. Only what is listed here is known to; all else may replay differently.

use std::collections::HashSet;

use ensue_dsl::model::{Model, RecordId, Type};

use super::answers_to;

pub(super) struct Types<'a> {
    /// The old and then the new.
    models: [&'a Model; 2],
    /// Records that have been compared, and whether in a sorted place.
    seen: HashSet<(RecordId, RecordId, bool)>,
}

/// Whether members that went to these places are still apart and, where that counts, in order.
fn are_kept(places: &[usize], sorted: bool) -> bool {
    HashSet::<_>::from_iter(places).len() == places.len() && (!sorted || places.is_sorted())
}

impl<'a> Types<'a> {
    pub(super) fn new(models: [&'a Model; 2]) -> Self {
        Self { models, seen: HashSet::new() }
    }

    /// Whether the old values add, compare and iterate as they did. `sorted` is for those in a set or a map's key.
    pub(super) fn behave_alike(&mut self, before: &Type, after: &Type, sorted: bool) -> bool {
        let [old, new] = self.models;
        match (before, after) {
            (_, Type::Optional(after)) => self.behave_alike(before.required(), after, sorted),
            (Type::Int, Type::Decimal) => true,
            (Type::List(before), Type::List(after)) => self.behave_alike(before, after, sorted),
            (Type::Set(before), Type::Set(after)) => self.behave_alike(before, after, true),
            (Type::Map(old_key, before), Type::Map(new_key, after)) => {
                self.behave_alike(old_key, new_key, true) && self.behave_alike(before, after, sorted)
            }
            (Type::Enum(before), Type::Enum(after)) => {
                let place = |name| new[*after].variants.iter().position(|it| answers_to(&it.name, &it.was, name));
                are_kept(&Vec::from_iter(old[*before].names().filter_map(place)), sorted)
            }
            (Type::Record(before), Type::Record(after)) => {
                if !self.seen.insert((*before, *after, sorted)) {
                    return true;
                }
                let (ours, theirs) = (&old[*before].fields, &new[*after].fields);
                let places = ours
                    .iter()
                    .map(|field| theirs.iter().position(|it| answers_to(&it.name, &it.was, &field.name.text)));
                places.collect::<Option<Vec<_>>>().is_some_and(|places| {
                    are_kept(&places, sorted)
                        && ours
                            .iter()
                            .zip(places)
                            .all(|(field, place)| self.behave_alike(&field.ty, &theirs[place].ty, sorted))
                })
            }
            _ => before == after,
        }
    }

    /// Whether the old values of an enum are still written as they were.
    pub(super) fn spell_alike(&self, before: &Type, after: &Type) -> bool {
        let (Type::Enum(before), Type::Enum(after)) = (before.required(), after.required()) else { return true };
        let names: HashSet<_> = self.models[1][*after].names().collect();
        self.models[0][*before].names().all(|name| names.contains(name))
    }
}
