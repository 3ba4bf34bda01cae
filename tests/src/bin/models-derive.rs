//! The console over the conformance models, as annotated structs declare them.

fn main() -> std::process::ExitCode {
    ensue_console::Console::new(ensue_tests::derive::actors()).about("The conformance models").run()
}
