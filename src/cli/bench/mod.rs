//! `wavevol bench`.

mod common;
mod history;
mod latency;
mod portfolios;

use std::time::Duration;

use clap::{Args, Subcommand};
use serde_json::json;

use super::options::count;
use super::output;
use crate::market::thousands;

use crate::engine::DEFAULT_MAX_SYMBOLS;
use crate::report::{Table, figure};
use crate::study::bench::{decoding, throughput};
use common::Common;

#[derive(Subcommand)]
pub(super) enum Bench {
    /// Time flags and forecasts under a fixed load, beside the least that this machine allows
    #[command(after_help = "Example:\n  wavevol bench latency --path tcp --report latency.html")]
    Latency(latency::Latency),
    /// Find the highest rate sustained, and the memory, as symbols grow
    #[command(after_help = "Example:\n  wavevol bench throughput --symbols 10,10000")]
    Throughput(Throughput),
    /// Time a portfolio and its members' monitors as it grows
    #[command(after_help = "Example:\n  wavevol bench portfolios --members 500,5000")]
    Portfolios(portfolios::Portfolios),
    /// Time the history's writes as symbols grow, and the charts of a month
    #[command(after_help = "Example:\n  wavevol bench history --symbols 1000,10000")]
    History(history::History),
    /// Time each venue's decoder beside a general JSON parser
    #[command(after_help = "Example:\n  wavevol bench decode")]
    Decode {
        /// Print one JSON object instead of a table
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
pub(super) struct Throughput {
    /// The numbers of symbols to try; each takes about half a megabyte
    #[arg(long, default_value = "10,100,1000,10000", value_name = "LIST", value_delimiter = ',', value_parser = count(1, DEFAULT_MAX_SYMBOLS as u64))]
    symbols: Vec<usize>,
    /// Monitor threads
    #[arg(long, default_value_t = 1, value_name = "COUNT", value_parser = count(1, 256))]
    workers: usize,
    #[command(flatten)]
    common: Common,
}

impl Throughput {
    fn run(mut self) -> anyhow::Result<()> {
        let Common { bar, seconds, seed, json } = self.common;
        // Memory that a larger run has freed would hide what a smaller one takes.
        self.symbols.sort();
        let progress =
            output::progress_bar(Some(self.symbols.len() as u64), "{wide_bar} {pos}/{len}");
        let run = |&symbols| {
            throughput::run(symbols, bar, Duration::from_secs_f64(seconds), self.workers, seed)
        };
        let runs =
            progress.wrap_iter(self.symbols.iter()).map(run).collect::<anyhow::Result<Vec<_>>>()?;
        let header = [
            "symbols",
            "ticks a second",
            "ns a tick",
            "forecasts",
            "longest delay, s",
            "late refits",
            "KiB a symbol",
        ];
        let mut table = Table::new(format!("The highest rate with bars of {bar}"), header);
        for run in &runs {
            table.row(
                thousands(run.symbols as u64),
                [
                    thousands(run.ticks_per_second as u64),
                    figure(run.nanos_per_tick, 1),
                    thousands(run.forecasts),
                    figure(run.longest_delay_seconds, 3),
                    thousands(run.late_refits),
                    figure(run.bytes_per_symbol.map(|bytes| bytes as f64 / 1024.0), 0),
                ],
            );
        }
        let note = "The monitor keeps up if the longest delay from a bar's end to its forecast is under a bar.\n\
                    The memory includes the pipeline's own, which shows when symbols are few.";
        output::print_report(
            json,
            &json!({"bar_seconds": bar.seconds(), "runs": runs}),
            &[table.note(note)],
        )
    }
}

impl Bench {
    pub(super) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Latency(command) => command.run(),
            Self::Throughput(command) => command.run(),
            Self::Portfolios(command) => command.run(),
            Self::History(command) => command.run(),
            Self::Decode { json } => {
                let venues = decoding::run()?;
                let mut table = Table::new(
                    "Nanoseconds to decode a frame with one trade",
                    ["", "ours", "serde_json::Value", "ratio"],
                );
                for each in &venues {
                    table.row(
                        each.venue,
                        [figure(each.ours, 0), figure(each.value, 0), figure(each.ratio, 2)],
                    );
                }
                output::print_report(json, &json!({"venues": venues}), &[table])
            }
        }
    }
}
