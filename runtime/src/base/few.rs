//! The list for the path of a command, which mostly has one actor and one event.

/// A list whose first item costs no allocation.
pub(crate) type Few<T> = smallvec::SmallVec<[T; 1]>;
