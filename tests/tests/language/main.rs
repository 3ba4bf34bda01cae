//! The model language, through `actors!` and rustc.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

mod behavior;
mod builds;
mod change;
mod external;
mod manual;
mod mutation;
mod names;
mod random;
mod soundness;
mod testing;

/// What a user sees of each misuse. `TRYBUILD=overwrite` rewrites the expected output.
#[test]
fn errors_reach_the_user_through_the_macro() {
    trybuild::TestCases::new().compile_fail("tests/language/ui/*.rs");
}
