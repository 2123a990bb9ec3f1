//! What a benchmark hands back: a Markdown table of figures, and the correctness checks that failed.

use std::fmt::Write;
use std::time::Duration;

pub struct Report {
    /// An SVG of the same figures.
    pub chart: Option<String>,
    markdown: String,
    failures: Vec<String>,
    verdicts: Vec<bool>,
}

impl Report {
    pub fn new(columns: &[&str]) -> Self {
        let markdown = format!("| {} |\n|{}\n", columns.join(" | "), "---|".repeat(columns.len()));
        Self { chart: None, markdown, failures: Vec::new(), verdicts: Vec::new() }
    }

    pub fn row(&mut self, cells: &[&dyn std::fmt::Display]) {
        self.row_of(cells);
    }

    pub fn row_of(&mut self, cells: impl IntoIterator<Item = impl std::fmt::Display>) {
        for cell in cells {
            let _ = write!(self.markdown, "| {cell} ");
        }
        self.markdown.push_str("|\n");
    }

    /// A sentence below the last row.
    pub fn note(&mut self, text: &str) {
        let _ = write!(self.markdown, "\n{text}\n");
    }

    /// Fails the run unless `holds`. For correctness only: a missed target is just a figure.
    pub fn check(&mut self, holds: bool, failure: impl Into<String>) {
        if !holds {
            self.fail(failure);
        }
    }

    /// A row that is also a check, and counts in the closing line.
    pub fn judge(&mut self, what: &str, figure: impl std::fmt::Display, holds: bool) {
        self.row(&[&what, &figure, &if holds { "passed" } else { "**failed**" }]);
        self.check(holds, format!("{what}: {figure}"));
        self.verdicts.push(holds);
    }

    pub fn fail(&mut self, failure: impl Into<String>) {
        self.failures.push(failure.into());
    }

    pub fn markdown(&self) -> &str {
        &self.markdown
    }

    pub fn passed(&self) -> bool {
        self.failures.is_empty()
    }

    pub fn print(&self) {
        print!("{}", self.markdown);
        for failure in &self.failures {
            eprintln!("check failed: {failure}");
        }
        if !self.verdicts.is_empty() {
            let passed = self.verdicts.iter().filter(|holds| **holds).count();
            println!("\n{passed} passed, {} failed", self.verdicts.len() - passed);
        }
    }
}

/// A summary of one or more figures.
pub struct Spread {
    pub min: f64,
    pub median: f64,
    pub max: f64,
}

impl Spread {
    pub fn of(figures: impl IntoIterator<Item = f64>) -> Self {
        let mut sorted = Vec::from_iter(figures);
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        Self { min: sorted[0], median: sorted[last / 2].midpoint(sorted[last.div_ceil(2)]), max: sorted[last] }
    }
}

pub fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}

/// A whole number with its thousands set apart: 72,900.
pub fn thousands(figure: f64) -> String {
    let mut digits = format!("{:.0}", figure.abs());
    for place in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(place, ',');
    }
    if figure <= -0.5 { format!("-{digits}") } else { digits }
}

pub fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "**missed**" }
}

/// The figure that this share of the figures do not exceed.
pub fn percentile(figures: &mut [f64], share: f64) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[((figures.len() as f64 * share).ceil() as usize).clamp(1, figures.len()) - 1]
}
