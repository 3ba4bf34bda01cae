//! The application that wrote the frozen files. A folder named for each format holds them, and never changes.

use ensue::{Builder, Runtime};

ensue::actors!("1/model.actor");

/// The actors, with a node id that is no machine's name.
pub fn actors() -> Builder {
    use frozen::{account::Account, meter::Meter, statement::Statement};
    Runtime::builder().actor::<Account>().actor::<Meter>().actor::<Statement>().node_id("frozen")
}

/// The same with the reaction `notice`, which tags an account with the memo of each deposit of 100 or more.
pub fn reacting() -> Builder {
    use frozen::account::{Deposited, Tag};
    actors().reaction("notice", |deposit: Deposited, reaction| async move {
        if deposit.amount >= 100.into() {
            let _accepted = reaction.send(reaction.event().actor_id(), Tag { tag: deposit.memo }).await?;
        }
        Ok(())
    })
}
