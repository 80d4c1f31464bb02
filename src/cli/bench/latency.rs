//! `wavevol bench latency`.

use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, anyhow};
use clap::Args;
use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use serde_json::{Map, Value, json};

use super::common::Common;
use crate::cli::options::{count, duration};
use crate::cli::output;
use crate::metrics::Stage;
use crate::pipeline::{DEFAULT_MAX_SYMBOLS, Waiting};
use crate::report::{Axis, Mark, Page, Plot, Table, thousands};
use crate::study::bench::latency::{self, Delays, Design};

const PERCENTILES: [(&str, f64); 4] = [("p50", 0.5), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

#[derive(Args)]
pub(in crate::cli) struct Latency {
    /// What is timed
    #[arg(long, default_value = "inproc")]
    path: latency::Path,
    /// Ticks a second
    #[arg(long, default_value_t = 100_000, value_parser = count(10, 20_000_000))]
    rate: usize,
    /// How many warm symbols share them
    #[arg(long, default_value_t = 1000, value_name = "COUNT", value_parser = count(1, DEFAULT_MAX_SYMBOLS as u64))]
    symbols: usize,
    /// Keep the threads spinning between ticks, the floor's too
    #[arg(long)]
    busy_poll: bool,
    /// Pause the sender once for this long, to see it in the tail
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    stall: Option<Duration>,
    /// Write HdrHistogram's interval log, in nanoseconds; all but the path's intervals are tagged
    #[arg(long, value_name = "FILE")]
    hlog: Option<PathBuf>,
    /// Write a page with the percentile plot
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

/// Its key in JSON, its name for people, and its samples.
type Line<'a> = (&'static str, &'static str, &'a Delays);

fn as_json(histogram: &Histogram<u64>) -> Value {
    let percentile = |(key, q): (&str, f64)| {
        (key.into(), json!((!histogram.is_empty()).then(|| histogram.value_at_quantile(q))))
    };
    PERCENTILES
        .map(percentile)
        .into_iter()
        .chain([("count".into(), json!(histogram.len()))])
        .collect::<Map<_, _>>()
        .into()
}

fn write_log(path: &Path, started_at: Duration, lines: &[Line]) -> anyhow::Result<()> {
    let mut text = Vec::new();
    let mut serializer = V2DeflateSerializer::new();
    let mut builder = IntervalLogWriterBuilder::new();
    builder
        .with_start_time(UNIX_EPOCH + started_at)
        .with_base_time(UNIX_EPOCH + started_at)
        .with_max_value_divisor(1e6);
    let mut log = builder.begin_log_with(&mut text, &mut serializer)?;
    for second in 0..lines[0].2.0.len() {
        for (key, _, delays) in lines {
            let start = Duration::from_secs(second as u64);
            let tag = Tag::new(key).filter(|_| *key != "path");
            log.write_histogram(&delays.0[second], start, Duration::from_secs(1), tag)
                .map_err(|error| anyhow!("{error:?}"))?;
        }
    }
    std::fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}

fn plot(lines: &[Line]) -> Plot {
    let mut plot = Plot::new(
        "Latency by percentile",
        (Axis::Log, "one sample in so many is slower"),
        (Axis::Log, "microseconds"),
    );
    for (_, name, delays) in lines {
        let whole = delays.whole();
        let rarities = std::iter::successors(Some(1.0), |rarity| Some(rarity * 1.1))
            .take_while(|&rarity| rarity <= whole.len() as f64);
        plot.add(
            *name,
            Mark::Line,
            rarities.map(|rarity| {
                (rarity, whole.value_at_quantile(1.0 - 1.0 / rarity).max(1) as f64 / 1e3)
            }),
        );
    }
    plot
}

impl Latency {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let Self { path, symbols, stall, common: Common { bar, seconds, seed, json }, .. } = self;
        let rate = self.rate as u64;
        let waiting = if self.busy_poll { Waiting::Poll } else { Waiting::Spin };
        let measured = latency::run(&Design {
            path,
            rate,
            symbols,
            bar,
            length: Duration::from_secs_f64(seconds),
            waiting,
            stall,
            seed,
        })?;
        let timed = &measured.timed;
        let stages = &measured.summary.latencies;
        let lines: [Line; 4] = [
            ("path", "tick to jump flag", &timed.flags),
            ("floor", "the floor", &measured.floor),
            ("forecast", "bar's end to forecast", &timed.forecasts),
            ("closing", "next tick to forecast", &timed.closings),
        ];
        let mut report = json!({"rate": rate, "symbols": symbols, "seconds": seconds, "late_refits": measured.summary.late_refits});
        let title = format!(
            "{} ticks a second in {} symbols, with bars of {bar}",
            thousands(rate),
            thousands(symbols as u64)
        );
        let mut table = Table::new(&title, output::LATENCY_COLUMNS);
        for (key, name, delays) in lines {
            let whole = delays.whole();
            report[key] = as_json(&whole);
            table.row(name, output::latency_cells(&whole));
        }
        report["stages"] =
            Stage::ALL.map(|stage| (stage.name(), as_json(stages.of(stage)))).into_iter().collect();
        let note = "Each is timed from when its tick was due. A bar is closed by its symbol's next tick, or 250 ms after its end.";
        let tables = [table.note(note), output::stage_table(stages)];
        output::print_report(json, &report, &tables)?;
        self.hlog.iter().try_for_each(|path| write_log(path, measured.started_at(), &lines))?;
        let Some(path) = &self.report else { return Ok(()) };
        let mut page = Page::new("Latency", &title);
        page.plot(&plot(&lines))?;
        tables.iter().for_each(|table| page.table(table));
        page.save(path)
    }
}
