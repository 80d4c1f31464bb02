//! `wavevol study`.

use clap::{Args, Subcommand};

use super::options::{count, number};
use super::output;
use crate::report::{Table, thousands};
use crate::study::jumps;

#[derive(Subcommand)]
pub(super) enum Study {
    /// False alarms and power of the jump flags on the simulated market, beside Lee and Mykland's test
    Jumps(JumpsArgs),
}

#[derive(Args)]
pub(super) struct JumpsArgs {
    /// The number of symbols
    #[arg(long, default_value_t = 12, value_parser = count(1, 1000))]
    symbols: usize,
    /// The days counted for each, after two that are not
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=3650))]
    days: u32,
    /// The size of a jump, in standard deviations of a one-minute return
    #[arg(long, default_value_t = 10.0, value_parser = number(0.0, 100.0))]
    jump_size: f64,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
}

impl Study {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let Self::Jumps(JumpsArgs { symbols, days, jump_size, seed, json }) = self;
        let outcome = jumps::run(jumps::Design { symbols, days, jump_size, seed });
        let title = format!(
            "{} days without jumps, and as many with {} jumps of {jump_size} deviations",
            thousands(outcome.symbol_days),
            thousands(outcome.jumps as u64)
        );
        let mut table = Table::new(
            title,
            ["test", "false jumps a day", "flagged on the tick", "confirmed", "median delay"],
        );
        for (name, result) in [("wavevol", outcome.wavevol), ("Lee-Mykland", outcome.lee_mykland)] {
            let [on_tick, confirmed] = [result.flagged_on_tick, result.confirmed]
                .map(|share| format!("{:.1}%", 100.0 * share));
            let delay =
                result.median_delay_seconds.map_or("-".into(), |seconds| format!("{seconds:.1} s"));
            table.row(name, [format!("{:.3}", result.false_per_day), on_tick, confirmed, delay]);
        }
        output::print_report(json, &outcome, &[table])
    }
}
