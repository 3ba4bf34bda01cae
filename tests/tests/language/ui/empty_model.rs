ensue::actors!("empty.actor");

fn main() {}
