//! Keeps a throwaway PostgreSQL up for manual runs: while a command runs or, given none, until it is killed.
//!
//! The command finds the database's URL in `POSTGRES_URL`. `NEW_STORE` holds a shell command that prints the URL of
//! another empty store each time. With no command, both are printed for a shell to read.

use std::process::{Command, ExitCode};

use ensue_test_servers::Postgres;

fn main() -> ExitCode {
    let mut arguments = std::env::args_os().skip(1);
    let server = Postgres::start_with(&[]);
    let new_store = format!("echo \"{}?schema=store_$(od -An -N8 -tx8 /dev/urandom | tr -dc 0-9a-f)\"", server.url());

    let Some(program) = arguments.next() else {
        println!("POSTGRES_URL='{}'\nNEW_STORE='{new_store}'", server.url());
        loop {
            std::thread::park();
        }
    };
    match Command::new(&program).args(arguments).env("POSTGRES_URL", server.url()).env("NEW_STORE", new_store).status()
    {
        Ok(status) => status.code().and_then(|code| u8::try_from(code).ok()).map_or(ExitCode::FAILURE, ExitCode::from),
        Err(error) => {
            eprintln!("cannot run `{}`: {error}", program.display());
            ExitCode::FAILURE
        }
    }
}
