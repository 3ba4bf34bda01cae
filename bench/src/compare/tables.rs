//! The comparison's tables.

use anyhow::Result;

use super::{Entry, Race, Workload};
use crate::banks::Contender;
use crate::options::Options;
use crate::report::{Report, figure, median, spread};

const NONE: &str = "–";

pub fn print(races: &[Race], options: &Options, report: &Report) -> Result<()> {
    report.paragraph(&format!(
        "Each figure is the median of up to {} rounds, with their range. Every contender starts from the same \
         histories and gets the same commands, until they run out or {} s have passed.",
        options.rounds,
        options.time_limit.as_secs_f64(),
    ))?;
    let header = ["Workload", "Unit", "Ensue", "Best peer", "Its settings", "Raw sqlx", "Ratio", "Target", "Result"];
    report.table("Beside the peers", &header, &races.iter().filter_map(against_peers).collect::<Vec<_>>())?;

    let others = races.iter().filter(|race| race.workload.target(race.store).is_none());
    let rows: Vec<_> = others.map(|race| against_plain(race, races)).collect();
    report.table("Ensue in other set-ups", &["Workload", "Commands/s", "Of its plain rate"], &rows)?;

    let mut rows = Vec::new();
    for race in races {
        for entry in race.entries.iter().filter(|entry| entry.contender.is_peer()) {
            let (unit, rounds) = (race.workload.unit().to_owned(), entry.figures.len().to_string());
            rows.push(vec![race.title(), settings(Some(entry)), cell(Some(entry)), unit, rounds]);
        }
    }
    report.table("Every setting of the peers", &["Workload", "Peer", "Figure", "Unit", "Rounds"], &rows)
}

fn against_peers(race: &Race) -> Option<Vec<String>> {
    let target = race.workload.target(race.store)?;
    let (ensue, peer) = (race.ensue(), race.best_peer());
    let ratio = ratio(ensue, peer);
    Some(vec![
        race.title(),
        race.workload.unit().to_owned(),
        cell(ensue),
        cell(peer),
        settings(peer),
        cell(race.entries.iter().find(|entry| entry.contender == Contender::Raw)),
        times(ratio),
        target.describe("×"),
        ratio.map_or(NONE.to_owned(), |ratio| target.verdict(ratio)),
    ])
}

fn against_plain(race: &Race, races: &[Race]) -> Vec<String> {
    let plain = races.iter().find(|other| other.workload == Workload::Spread && other.store == race.store);
    vec![race.title(), cell(race.ensue()), times(ratio(race.ensue(), plain.and_then(Race::ensue)))]
}

fn ratio(above: Option<&Entry>, below: Option<&Entry>) -> Option<f64> {
    let counted = |entry: &Entry| entry.fault.is_none().then(|| median(&entry.figures));
    Some(counted(above?)? / counted(below?)?)
}

fn times(ratio: Option<f64>) -> String {
    ratio.map_or(NONE.to_owned(), |ratio| format!("{}×", figure(ratio)))
}

fn settings(entry: Option<&Entry>) -> String {
    entry.map_or(NONE.to_owned(), |entry| format!("`{}`", entry.contender.name()))
}

fn cell(entry: Option<&Entry>) -> String {
    match entry {
        None => NONE.to_owned(),
        Some(Entry { fault: None, figures, .. }) => spread(figures),
        Some(Entry { fault: Some(fault), figures, .. }) if figures.is_empty() => format!("**{fault}**"),
        Some(Entry { fault: Some(fault), figures, .. }) => format!("{}, **{fault}**", spread(figures)),
    }
}
