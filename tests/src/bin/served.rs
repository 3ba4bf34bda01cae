//! A console with one of everything that the HTTP API and the inspector show: shared topics, an actor that aggregates,
//! fields of every type, a reaction, a projection and a view.

use ensue::follow::{BoxError, Projection, View, async_trait};
use ensue::{Recorded, Runtime};
use ensue_console::Console;
use ensue_tests::dsl::conformance::{account, ledger, order, ticket, trip, vehicle};

ensue::actors!("src/bin/specimen.actor");

/// Says on standard error when a subcommand resets it, and fails on the events of the id `cursed`.
struct Fussy;

#[async_trait]
impl Projection for Fussy {
    async fn reset(&mut self, (): &mut ()) -> Result<(), BoxError> {
        if std::env::args().all(|word| word != "serve") {
            eprintln!("fussy is reset");
        }
        Ok(())
    }

    async fn apply(&mut self, (): &mut (), event: &Recorded) -> Result<(), BoxError> {
        if event.actor_id() == "cursed" { Err("<b>it is cursed</b>".into()) } else { Ok(()) }
    }
}

#[derive(Default)]
struct Tally(u64);

impl View for Tally {
    fn apply(&mut self, _: &Recorded) -> Result<(), BoxError> {
        self.0 += 1;
        Ok(())
    }
}

fn main() -> std::process::ExitCode {
    let actors = Runtime::builder()
        .actor::<account::Account>()
        .actor::<ledger::Ledger>()
        .actor::<museum::specimen::Specimen>()
        .actor::<order::Order>()
        .actor::<ticket::Ticket>()
        .actor::<trip::Trip>()
        .actor::<vehicle::Vehicle>()
        // It feeds itself, so that settling takes several rounds.
        .reaction("siphon", |fuel: vehicle::Refueled, reaction| async move {
            if fuel.fuel < 0 {
                let _accepted =
                    reaction.send(reaction.event().actor_id(), vehicle::Refuel { fuel: fuel.fuel + 1 }).await?;
            }
            Ok(())
        })
        .projection("fussy", Fussy)
        .view::<Tally>("tally");
    Console::new(ensue_tests::cluster::with_scheme(actors)).run()
}
