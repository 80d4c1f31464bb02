//! Latency within one process.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::latency::{Delays, Design, Timed};
use super::load::{Load, Timetable};
use super::warm::Walks;
use crate::lock::locked;
use crate::market::{Event, Observation};
use crate::pipeline::{
    Batch, ConnectionId, Message, Pipeline, Record, Sink, SourcePosition, Summary, Waiting, ring,
};
use crate::service::{Input, Service};

const MAX_BATCH: usize = 1024;

struct Stopwatch(Arc<Mutex<Timed>>);

impl Sink for Stopwatch {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        let came = Instant::now();
        locked(&self.0).note(event, came);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn try_flush(&mut self) -> io::Result<bool> {
        Ok(true)
    }
}

pub(super) fn run(
    design: &Design,
    pipeline: Pipeline,
    walks: Walks,
    opening: [Message; 2],
) -> anyhow::Result<(Timed, Summary)> {
    let timed = Timed::new(design, &walks.order);
    let connection = ConnectionId::unique();
    let mut new_symbols = walks.symbols.clone();
    let mut load = Load::new(timed.timetable, walks, design.stall);
    // The router's own thread makes the ticks, as it decodes a venue's.
    let batches = std::iter::from_fn(move || {
        let due = load.next_due()?;
        let mut records = Vec::with_capacity(4);
        while !Waiting::Poll.spin_until(|| Instant::now() >= due) {}
        let now = Instant::now();
        records.extend(std::iter::from_fn(|| load.take(now)).take(MAX_BATCH).map(
            |(_, symbol, tick)| Record {
                observation: Observation::Tick(tick),
                symbol,
                source: SourcePosition::default(),
            },
        ));
        Some(Message::Batch(
            connection,
            Batch { new_symbols: std::mem::take(&mut new_symbols), records, ..Batch::default() },
        ))
    });
    let timed = Arc::new(Mutex::new(timed));
    let source = tokio_stream::iter(opening.into_iter().chain(batches));
    let service = Service {
        sink: Some(Box::new(Stopwatch(timed.clone()))),
        ..Service::new(pipeline, Input::Stream(Box::pin(source)))
    };
    let summary = service.run(std::future::pending())?;
    Ok((locked(&timed).clone(), summary))
}

/// The same ticks go to a thread that spins while they keep coming, and that sends the probes back.
pub(super) fn floor(design: &Design, walks: Walks) -> Delays {
    let (there, mut arrivals) = ring::channel();
    let (mut back, mut returns) = ring::channel();
    let mut delays = Delays::new(design);
    let timetable = Timetable::new(design);
    let waiting = design.waiting;
    let echo = std::thread::spawn(move || {
        while !arrivals.has_ended() {
            if !waiting.spin_until(|| arrivals.has_news()) {
                std::thread::park();
            }
            while let Some((number, _)) = arrivals.pop() {
                if timetable.is_probe(number) {
                    back.push(number);
                    back.commit();
                }
            }
        }
    });
    let mut there = there.waking(echo.thread().clone());
    let mut load = Load::new(timetable, walks, None);
    let mut time_returns = |returns: &mut ring::Consumer<u64>| {
        while let Some(number) = returns.pop() {
            delays.record(&timetable, timetable.due(number), Instant::now());
        }
    };
    while let Some(due) = load.next_due() {
        Waiting::Poll.spin_until(|| returns.depth() > 0 || Instant::now() >= due);
        time_returns(&mut returns);
        if let Some((number, _, tick)) =
            there.has_room(1).then(|| load.take(Instant::now())).flatten()
        {
            there.push((number, tick));
            there.wake();
        }
    }
    drop(there);
    // The last probes are still on their way.
    while !returns.has_ended() {
        Waiting::Poll.spin_until(|| returns.has_news());
        time_returns(&mut returns);
    }
    // It does nothing that can fail.
    let _ = echo.join();
    delays
}
