//! A shop in a SQLite file. `--help` lists its commands.

fn main() -> std::process::ExitCode {
    ensue_console::Console::new(shop::actors()).about("A small shop").default_store("sqlite://shop.db").run()
}
