//! Ferries, journeys that follow them, and a view over them, in a SQLite file.
//!
//! ```sh
//! cargo run -p travel -- handle T-1 journey.board ferry=Skarv 'party={"name":"Ines"}' 'party={"name":"Omar"}'
//! cargo run -p travel -- handle Skarv ferry.sail port=Visby miles=80
//! cargo run -p travel -- handle T-1 journey.land
//! cargo run -p travel -- history journey T-1
//! cargo run -p travel -- find logbook 'miles>50' --states
//! ```

use ensue::Runtime;
use ensue_console::Console;
use travel::{ferry::Ferry, journey::Journey, logbook::Logbook};

ensue::actors!("travel.actor");

fn main() -> std::process::ExitCode {
    Console::new(Runtime::builder().actor::<Ferry>().actor::<Journey>().actor::<Logbook>())
        .about("Ferry crossings")
        .default_store("sqlite://travel.db")
        .run()
}
