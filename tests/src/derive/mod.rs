//! The conformance models, written as annotated structs. They store what those of [`dsl`](crate::dsl) store.

#![allow(missing_docs, reason = "the fields are those of the `.actor` files")]

pub mod account;
pub mod ledger;
pub mod order;
pub mod product;
pub mod strict;
pub mod ticket;
pub mod trip;
pub mod vehicle;

/// A builder with all seven actors.
pub fn actors() -> ensue::Builder {
    ensue::Runtime::builder()
        .actor::<account::Account>()
        .actor::<order::Order>()
        .actor::<product::Product>()
        .actor::<ticket::Ticket>()
        .actor::<trip::Trip>()
}
