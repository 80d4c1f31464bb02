//! What commands write: reports to standard output; logs, progress and summaries to standard error.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use tracing::{Level, Subscriber};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, format};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use super::options::OutputOptions;
use crate::feed::{Batches, Files};
use crate::market::{EventKind, counted, thousands};
use crate::metrics::{Latencies, Stage};
use crate::report::Table;
use crate::runtime::Summary;
use crate::source::log_rejections;

/// Log lines go through this, so that they do not tear a progress bar.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

struct LogLine;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for LogLine
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: format::Writer<'_>,
        event: &tracing::Event<'_>,
    ) -> fmt::Result {
        match *event.metadata().level() {
            Level::ERROR => write!(out, "error: ")?,
            Level::WARN => write!(out, "warning: ")?,
            _ => {}
        }
        context.format_fields(out.by_ref(), event)?;
        writeln!(out)
    }
}

struct LogWriter(fn(&[u8]));

pub(super) fn to_stderr(line: &[u8]) {
    // A monitor does not stop because nobody reads its log.
    if !crate::log::enqueue(line) {
        let _ = BARS.suspend(|| io::stderr().write_all(line));
    }
}

impl Write for LogWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.0(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn start_logging(take: fn(&[u8])) {
    // Libraries' own logs can hold addresses with secrets in them.
    let ours = tracing_subscriber::filter::filter_fn(|line| line.target().starts_with("wavevol"));
    tracing_subscriber::fmt()
        .event_format(LogLine)
        .with_writer(move || LogWriter(take))
        .finish()
        .with(ours)
        .try_init()
        .ok();
}

/// A bar that shows only on a terminal, and clears itself when dropped.
pub(super) fn progress_bar(length: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = length.map_or_else(ProgressBar::no_length, ProgressBar::new);
    BARS.add(bar.with_style(style).with_finish(ProgressFinish::AndClear))
}

/// The files' batches, with a bar that follows the reading.
pub(super) fn with_progress(files: Files, into_batches: fn(Files) -> Batches) -> Batches {
    let template = match files.total_bytes {
        Some(_) => "{wide_bar} {bytes}/{total_bytes}  {eta} left",
        None => "{spinner} {bytes}",
    };
    let bar = progress_bar(files.total_bytes, template);
    let progress = files.progress.clone();
    Box::new(into_batches(files).inspect(move |_| bar.set_position(progress.bytes())))
}

/// Prints a report: one JSON object, or its parts for people.
pub(super) fn print_report(
    as_json: bool,
    json: &impl Serialize,
    parts: &[impl Display],
) -> anyhow::Result<()> {
    let text = match as_json {
        true => serde_json::to_string(json)? + "\n",
        false => parts.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"),
    };
    Ok(super::streams::stdout().write_all(text.as_bytes())?)
}

pub(super) fn log_summary(summary: &Summary, began: Instant, options: &OutputOptions) {
    let counters = &summary.counters;
    let seconds = began.elapsed().as_secs_f64();
    let mut published: Vec<_> = (EventKind::ALL
        .iter()
        .filter(|&kind| options.events().contains(kind) && counters.published(*kind) > 0))
    .map(|&kind| format!("{} {}", thousands(counters.published(kind)), kind.name()))
    .collect();
    if counters.published(EventKind::Jump) > 0 {
        published.push(counted(counters.confirmed_jumps, "confirmed jump"));
    }
    let events = if published.is_empty() { "none".into() } else { published.join(", ") };
    let rows = counted(summary.rows, "row");
    let symbols = counted(summary.symbols as u64, "symbol");
    tracing::info!("read {rows} of {symbols} in {seconds:.2} s; events: {events}");
    if summary.skipped > 0 {
        tracing::info!(
            "skipped {} that the checkpoint already holds",
            counted(summary.skipped, "row")
        );
    }
    log_rejections(&counters.rejected);
    if summary.late_refits > 0 {
        tracing::warn!(
            "{} took effect late; more --workers would help",
            counted(summary.late_refits, "refit")
        );
    }
    if options.timings == Some(true) {
        tracing::info!("{}", stage_table(&summary.latencies).to_string().trim_end());
    }
}

pub(super) const LATENCY_COLUMNS: [&str; 6] = ["", "count", "p50", "p99", "p99.9", "max"];

pub(super) fn latency_cells(nanos: &Histogram<u64>) -> impl Iterator<Item = String> {
    let at = |q| match nanos.is_empty() {
        true => "-".into(),
        false => format!("{:.1?}", Duration::from_nanos(nanos.value_at_quantile(q))),
    };
    [thousands(nanos.len())].into_iter().chain([0.5, 0.99, 0.999, 1.0].map(at))
}

pub(super) fn stage_table(latencies: &Latencies) -> Table {
    let mut table = Table::new("Latency of a batch, a refit or a flush of events", LATENCY_COLUMNS);
    Stage::ALL
        .into_iter()
        .for_each(|stage| table.row(stage.name(), latency_cells(latencies.of(stage))));
    table
}
