//! Bank accounts in a SQLite file. With no arguments it runs a payday; `--help` lists the rest.

mod holdings;
mod payday;

use ensue::Runtime;
use ensue_console::Console;

ensue::actors!("bank.actor");

fn main() -> std::process::ExitCode {
    Console::new(Runtime::builder().actor::<bank::account::Account>().view::<holdings::Holdings>("holdings"))
        .about("A small bank")
        .default_store("sqlite://bank.db")
        .default_subcommand::<payday::Payday>()
        .subcommand::<holdings::Show>()
        .run()
}
