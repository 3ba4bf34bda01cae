//! The `ensue` command: tools for `.actor` files, built on the compiler and without the runtime.

mod arguments;
mod breaking;
mod diagram;
mod encoding;
mod failure;
mod files;
mod fmt;
mod lsp;
mod models;
mod new;
mod report;
mod schema;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use ensue_dsl::{Compilation, Disk};
use failure::{Failure, Result};
use models::Models;
use report::{Format, Reporter};

fn main() -> ExitCode {
    let (mut result, mut output) = (Vec::new(), std::io::stdout());
    let outcome = execute(Arguments::parse().command, &mut result);
    let written = match output.write_all(&result).and_then(|()| output.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(Failure::io("write", "the output", &error)),
        _ => Ok(()),
    };
    match outcome.and(written) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            failure.show();
            ExitCode::FAILURE
        }
    }
}

/// Results go to `output`, and messages for people to standard error.
fn execute(command: Command, output: &mut Vec<u8>) -> Result {
    match command {
        Command::New(options) => new::create(&options)?,
        Command::Check { inputs, format } => check(&inputs.paths, format, output)?,
        Command::Fmt(options) => fmt::run(&options, output)?,
        Command::Breaking(options) => breaking::run(&options, output)?,
        Command::Expand(inputs) => output.extend(expand(&models::as_one(&inputs.paths)?)?.bytes()),
        Command::Diagram(options) => output.extend(diagram::draw(&options)?.bytes()),
        Command::Schema(options) => output.extend(format!("{:#}\n", schema::describe(&options)?).bytes()),
        Command::Lsp { .. } => lsp::serve()?,
        Command::Completions { shell } => clap_complete::generate(shell, &mut Arguments::command(), "ensue", output),
    }
    Ok(())
}

fn check(paths: &[PathBuf], format: Format, output: &mut Vec<u8>) -> Result {
    let mut reporter = Reporter::new(format);
    let files = files::find(paths).unwrap_or_else(|failure| {
        reporter.add_failure(failure);
        Vec::new()
    });
    for (sources, diagnostic) in Models::compile(&files, &Disk).diagnostics() {
        reporter.add(sources, diagnostic);
    }
    reporter.finish(&format!("checked {}", report::count(files.len(), "file")), output)
}

fn expand(compiled: &Compilation) -> Result<String> {
    let file = syn::parse2(compiled.to_tokens(quote::quote!(::ensue)).ok_or(Failure::Shown)?)
        .map_err(|error| Failure::new(format!("the generated code is not valid Rust: {error}")))?;
    Ok(prettyplease::unparse(&file))
}
