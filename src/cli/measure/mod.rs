//! `wavevol measure`.

mod present;

use std::path::PathBuf;

use anyhow::Context;
use clap::{Args, ValueHint};

use super::options::ensure_not_input;
use super::series::SeriesOptions;
use crate::market::Span;
use crate::offline::{MeasureOptions, MeasureReport, measure};
use crate::source::Source;

#[derive(Args)]
pub(super) struct Measure {
    /// The returns of every measure but the kernel, which takes each bar; at most 1h [default: 5m, or a longer bar]
    #[arg(long, value_name = "DURATION")]
    sampling: Option<Span>,
    /// Write each day's measures, as CSV
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,
    #[command(flatten)]
    series: SeriesOptions,
}

impl Measure {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let report = self.compute(self.series.source(&[]))?;
        self.series.print(&report, || report.tables())
    }

    /// Also writes any page and any CSV file.
    pub(super) fn compute(&self, source: Source) -> anyhow::Result<MeasureReport> {
        ensure_not_input(self.output.as_deref(), &source)?;
        let (source, settings, from, to) = self.series.prepare(source)?;
        let sampling = self.sampling.map(Into::into);
        let report = measure(source, &MeasureOptions { sampling, settings, from, to })?;
        if let Some(path) = &self.output {
            report.write(path).with_context(|| format!("cannot write {}", path.display()))?;
        }
        self.series.write_page(|| (report.title(), report.tables(), report.plots()))?;
        Ok(report)
    }
}
