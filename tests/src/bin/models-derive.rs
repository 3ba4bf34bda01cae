//! The console over the conformance models, as annotated structs declare them.

use ensue_tests::{cluster, derive};

fn main() -> std::process::ExitCode {
    ensue_console::Console::new(cluster::with_scheme(derive::actors())).about("The conformance models").run()
}
