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
use crate::engine::DEFAULT_MAX_SYMBOLS;
use crate::market::thousands;
use crate::metrics::Stage;

use crate::report::{Axis, Mark, Page, Plot, Table, figure};
use crate::study::bench::design::{self, Design, Setup};
use crate::study::bench::latency::{self, Measured};
use crate::study::bench::timing::Delays;

const PERCENTILES: [(&str, f64); 4] = [("p50", 0.5), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)];

#[derive(Args)]
pub(in crate::cli) struct Latency {
    /// What the inline and threaded rows time; the deployed row is always socket to socket
    #[arg(long, default_value = "inproc")]
    path: design::Path,
    /// The rows to measure [default: inline,threaded,deployed]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    setup: Option<Vec<Setup>>,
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
    /// Write the first row as HdrHistogram's interval log, in nanoseconds; all but the path's intervals are tagged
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

fn plot(label: &str, lines: &[Line]) -> Plot {
    let mut plot = Plot::new(
        format!("Latency by percentile: {label}"),
        (Axis::Log, "one sample in so many is slower"),
        (Axis::Log, "microseconds"),
    );
    for (_, name, delays) in lines.iter().filter(|line| line.0 != "rare_floor") {
        let whole = delays.whole();
        let rarities = std::iter::successors(Some(1.0), |rarity| Some(rarity * 1.1))
            .take_while(|&rarity| rarity <= whole.len() as f64);
        plot.add(
            name.trim(),
            Mark::Line,
            rarities.map(|rarity| {
                (rarity, whole.value_at_quantile(1.0 - 1.0 / rarity).max(1) as f64 / 1e3)
            }),
        );
    }
    plot
}

fn lines_of(Measured { timed, floor, .. }: &Measured) -> [Line<'_>; 7] {
    [
        ("path", "tick to jump flag", &timed.flags),
        ("floor", "  its floor", &floor.flags),
        ("rare", "tick to a rare flag", &timed.rare_flags),
        ("rare_floor", "  its floor", &floor.rare_flags),
        ("confirmation", "tick to confirmation", &timed.confirmations),
        ("forecast", "bar's end to forecast", &timed.forecasts),
        ("closing", "next tick to forecast", &timed.closings),
    ]
}

fn label(design: &Design) -> String {
    let path = if design.has_sockets() { "socket to socket" } else { "in process" };
    format!("{}, {path}", design.setup.name())
}

fn row_as_json(measured: &Measured) -> Value {
    let Measured { design, summary, .. } = measured;
    let stages = Stage::ALL.map(|stage| (stage.name(), as_json(summary.latencies.of(stage))));
    let mut row = json!({
        "setup": design.setup.name(),
        "sockets": design.has_sockets(),
        "late_refits": summary.late_refits,
        "stages": Value::from_iter(stages),
    });
    lines_of(measured).into_iter().for_each(|(key, _, delays)| row[key] = as_json(&delays.whole()));
    row
}

fn tables(title: &str, rows: &[Measured]) -> Vec<Table> {
    let header = ["", "p50", "floor", "ratio", "p99", "floor", "ratio", "p99.9", "floor", "ratio"];
    let mut overview = Table::new(format!("Tick to jump flag, in microseconds: {title}"), header);
    let mut details = Vec::new();
    for measured in rows {
        let (own, floor) = (measured.timed.flags.whole(), measured.floor.flags.whole());
        let cells = |q| {
            let [own, floor] = [&own, &floor].map(|whole| whole.value_at_quantile(q) as f64 / 1e3);
            [own, floor, own / floor.max(1e-3)].map(|value| figure(value, 1))
        };
        overview.row(label(&measured.design), [0.5, 0.99, 0.999].into_iter().flat_map(cells));
        let mut table = Table::new(label(&measured.design), output::LATENCY_COLUMNS);
        for (_, name, delays) in lines_of(measured) {
            table.row(name, output::latency_cells(&delays.whole()));
        }
        details.push(table);
    }
    let note = "Each is timed from when its tick was due. A floor does no work, and crosses as many threads.\n\
                A bar is closed by its symbol's next tick, or 250 ms after its end.";
    details.extend([output::stage_table(&rows[0].summary.latencies), overview.note(note)]);
    details
}

impl Latency {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let Self { path, symbols, busy_poll, stall, .. } = self;
        let Common { bar, seconds, seed, json } = self.common;
        let rate = self.rate as u64;
        let length = Duration::from_secs_f64(seconds);
        // A run that polls is never inline.
        let default = &[Setup::Inline, Setup::Threaded, Setup::Deployed][usize::from(busy_poll)..];
        let setups = self.setup.as_deref().unwrap_or(default);
        let design =
            |&setup| Design { path, setup, rate, symbols, bar, length, busy_poll, stall, seed };
        let progress = output::progress_bar(Some(setups.len() as u64), "{wide_bar} {pos}/{len}");
        let rows = progress.wrap_iter(setups.iter()).map(design).map(latency::run);
        let rows = rows.collect::<anyhow::Result<Vec<_>>>()?;
        let title = format!(
            "{} ticks a second in {} symbols, with bars of {bar}",
            thousands(rate),
            thousands(symbols as u64)
        );
        // The first row is also at the top level.
        let mut report = row_as_json(&rows[0]);
        report["rate"] = rate.into();
        report["symbols"] = symbols.into();
        report["seconds"] = seconds.into();
        report["rows"] = rows.iter().map(row_as_json).collect();
        let tables = tables(&title, &rows);
        output::print_report(json, &report, &tables)?;
        let started_at = rows[0].timed.started_at();
        self.hlog.iter().try_for_each(|path| write_log(path, started_at, &lines_of(&rows[0])))?;
        let Some(path) = &self.report else { return Ok(()) };
        let mut page = Page::new("Latency", &title);
        rows.iter().try_for_each(|row| page.plot(&plot(&label(&row.design), &lines_of(row))))?;
        tables.iter().for_each(|table| page.table(table));
        page.save(path)
    }
}
