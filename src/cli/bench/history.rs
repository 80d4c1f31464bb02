//! `wavevol bench history`.

use clap::Args;
use serde_json::json;

use super::common::bar;
use crate::cli::options::count;
use crate::cli::output;
use crate::engine::DEFAULT_MAX_SYMBOLS;
use crate::market::{Span, thousands};
use crate::report::{Table, figure};
use crate::study::bench::history;

#[derive(Args)]
pub(in crate::cli) struct History {
    /// The numbers of symbols whose one-second bars are stored
    #[arg(long, default_value = "100,1000,10000", value_name = "LIST", value_delimiter = ',', value_parser = count(1, DEFAULT_MAX_SYMBOLS as u64))]
    symbols: Vec<usize>,
    /// The minutes of the market that each stores
    #[arg(long, default_value_t = 10, value_name = "COUNT", value_parser = count(1, 1440))]
    minutes: usize,
    /// The symbols that are stored for a month, before one's charts are asked for
    #[arg(long, default_value_t = 20, value_name = "COUNT", value_parser = count(1, 1000))]
    month_symbols: usize,
    /// The bar length of that month
    #[arg(long, default_value = "1m", value_name = "DURATION", value_parser = bar)]
    month_bar: Span,
    /// The seed of the prices
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print one JSON object instead of tables
    #[arg(long)]
    json: bool,
}

impl History {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let progress =
            output::progress_bar(Some(self.symbols.len() as u64 + 1), "{wide_bar} {pos}/{len}");
        let length = Span::MINUTE.times(self.minutes as i64);
        let write = |&symbols| {
            history::write(symbols, Span::SECOND, length, self.seed).inspect(|_| progress.inc(1))
        };
        let runs = self.symbols.iter().map(write).collect::<anyhow::Result<Vec<_>>>()?;
        let month = history::read(self.month_symbols, self.month_bar, self.seed)?;
        progress.finish_and_clear();

        let header =
            ["symbols", "% of the time", "forecasts", "stored", "flags", "stored", "MB an hour"];
        let mut writing = Table::new("Storing one-second bars", header);
        for run in &runs {
            let counts =
                [run.forecasts, run.stored_forecasts, run.flags, run.stored_flags].map(thousands);
            let size = thousands((run.bytes_per_hour / 1e6) as u64);
            let cells =
                [figure(100.0 * run.share_of_time, 1)].into_iter().chain(counts).chain([size]);
            writing.row(thousands(run.symbols as u64), cells);
        }
        let header =
            ["symbols", "MB", "its forecasts", "points", "charts, ms", "reading all, ms", "ratio"];
        let mut reading =
            Table::new(format!("One symbol's month of {} bars", self.month_bar), header);
        let counts =
            [month.bytes / 1_000_000, month.stored_forecasts, month.points as u64].map(thousands);
        let times =
            [month.chart_seconds, month.scan_seconds].map(|seconds| figure(1e3 * seconds, 0));
        let ratio = figure(month.chart_seconds / month.scan_seconds, 2);
        reading.row(
            thousands(self.month_symbols as u64),
            counts.into_iter().chain(times).chain([ratio]),
        );
        let tables = [
            writing.note("The history keeps up while it takes less than all of the time."),
            reading,
        ];
        output::print_report(self.json, &json!({"runs": runs, "month": month}), &tables)
    }
}
