//! The console over the conformance models, as `.actor` files declare them.

use ensue::Runtime;
use ensue_console::Console;
use ensue_tests::dsl::conformance::{account, ledger, order, product, ticket, trip, vehicle};

fn main() -> std::process::ExitCode {
    let actors = Runtime::builder()
        .actor::<account::Account>()
        .actor::<ledger::Ledger>()
        .actor::<order::Order>()
        .actor::<product::Product>()
        .actor::<ticket::Ticket>()
        .actor::<trip::Trip>()
        .actor::<vehicle::Vehicle>();
    Console::new(actors).about("The conformance models").run()
}
