//! `wavevol measure`.

mod present;

use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use clap::{Args, ValueHint};

use super::series::{Input, SeriesOptions};
use crate::error::Usage;
use crate::market::Span;
use crate::study::measures::Measures;
use present::Outcome;

const USUAL_SAMPLING: Span = Span::MINUTE.times(5);
const MAX_SAMPLING: Span = Span::HOUR;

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
    fn sampling(&self, bar: Span) -> Result<Span, Usage> {
        let usual = bar.times(USUAL_SAMPLING.count(bar).max(1));
        match self.sampling.unwrap_or(usual) {
            own if own >= bar && own <= MAX_SAMPLING && own.is_multiple_of(bar) => Ok(own),
            own => Err(Usage(format!(
                "--sampling {own} must be a multiple of the bar, which is {bar}, and at most {MAX_SAMPLING}"
            ))),
        }
    }

    pub(super) fn run(self) -> anyhow::Result<()> {
        self.output.iter().try_for_each(|path| self.series.ensure_not_input(path))?;
        let name = self.series.name();
        let Input::Prices(prices) = self.series.open()? else {
            bail!("{name} holds returns, and a day's measures need ticks or intraday bars");
        };
        let settings = prices.settings(Some(Span::SECOND))?;
        let bar = settings.common.bar;
        ensure!(
            bar <= MAX_SAMPLING,
            "the bars are of {bar}, and a day's measures need ticks or bars of at most {MAX_SAMPLING}"
        );
        let sampling = self.sampling(bar)?;
        let empty = Measures::new(&settings.common, sampling, prices.period);
        let all = prices.read(&settings, empty)?.finish()?;
        let (symbol, mut by_model) = self.series.choose(all, |own| &own.0)?;
        let mut measures = by_model.swap_remove(0);
        let days = measures.finish();
        ensure!(!days.is_empty(), "{name} has no price between --from and --to");
        let (scales, intervals) = (measures.scales(), measures.signature_intervals());
        let outcome = Outcome { symbol, bar, sampling, scales, intervals, days };
        if let Some(path) = &self.output {
            outcome.write(path).with_context(|| format!("cannot write {}", path.display()))?;
        }
        self.series
            .present(&outcome.title(), &outcome.json(), &outcome.tables(), || outcome.plots())
    }
}
