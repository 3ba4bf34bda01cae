//! What a replica learns about an event after it has stored it.

use ensue::__private::replica::{Base, Rank};
use serde::{Deserialize, Serialize};

/// What a replica has learnt about an actor. It is the JSON payload of an event of type [`Note::TYPE`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Note {
    /// Some of its events stop counting, or count again.
    Void {
        /// The events.
        events: Vec<Rank>,
        /// Whether they are void from here on.
        void: bool,
    },
    /// One of its events loses the business id that it renames to, or gets it after all.
    Rename {
        /// The event.
        event: Rank,
        /// Whether it leaves the id as it was from here on.
        refused: bool,
    },
    /// A state stands for events that the log lacks.
    Base(Box<Base>),
    /// Changes nothing, but moves the head of the note's name so that the actor is loaded again.
    Touch,
}

impl Note {
    /// The type of the event that holds a note.
    pub(crate) const TYPE: &str = "$note";
}
