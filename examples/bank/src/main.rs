//! A bank.
fn main() {}
