ensue::actors!("extern.actor");

pub struct Rates;

fn main() {}
