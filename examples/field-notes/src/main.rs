//! Field notes on laptops that are seldom in range of each other. With no arguments, two of them edit apart and merge.

mod expedition;

use ensue::{Branch, Runtime};
use ensue_console::Console;
use ensue_sync::ReplicatedConsole;
use field::note::{self, Note};

ensue::actors!("field.actor");

impl note::Extern for Note {
    fn merge_branches(&self, branches: &[Branch<Note>]) -> Note {
        let species = branches.iter().flat_map(|branch| branch.state.species.clone()).collect();
        // A count that confirms the old number leaves the state as it was, so only the events tell who counted.
        let has_counted = |branch: &&Branch<Note>| branch.events.iter().any(|it| matches!(it, note::Event::Counted(_)));
        let counts = branches.iter().filter(has_counted).map(|branch| branch.state.nests);
        Note { species, nests: counts.max().unwrap_or(self.nests), ..self.clone() }
    }
}

fn main() -> std::process::ExitCode {
    Console::new(Runtime::builder().actor::<Note>().actor::<field::supply::Supply>())
        .about("Field notes that work offline")
        .default_store("sqlite://notes.db")
        .default_subcommand::<expedition::Expedition>()
        .replicated()
        .run()
}
