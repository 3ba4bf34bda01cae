//! Bank accounts in a SQLite file. With no arguments it runs a payday; `--help` lists the rest.

mod holdings;
mod payday;

use ensue::Runtime;
use ensue_console::Console;

ensue::actors!("bank.actor");

fn main() -> std::process::ExitCode {
    let builder = Runtime::builder().actor::<bank::account::Account>().view::<holdings::Holdings>("holdings");
    #[cfg(feature = "cluster")]
    let builder = ensue_nats::Nats::nats(builder);
    Console::new(builder)
        .about("A small bank")
        .default_store("sqlite://bank.db")
        .default_subcommand::<payday::Payday>()
        .subcommand::<holdings::Show>()
        .run()
}
