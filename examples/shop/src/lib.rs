//! A shop. Carts and stock are annotated structs, and orders are declared in `order.actor`.

pub mod cart;
mod checkout;
pub mod stock;

ensue::actors!("order.actor");

pub use self::shop::{Line, order};

/// The shop's actors and its checkout, for a store of the caller's choice.
pub fn actors() -> ensue::Builder {
    ensue::Runtime::builder()
        .actor::<cart::Cart>()
        .actor::<stock::Stock>()
        .actor::<order::Order>()
        .reaction("checkout", checkout::fulfil)
}
