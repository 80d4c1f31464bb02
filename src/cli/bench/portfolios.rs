//! `wavevol bench portfolios`.

use clap::Args;
use serde_json::json;

use crate::cli::options::count;
use crate::cli::output;
use crate::engine::DEFAULT_MAX_SYMBOLS;
use crate::market::{Span, thousands};
use crate::report::{Table, figure};
use crate::study::bench::portfolios;

#[derive(Args)]
pub(in crate::cli) struct Portfolios {
    /// The sizes of portfolio to try; a member takes about a quarter of a megabyte
    #[arg(long, default_value = "100,500,5000", value_name = "LIST", value_delimiter = ',', value_parser = count(1, DEFAULT_MAX_SYMBOLS as u64))]
    members: Vec<usize>,
    /// The minutes of the market that each plays
    #[arg(long, default_value_t = 120, value_name = "COUNT", value_parser = count(10, 10_000))]
    minutes: usize,
    /// The seed of the prices
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
}

impl Portfolios {
    pub(super) fn run(mut self) -> anyhow::Result<()> {
        // Memory that a larger run has freed would hide what a smaller one takes.
        self.members.sort_unstable();
        let progress =
            output::progress_bar(Some(self.members.len() as u64), "{wide_bar} {pos}/{len}");
        let run =
            |&members| portfolios::run(members, Span::MINUTE.times(self.minutes as i64), self.seed);
        let runs =
            progress.wrap_iter(self.members.iter()).map(run).collect::<anyhow::Result<Vec<_>>>()?;
        let header = [
            "members",
            "forecasts",
            "% of a core",
            "without the portfolio",
            "µs a member and minute",
            "stored KiB a member",
            "resident KiB a member",
        ];
        let mut table = Table::new("One portfolio on one-minute bars", header);
        for run in &runs {
            let each = |bytes: f64| bytes / 1024.0 / run.members as f64;
            let cells = [
                thousands(run.forecasts),
                figure(100.0 * run.share_of_core, 3),
                figure(100.0 * run.share_of_core_without, 3),
                figure(6e7 * run.share_of_core / run.members as f64, 1),
                figure(each(run.stored_bytes as f64), 0),
                figure(run.resident_bytes.map(|bytes| each(bytes as f64)), 0),
            ];
            table.row(thousands(run.members as u64), cells);
        }
        let note = "Each member has six ticks a minute. The time and the resident memory include its monitor,\n\
                    and the time also the encoding of the usual events.";
        output::print_report(self.json, &json!({"runs": runs}), &[table.note(note)])
    }
}
