//! What a subcommand works with.

use std::fmt::Display;

use ensue::__private::extension::file_to_be_created;
use ensue::model::ActorModel;
use ensue::storage::Storage;
use ensue::{Builder, Runtime};
use serde::Serialize;

use crate::command_line::StoreChoice;
use crate::output::Output;
use crate::{Failure, StopSignal, settle, text};

/// Gives the builder for the store at a URL.
type Prepare = Box<dyn FnOnce(Option<&str>) -> Result<Builder, Failure> + Send>;

/// A subcommand's way to the runtime, the model and standard output.
pub struct Session {
    /// Behind a lock only so that a session can be shared between threads.
    prepare: std::sync::Mutex<Option<Prepare>>,
    store: StoreChoice,
    runtime: Option<Runtime>,
    model: Vec<ActorModel>,
    stop: StopSignal,
    pub(crate) output: Output,
}

impl Session {
    pub(crate) fn new(
        prepare: Prepare,
        store: StoreChoice,
        model: Vec<ActorModel>,
        output: Output,
        stop: StopSignal,
    ) -> Self {
        Self { prepare: Some(prepare).into(), store, runtime: None, model, stop, output }
    }

    /// The runtime. The first call opens the store, so check the arguments before it.
    pub async fn runtime(&mut self) -> Result<Runtime, Failure> {
        if let Some(runtime) = &self.runtime {
            return Ok(runtime.clone());
        }
        let builder = self.builder()?;
        let runtime = match self.store_url() {
            Some(url) => self.stop.or(builder.connect(url)).await??,
            None => self.stop.or(builder.start()).await??,
        };
        Ok(self.runtime.insert(runtime).clone())
    }

    /// The runtime, for a subcommand that only reads. Scripts rely on it to create a missing store, as any other does,
    /// but that more often means a mistyped path, and so is pointed out.
    pub(crate) async fn runtime_for_reading(&mut self) -> Result<Runtime, Failure> {
        let missing = self.store_url().and_then(file_to_be_created);
        let runtime = self.runtime().await?;
        if let Some(path) = missing {
            let path = path.display().to_string();
            tracing::warn!(
                "there was no store at `{}`, so an empty one was made; if the path is mistyped, delete that file",
                text::printable(&path)
            );
        }
        Ok(runtime)
    }

    /// The store, in place of a runtime.
    pub(crate) fn storage(&mut self) -> Result<Storage, Failure> {
        let builder = self.builder()?;
        Ok(match self.store_url() {
            Some(url) => builder.storage_at(url),
            None => builder.storage(),
        })
    }

    fn builder(&mut self) -> Result<Builder, Failure> {
        if let StoreChoice::Missing = self.store {
            return Err(Failure::usage(
                "no store is named; pass `--store sqlite://PATH` or `--store memory:`, or set `ENSUE_STORE`",
            ));
        }
        let prepare = self.prepare.get_mut().ok().and_then(Option::take);
        prepare.ok_or_else(|| Failure::new("unavailable", "the store could not be opened"))?(self.store_url())
    }

    /// The store's URL, which may hold a password. `None` when there is none, or the builder has its adapters.
    pub fn store_url(&self) -> Option<&str> {
        if let StoreChoice::Url(url) = &self.store { Some(url) } else { None }
    }

    /// The actor types, in order of name. This opens no store.
    pub fn model(&self) -> &[ActorModel] {
        &self.model
    }

    /// Tells of Ctrl-C and SIGTERM.
    pub fn stop(&self) -> &StopSignal {
        &self.stop
    }

    /// Prints one line: `json` under `--json`, otherwise `readable`, with its control characters escaped.
    pub fn print(&self, json: &impl Serialize, readable: impl Display) -> Result<(), Failure> {
        self.print_lines(json, [readable])
    }

    /// [`Session::print`], where a person gets several lines.
    pub fn print_lines(&self, json: &impl Serialize, lines: impl IntoIterator<Item: Display>) -> Result<(), Failure> {
        let shown = lines.into_iter().map(|line| format!("{}\n", text::printable(&line.to_string())));
        self.output.show(json, |_| shown.collect())
    }

    pub(crate) async fn settle(&self) {
        let Some(runtime) = &self.runtime else { return };
        if let Ok(Err(error)) = self.stop.or(settle::reactions(runtime)).await {
            tracing::warn!("{}; the next run carries on from there", text::printable(&error.to_string()));
        }
    }

    pub(crate) async fn shut_down(self) {
        if let Some(runtime) = self.runtime {
            runtime.shutdown().await;
        }
    }
}
