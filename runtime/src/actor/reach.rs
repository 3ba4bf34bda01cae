//! What a type's handlers may do beyond one actor's own stream, which decides where a cluster can put its actors.

use std::any::TypeId;

#[derive(Default)]
pub(crate) struct Reach {
    /// The types, its own perhaps among them, that it may address an event to.
    pub(crate) emits_to: Vec<TypeId>,
    /// The types that the builder was told to keep in one partition with this one.
    pub(crate) kept_with: Vec<TypeId>,
    /// The builder was told to spread its actors over the partitions, whatever they may reach.
    pub(crate) is_spread: bool,
    pub(super) renames: bool,
    /// The Rust name of the identifying field. `#[derive(Actor)]` knows this and `#[handlers]` knows the changed
    /// fields, so the two can be compared only here.
    pub(super) id_member: &'static str,
    /// The Rust names of the fields that its event handlers may change.
    pub(super) changed_members: &'static [&'static str],
}

impl Reach {
    pub(crate) fn may_rename(&self) -> bool {
        self.renames || self.changed_members.contains(&self.id_member)
    }
}
