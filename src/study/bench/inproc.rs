//! Latency within one process.

use std::io;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio_stream::StreamExt;

use super::design::Design;
use super::load::Load;
use super::timing::Timed;
use super::warm::Walks;
use crate::engine::{Batch, ConnectionId, Record, SourcePosition};
use crate::lock::locked;
use crate::market::{Event, Observation};
use crate::runtime::{Attachments, Message, Pipeline, Sink, Summary, Waiting};

const MAX_BATCH: usize = 1024;
/// A tick that is due later lets the event loop go round first.
const SPIN: Duration = Duration::from_micros(20);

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
}

pub(super) fn run(
    design: &Design,
    pipeline: &Pipeline,
    walks: Walks,
    opening: [Message; 2],
) -> anyhow::Result<(Timed, Summary)> {
    let timed = Timed::new(design, &walks.order);
    let connection = ConnectionId::unique();
    let mut new_symbols = walks.symbols.clone();
    let mut load = Load::new(&timed.timetable, walks, design.stall);
    // The driver's own thread makes the ticks, as it decodes a venue's.
    let batches = futures_util::stream::poll_fn(move |context| {
        let Some(due) = load.next_due() else { return Poll::Ready(None) };
        if Instant::now() + SPIN < due {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        let mut records = Vec::with_capacity(4);
        Waiting::Poll.spin_until(|| Instant::now() >= due);
        let now = Instant::now();
        let ticks = std::iter::from_fn(|| load.take(now)).take(MAX_BATCH);
        records.extend(ticks.map(|(_, symbol, tick)| {
            Record::new(Observation::Tick(tick), symbol, SourcePosition::default())
        }));
        let batch =
            Batch { new_symbols: std::mem::take(&mut new_symbols), records, ..Batch::default() };
        Poll::Ready(Some(Message::Batch(connection, batch)))
    });
    let timed = Arc::new(Mutex::new(timed));
    let source = Box::pin(tokio_stream::iter(opening).chain(batches));
    let sink = Box::new(Stopwatch(timed.clone()));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let summary = runtime.block_on(pipeline.run(
        source,
        std::future::pending(),
        sink,
        Attachments::default(),
    ))?;
    Ok((locked(&timed).clone(), summary))
}
