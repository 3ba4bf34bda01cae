//! The console over the conformance models, as `.actor` files declare them.

use ensue_tests::{cluster, dsl};

fn main() -> std::process::ExitCode {
    ensue_console::Console::new(cluster::with_scheme(dsl::actors())).about("The conformance models").run()
}
