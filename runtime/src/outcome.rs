//! What a command returns.

/// What sending a command returns.
pub trait Reply {
    #[doc(hidden)]
    const SHARED: bool;
}

/// The outcome of a command for one actor.
pub struct Outcome<A>(A);

/// The outcomes of a command for every actor type that takes its topic.
pub struct Outcomes;

impl<A> Reply for Outcome<A> {
    const SHARED: bool = false;
}

impl Reply for Outcomes {
    const SHARED: bool = true;
}
