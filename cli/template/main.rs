//! A stock of items in a SQLite file. `cargo run -- --help` lists what it can do.

mod demo;

use ensue::Runtime;
use ensue_console::Console;

ensue::actors!("stock.actor");

fn main() -> std::process::ExitCode {
    Console::new(Runtime::builder().actor::<warehouse::item::Item>())
        .default_store("sqlite://stock.db")
        .default_subcommand::<demo::Demo>()
        .run()
}
