ensue::actors!(bank);

fn main() {}
