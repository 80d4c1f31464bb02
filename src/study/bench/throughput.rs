//! The highest rate that a live pipeline sustains while its bars close in real time.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::design::LIVE;
use super::warm::{Walks, Warm};
use crate::engine::{Batch, ConnectionId, Record, SourcePosition};
use crate::market::{Event, EventKind, Observation, Span, Tick, Timestamp};
use crate::publish::Writer;
use crate::runtime::{Execution, Message, Pipeline, Sink};
use crate::service::{Input, Service};
use crate::wire::Encoding;

const BATCH: usize = 1024;

#[derive(Debug, Serialize)]
pub(crate) struct Sustained {
    pub(crate) symbols: usize,
    pub(crate) ticks_per_second: f64,
    /// With its share of bars, refits and the encoding of events.
    pub(crate) nanos_per_tick: f64,
    pub(crate) forecasts: u64,
    /// The longest time from a bar's end to its forecast.
    pub(crate) longest_delay_seconds: f64,
    pub(crate) late_refits: u64,
    /// The growth of resident memory, where the system tells it.
    pub(crate) bytes_per_symbol: Option<u64>,
}

pub(super) fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    line.split_whitespace().next()?.parse().ok().map(|kibibytes: u64| kibibytes << 10)
}

struct Watcher {
    writer: Writer<io::Sink>,
    began: Timestamp,
    longest_delay: Arc<AtomicU64>,
}

impl Sink for Watcher {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        // The first events close what the warm-up left open.
        if event.kind() == EventKind::Forecast && event.time > self.began {
            let delay = Timestamp::now().since(event.time).max(Span::ZERO);
            self.longest_delay.fetch_max(delay.count(Span::NANOSECOND) as u64, Relaxed);
        }
        self.writer.publish(event)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Ticks stamped with the wall clock, as fast as they are taken.
fn flood(
    mut walks: Walks,
    length: Duration,
    ended: impl Fn(Duration),
) -> impl Iterator<Item = Message> {
    let connection = ConnectionId::unique();
    let order = std::mem::take(&mut walks.order);
    let mut new_symbols = walks.symbols.clone();
    let mut began = None;
    let mut last = None;
    let count = order.len();
    let mut turns = order.into_iter().cycle();
    std::iter::from_fn(move || {
        let taken = began.get_or_insert_with(Instant::now).elapsed();
        let now = Timestamp::now();
        if taken >= length {
            ended(taken);
            return None;
        }
        let pause =
            now.since(last.replace(now).unwrap_or(now)).clamp(Span::ZERO, Span::MILLISECOND);
        let step = Walks::step_for(pause.seconds() * count as f64 / BATCH as f64);
        let record = |symbol| {
            Record::new(
                Observation::Tick(Tick::trade(now, walks.next_price(symbol, step), 1.0)),
                symbol,
                SourcePosition::default(),
            )
        };
        let mut records = Vec::with_capacity(BATCH);
        records.extend(turns.by_ref().take(BATCH).map(record));
        Some(Message::Batch(
            connection,
            Batch { new_symbols: std::mem::take(&mut new_symbols), records, ..Batch::default() },
        ))
    })
}

pub(crate) fn run(
    symbols: usize,
    bar: Span,
    length: Duration,
    workers: usize,
    seed: u64,
) -> anyhow::Result<Sustained> {
    let before = resident_bytes();
    let Warm { settings, walks, opening } = Warm::new(symbols, bar, seed)?;
    let (ended, end) = std::sync::mpsc::channel();
    let ticks = flood(walks, length, move |taken| _ = ended.send((taken, resident_bytes())));
    let writer = Writer::new(io::sink(), Encoding::JsonLines, EventKind::DEFAULT.into())?;
    let longest_delay = Arc::default();
    let pipeline = Pipeline {
        execution: Execution::choose(LIVE, workers, false),
        refit_workers: workers,
        finishes: false,
        ..Pipeline::new(settings, LIVE)
    };
    let input = Input::Stream(Box::pin(tokio_stream::iter(opening.into_iter().chain(ticks))));
    let sink = Box::new(Watcher {
        writer,
        began: Timestamp::now() + bar,
        longest_delay: Arc::clone(&longest_delay),
    });
    let summary =
        Service { sink: Some(sink), ..Service::new(pipeline, input) }.run(std::future::pending())?;
    let (taken, after) = end.recv()?;
    let ticks_per_second = summary.rows as f64 / taken.as_secs_f64();
    Ok(Sustained {
        symbols,
        ticks_per_second,
        nanos_per_tick: 1e9 / ticks_per_second,
        forecasts: summary.counters.published(EventKind::Forecast),
        longest_delay_seconds: longest_delay.load(Relaxed) as f64 / 1e9,
        late_refits: summary.late_refits,
        bytes_per_symbol: before
            .zip(after)
            .map(|(before, after)| after.saturating_sub(before) / symbols as u64),
    })
}
