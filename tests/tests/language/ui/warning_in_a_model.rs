#![deny(warnings)]

ensue::actors!("warning.actor");

fn main() {}
