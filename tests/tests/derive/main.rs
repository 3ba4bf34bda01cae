//! Annotated structs, alone and beside `.actor` files.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

mod agreement;
mod change;
mod definitions;
mod expansion;
mod features;
mod foreign;
mod handlers;
mod manual;
mod mixed;
mod releases;
mod start_up;
mod support;
mod values;

/// What a user sees of each misuse. `TRYBUILD=overwrite` rewrites the expected output.
#[test]
fn mistakes_are_compile_errors_at_the_users_tokens() {
    trybuild::TestCases::new().compile_fail("tests/derive/ui/*.rs");
}
