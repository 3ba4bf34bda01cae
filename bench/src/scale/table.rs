//! One store's figures, with a column for each size.

use anyhow::Result;

use super::EVENTS_EACH;
use crate::places::Store;
use crate::report::{Report, Target, figure, grouped, median, spread};

#[derive(Clone, Copy)]
pub enum Aim {
    None,
    /// A bound on the figure at the largest size over that at the smallest.
    Ratio(Target),
    /// A ceiling for every figure.
    Megabytes(f64),
}

pub struct Table {
    store: Store,
    sizes: Vec<String>,
    rows: Vec<Row>,
}

struct Row {
    name: String,
    aim: Aim,
    /// By size, then by round.
    figures: Vec<Vec<f64>>,
}

impl Table {
    pub fn new(store: Store) -> Self {
        Self { store, sizes: Vec::new(), rows: Vec::new() }
    }

    pub fn begin(&mut self, size: u32) {
        self.sizes.push(format!("{} actors", grouped(size.into())));
        eprintln!("scale: {}: growing to {size} actors", self.store.name());
    }

    pub fn note(&mut self, name: &str, aim: Aim, value: f64) {
        eprintln!("scale: {}: {name}: {}", self.store.name(), figure(value));
        let place = self.rows.iter().position(|row| row.name == name).unwrap_or_else(|| {
            self.rows.push(Row { name: name.to_owned(), aim, figures: Vec::new() });
            self.rows.len() - 1
        });
        let figures = &mut self.rows[place].figures;
        figures.resize(self.sizes.len(), Vec::new());
        figures[self.sizes.len() - 1].push(value);
    }

    pub fn print(&self, report: &Report) -> Result<()> {
        let sizes = self.sizes.iter().map(String::as_str);
        let header: Vec<_> = ["Measure"].into_iter().chain(sizes).chain(["Ratio", "Target", "Result"]).collect();
        let title = format!("At scale on {}, with {EVENTS_EACH} events for each actor", self.store.name());
        report.table(&title, &header, &self.rows.iter().map(Row::cells).collect::<Vec<_>>())
    }
}

impl Row {
    fn cells(&self) -> Vec<String> {
        let ratio = match &self.figures[..] {
            [smallest, .., largest] => Some(median(largest) / median(smallest)),
            _ => None,
        };
        let mut cells = vec![self.name.clone()];
        cells.extend(self.figures.iter().map(|figures| spread(figures)));
        cells.push(ratio.map(|ratio| format!("{}×", figure(ratio))).unwrap_or_default());
        cells.extend(match self.aim {
            Aim::None => Default::default(),
            Aim::Ratio(target) => [target.describe("×"), ratio.map(|ratio| target.verdict(ratio)).unwrap_or_default()],
            Aim::Megabytes(ceiling) => {
                let (target, most) = (Target::AtMost(ceiling), self.figures.concat().into_iter().fold(0.0, f64::max));
                [target.describe(" MB"), target.verdict(most)]
            }
        });
        cells
    }
}
