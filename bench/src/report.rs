//! Markdown, and the figures in it.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;

use anyhow::Result;

pub struct Report(File);

impl Report {
    /// cqrs-es's memory store prints two lines for each command, so all other output goes to `/dev/null`.
    pub fn take_standard_output() -> Result<Self> {
        let output = std::io::stdout().as_fd().try_clone_to_owned()?;
        rustix::stdio::dup2_stdout(File::options().write(true).open("/dev/null")?)?;
        Ok(Self(output.into()))
    }

    pub fn paragraph(&self, text: &str) -> Result<()> {
        Ok(writeln!(&self.0, "{text}\n")?)
    }

    /// Prints nothing where there are no rows.
    pub fn table(&self, title: &str, header: &[&str], rows: &[Vec<String>]) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let body: String = rows.iter().map(|row| format!("\n| {} |", row.join(" | "))).collect();
        self.paragraph(&format!("### {title}\n\n| {} |\n|{}{body}", header.join(" | "), "---|".repeat(header.len())))
    }
}

/// A bound on a figure.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
}

impl Target {
    pub fn describe(self, unit: &str) -> String {
        match self {
            Self::AtLeast(bound) => format!("≥ {bound}{unit}"),
            Self::AtMost(bound) => format!("≤ {bound}{unit}"),
        }
    }

    pub fn verdict(self, figure: f64) -> String {
        let met = match self {
            Self::AtLeast(bound) => figure >= bound,
            Self::AtMost(bound) => figure <= bound,
        };
        if met { "met" } else { "**missed**" }.to_owned()
    }
}

pub fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    match sorted.len() {
        0 => f64::NAN,
        count => f64::midpoint(sorted[(count - 1) / 2], sorted[count / 2]),
    }
}

/// The median, and where there are several values their range.
pub fn spread(values: &[f64]) -> String {
    let middle = figure(median(values));
    let (least, most) = (values.iter().copied().reduce(f64::min), values.iter().copied().reduce(f64::max));
    match least.zip(most) {
        Some((least, most)) if values.len() > 1 => format!("{middle} ({}–{})", figure(least), figure(most)),
        _ => middle,
    }
}

/// Three significant digits.
pub fn figure(value: f64) -> String {
    if !value.is_normal() {
        return value.to_string();
    }
    let places = 2 - value.log10().floor() as i32;
    if places > 0 {
        return format!("{value:.*}", places as usize);
    }
    let step = 10_f64.powi(-places);
    grouped(((value / step).round() * step) as u64)
}

pub fn grouped(count: u64) -> String {
    if count < 1_000 { count.to_string() } else { format!("{},{:03}", grouped(count / 1_000), count % 1_000) }
}
