//! What the tests that cross Ensue's crates share.

pub mod cache;
pub mod cluster;
pub mod derive;
pub mod naive;
pub mod servers;
pub mod sql;
pub mod totals;

/// The conformance models, written as `.actor` files.
pub mod dsl {
    ensue::actors!("models/conformance.actor");

    /// A builder with all seven actors.
    pub fn actors() -> ensue::Builder {
        use conformance::{account, order, product, ticket, trip};
        let actors = ensue::Runtime::builder().actor::<account::Account>().actor::<order::Order>();
        actors.actor::<product::Product>().actor::<ticket::Ticket>().actor::<trip::Trip>()
    }
}
