ensue::actors!("restated.actor");

fn main() {}
