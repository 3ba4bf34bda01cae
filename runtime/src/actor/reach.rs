//! What a type's handlers may do beyond one actor's own stream, which decides where a cluster can put its actors.

use std::any::TypeId;

#[derive(Default)]
pub(crate) struct Reach {
    /// The types, its own perhaps among them, that it may address an event to.
    pub(crate) emits_to: Vec<TypeId>,
    pub(super) renames: bool,
    /// The Rust name of the identifying field. A derive's two macros each see only one of this and the next.
    pub(super) id_member: &'static str,
    /// The Rust names of the fields that its event handlers may change.
    pub(super) changed_members: &'static [&'static str],
}

impl Reach {
    pub(crate) fn may_rename(&self) -> bool {
        self.renames || self.changed_members.contains(&self.id_member)
    }
}
