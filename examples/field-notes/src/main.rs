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
        let counts = branches.iter().map(|branch| branch.state.nests).filter(|nests| *nests != self.nests);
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
