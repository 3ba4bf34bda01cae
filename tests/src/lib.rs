//! What the tests that cross Ensue's crates share.

pub mod derive;
pub mod servers;
pub mod totals;

/// The conformance models, written as `.actor` files.
pub mod dsl {
    ensue::actors!("models/conformance.actor");
}
