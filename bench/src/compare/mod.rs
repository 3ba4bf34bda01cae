//! Ensue beside its peers. Each round runs every contender once, so that a slow spell of the machine falls on all.

mod tables;
mod trials;
mod workloads;

use anyhow::{Result, ensure};
use clap::ValueEnum;

use self::trials::Trial;
pub use self::workloads::{IN_FLIGHT, Workload};
use crate::banks::Contender;
use crate::load::Load;
use crate::options::Options;
use crate::places::{Place, Places, Store};
use crate::report::{Report, figure, median};

/// After the first round, a peer's setting goes on only if it reached this share of the best one's speed.
const WITHIN_REACH: f64 = 0.75;

/// One workload on one store.
struct Race {
    workload: Workload,
    store: Store,
    load: Load,
    entries: Vec<Entry>,
}

struct Entry {
    contender: Contender,
    figures: Vec<f64>,
    /// Why its figures do not count.
    fault: Option<String>,
    retired: bool,
    /// A cold load only reads, so its rounds share one history.
    history: Option<Place>,
}

pub async fn run(options: &Options, places: &Places, report: &Report) -> Result<()> {
    let mut races = races(options);
    ensure!(!races.is_empty(), "no workload, store and contender match the filters together");
    for round in 0..options.rounds {
        for race in &mut races {
            race.run_round(round, places).await;
            if round == 0 && !options.all_variants {
                race.retire_the_slow();
            }
        }
    }
    tables::print(&races, options, report)?;
    let mut entries = races.iter().flat_map(|race| &race.entries);
    ensure!(entries.all(|entry| entry.contender.is_peer() || entry.fault.is_none()), "a run failed or was wrong");
    Ok(())
}

fn races(options: &Options) -> Vec<Race> {
    let mut races = Vec::new();
    for &workload in Workload::value_variants().iter().filter(|&&workload| options.has_workload(workload)) {
        for &store in Store::value_variants().iter().filter(|&&store| options.has_store(store)) {
            let load = workload.load(store, options);
            let chosen = workload.contenders(store, load).into_iter().filter(|it| options.has_contender(&it.name()));
            let entry =
                |contender| Entry { contender, figures: Vec::new(), fault: None, retired: false, history: None };
            let entries: Vec<_> = chosen.map(entry).collect();
            if workload.runs_on(store) && !entries.is_empty() {
                races.push(Race { workload, store, load, entries });
            }
        }
    }
    races
}

impl Race {
    async fn run_round(&mut self, round: u32, places: &Places) {
        let (title, unit) = (self.title(), self.workload.unit());
        let (workload, store, load) = (self.workload, self.store, Load { seed: round, ..self.load });
        let mut entries: Vec<_> = self.entries.iter_mut().filter(|it| !it.retired && it.fault.is_none()).collect();
        fastrand::Rng::with_seed(round.into()).shuffle(&mut entries);
        for entry in entries {
            let outcome = match entry.measure(workload, store, load, places).await {
                Ok(trial) => {
                    entry.figures.push(trial.figure);
                    entry.fault = (!trial.right).then(|| "wrong balances".to_owned());
                    format!("{} {unit}", figure(trial.figure))
                }
                Err(error) => {
                    entry.fault = Some(format!("failed: {error:#}").replace(['\n', '|'], " "));
                    String::new()
                }
            };
            let (name, fault) = (entry.contender.name(), entry.fault.as_deref().unwrap_or_default());
            eprintln!("round {}: {title}: {name}: {outcome} {fault}", round + 1);
        }
    }

    fn retire_the_slow(&mut self) {
        let Some(best) = self.best_peer().map(|best| best.speed(self.workload)) else { return };
        for entry in self.entries.iter_mut().filter(|entry| entry.contender.is_peer()) {
            entry.retired = entry.speed(self.workload) < best * WITHIN_REACH;
        }
    }

    fn title(&self) -> String {
        format!("{}, {}", self.workload.title(self.load), self.store.name())
    }

    fn best_peer(&self) -> Option<&Entry> {
        let right = self.entries.iter().filter(|entry| entry.contender.is_peer() && entry.fault.is_none());
        right.max_by(|a, b| a.speed(self.workload).total_cmp(&b.speed(self.workload)))
    }

    fn ensue(&self) -> Option<&Entry> {
        self.entries.iter().find(|entry| matches!(entry.contender, Contender::Ensue(_)))
    }
}

impl Entry {
    async fn measure(&mut self, workload: Workload, store: Store, load: Load, places: &Places) -> Result<Trial> {
        if workload != Workload::Cold {
            let place = places.empty(store).await?;
            let trial = trials::commands(workload, self.contender, &place, load).await?;
            places.discard(place).await?;
            return Ok(trial);
        }
        let history = match self.history.take() {
            Some(history) => history,
            None => {
                let place = places.empty(store).await?;
                trials::write_history(self.contender, &place, load.commands).await?;
                place
            }
        };
        trials::cold_load(self.contender, self.history.insert(history), load.commands).await
    }

    /// More is better.
    fn speed(&self, workload: Workload) -> f64 {
        let figure = median(&self.figures);
        if workload == Workload::Latency { figure.recip() } else { figure }
    }
}
