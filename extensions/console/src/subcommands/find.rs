//! `find`: the actors whose searchable fields meet some criteria.

use ensue::model::ActorModel;
use ensue::search::Finding;
use ensue::{Fetched, Runtime};
use serde::Serialize;
use serde_json::value::RawValue;

use crate::{Failure, Session, Status, Subcommand, help, pairs, readable};

/// Find actors by their searchable fields
#[derive(clap::Args)]
pub(super) struct Find {
    #[command(flatten)]
    search: Search,
    /// Conditions such as name=Ada 'total>=100' 'name~^A', or one JSON object
    criteria: Vec<String>,
}

// All of a search but its criteria. A doc comment here would replace the subcommand's in the help.
#[derive(Debug, clap::Args)]
pub(crate) struct Search {
    /// The actors' type
    pub(crate) actor: String,
    /// Sort by this searchable field instead of by id
    #[arg(long, value_name = "FIELD")]
    pub(crate) order_by: Option<String>,
    /// Sort greatest first
    #[arg(long, requires = "order_by")]
    pub(crate) descending: bool,
    /// Skip this many matches
    #[arg(long, value_name = "COUNT")]
    pub(crate) offset: Option<u64>,
    /// Show at most this many
    #[arg(long, value_name = "COUNT")]
    pub(crate) limit: Option<u64>,
    /// Show only how many match
    #[arg(long, conflicts_with = "states")]
    pub(crate) count: bool,
    /// Show their states too
    #[arg(long)]
    pub(crate) states: bool,
}

/// The reply to a search.
#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum Listing {
    Ids { ids: Vec<String> },
    States { ids: Vec<String>, states: Vec<Fetched<RawValue>> },
    Count { count: u64 },
}

impl Search {
    pub(crate) async fn find(&self, runtime: &Runtime, criteria: &str) -> ensue::Result<Listing> {
        let mut finding = runtime.find_json(&self.actor, criteria);
        finding = self.order_by.iter().fold(finding, |finding, path| finding.order_by_named(path, self.descending));
        finding = self.offset.into_iter().fold(finding, Finding::offset);
        finding = self.limit.into_iter().fold(finding, Finding::limit);
        Ok(if self.count {
            Listing::Count { count: finding.count().await? }
        } else if self.states {
            let states = finding.states().await?;
            Listing::States { ids: states.iter().map(|fetched| fetched.meta.actor_id().to_owned()).collect(), states }
        } else {
            Listing::Ids { ids: finding.await? }
        })
    }
}

impl Subcommand for Find {
    const NAME: &str = "find";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let actor = &self.search.actor;
        // The name may come with its namespace.
        let model = session.model().iter().find(|model| actor.rsplit('.').next() == Some(model.name));
        let criteria = pairs::criteria(&self.criteria, |path| {
            model?.searchable.iter().find(|field| field.path == path).map(|field| &field.value_type)
        })?;
        let runtime = session.runtime_for_reading().await?;
        let listing = session.stop().or(self.search.find(&runtime, &criteria)).await??;
        session.output.show(&listing, |reply| match &listing {
            Listing::Count { count } => format!("{count}\n"),
            Listing::Ids { ids } => ids.iter().map(|id| readable::phrase(id) + "\n").collect(),
            Listing::States { ids, .. } => {
                ids.iter().zip(reply["states"].items()).map(|(id, state)| readable::state(actor, id, state)).collect()
            }
        })?;
        if matches!(&listing, Listing::Ids { ids } | Listing::States { ids, .. } if ids.is_empty()) {
            session.output.remark("nothing matches");
        }
        Ok(Status::Success)
    }

    fn describe(command: clap::Command, model: &[ActorModel]) -> clap::Command {
        command.after_help(help::searchable(model))
    }
}
