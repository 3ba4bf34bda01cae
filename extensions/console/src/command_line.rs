//! The program's arguments: the options that all subcommands share, and the choice of one.

use std::ffi::OsString;
use std::io::Write;

use clap::{Arg, ArgAction, ArgMatches, Command};
use ensue::model::ActorModel;

use crate::setup::Step;
use crate::subcommand::{Entry, Run};
use crate::{Status, help, text};

const STORE_VARIABLE: &str = "ENSUE_STORE";

#[derive(Default)]
pub(crate) struct CommandLine {
    pub(crate) about: Option<&'static str>,
    pub(crate) version: Option<&'static str>,
    pub(crate) store: StoreChoice,
    /// The URL schemes of the clusters that the builder can open.
    pub(crate) schemes: Vec<&'static str>,
    pub(crate) setup: Vec<Step>,
    pub(crate) subcommands: Vec<Entry>,
    pub(crate) default_subcommand: Option<&'static str>,
}

/// Where the store comes from.
#[derive(Clone, Default)]
pub(crate) enum StoreChoice {
    #[default]
    Missing,
    Url(String),
    Builder,
}

pub(crate) struct Invocation {
    pub(crate) run: Run,
    pub(crate) runs_projections: bool,
    pub(crate) arguments: ArgMatches,
    /// The options that all subcommands take.
    pub(crate) shared: ArgMatches,
    pub(crate) store: StoreChoice,
    pub(crate) json: bool,
}

impl CommandLine {
    /// An error means that help or a mistake has been printed, and the program ends with that status.
    pub(crate) fn parse(&self, model: &[ActorModel], mut words: Vec<OsString>) -> Result<Invocation, Status> {
        let read = |words: &[OsString]| self.command(model).try_get_matches_from(words).map_err(|e| print(&e, words));
        let mut matches = read(&words)?;
        if let (None, Some(name)) = (matches.subcommand(), self.default_subcommand) {
            words.push(name.into());
            matches = read(&words)?;
        }
        let (name, arguments) = matches.remove_subcommand().ok_or(Status::BadInput)?;
        let entry = self.subcommands.iter().find(|entry| entry.name == name).ok_or(Status::BadInput)?;
        let named = matches.try_get_one::<String>("store").ok().flatten();
        let store = named.cloned().map_or_else(|| self.store.clone(), StoreChoice::Url);
        Ok(Invocation {
            run: entry.run,
            runs_projections: entry.runs_projections,
            arguments,
            store,
            json: matches.get_flag("json"),
            shared: matches,
        })
    }

    fn command(&self, model: &[ActorModel]) -> Command {
        let json = Arg::new("json").long("json").action(ArgAction::SetTrue).help("Print JSON, one value a line");
        let added = self.setup.iter().flat_map(|step| Vec::from_iter((step.options)().get_arguments().cloned()));
        let shared = self.store_option().into_iter().chain(added).chain([json]);
        let needs_subcommand = self.default_subcommand.is_none();
        Command::new("console")
            .about(self.about)
            .version(self.version)
            .display_name(program_name())
            .args(shared.map(|option| option.global(true).display_order(100)))
            .subcommands(self.subcommands.iter().map(|entry| (entry.command)(model)))
            .subcommand_required(needs_subcommand)
            .arg_required_else_help(needs_subcommand)
            .after_help(help::actors(model))
    }

    fn store_option(&self) -> Option<Arg> {
        let clusters: String = self.schemes.iter().map(|scheme| format!(", {scheme}://…")).collect();
        let mut help = format!("memory:, sqlite://PATH{clusters} or postgres://…");
        match &self.store {
            StoreChoice::Builder => return None,
            StoreChoice::Url(url) if !may_hold_password(url) => help += &format!(" [default: {url}]"),
            StoreChoice::Url(_) | StoreChoice::Missing => {}
        }
        Some(Arg::new("store").long("store").value_name("URL").env(STORE_VARIABLE).hide_env_values(true).help(help))
    }
}

pub(crate) fn program_name() -> String {
    let path = std::path::PathBuf::from(std::env::args_os().next().unwrap_or_default());
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn may_hold_password(word: &str) -> bool {
    word.contains("://") && word.contains(['@', '?'])
}

/// Clap quotes the word that it stumbled on, which may be a misplaced URL or hold control characters.
fn print(error: &clap::Error, words: &[OsString]) -> Status {
    let words: Vec<_> = words.iter().map(|word| word.to_string_lossy()).collect();
    let is_delicate = words.iter().any(|word| may_hold_password(word) || word.contains(text::is_unprintable));
    let _nobody_reads = if error.use_stderr() && is_delicate {
        let mut message = error.render().to_string();
        for word in words.iter().filter(|word| may_hold_password(word)) {
            // The value of `--option=URL` is quoted by itself.
            let url = word.strip_prefix("--").and_then(|option| option.split_once('=')).map_or(&**word, |(_, url)| url);
            message = message.replace(url, "<URL>");
        }
        message.lines().try_for_each(|line| writeln!(std::io::stderr(), "{}", text::printable(line)))
    } else {
        error.print()
    };
    if error.use_stderr() { Status::BadInput } else { Status::Success }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_store_from_the_builder_cannot_be_overridden() {
        let subcommands = crate::subcommands::built_in();
        let line = CommandLine { store: StoreChoice::Builder, subcommands, ..CommandLine::default() };
        let invocation = line.parse(&[], vec!["app".into(), "events".into()]).unwrap();
        assert!(matches!(invocation.store, StoreChoice::Builder));
        let refusal = line.command(&[]).try_get_matches_from(["app", "--store", "memory:", "events"]).unwrap_err();
        assert_eq!(refusal.kind(), clap::error::ErrorKind::UnknownArgument);
    }
}
