use std::future::pending;
use std::io;
use std::time::{Duration, Instant};

use crossbeam::channel;
use tokio_stream::StreamExt;

use super::queued_sink::MAX_QUEUED;
use super::*;
use crate::engine::{Batch, ConnectionId, Record, SourcePosition};
use crate::market::{Event, EventKind, Observation, Span, Timestamp};
use crate::metrics::{Counter, Load};
use crate::model::market::{Market, MarketDesign, SimulatedTick};
use crate::settings::{Settings, SettingsBySymbol};

const LIVE: Mode = Mode::Live { stale_after: None };
const THREADED: Execution = Execution::Threaded { shards: 3, waiting: Waiting::Spin };

fn pipeline(mode: Mode, execution: Execution, bar: Span) -> Pipeline {
    let common = Settings::builder().bar(bar.into()).build().unwrap();
    let settings = SettingsBySymbol { common, ..SettingsBySymbol::default() };
    Pipeline { execution, ..Pipeline::new(settings, mode) }
}

fn past(symbols: usize) -> MarketDesign {
    let start = Timestamp::from_nanos(1_600_000_000_000_000_000);
    MarketDesign { start, jumps_per_day: 2000.0, ..MarketDesign::new(symbols, 1) }
}

/// Batches of a thousand simulated ticks, without end.
fn batches(design: MarketDesign) -> impl Iterator<Item = Message> {
    batches_of(1000, design)
}

fn batches_of(size: usize, design: MarketDesign) -> impl Iterator<Item = Message> {
    let mut new_symbols = design.symbols.clone();
    let mut market = Market::new(design);
    let connection = ConnectionId::unique();
    std::iter::repeat_with(move || {
        let record = |next: SimulatedTick| {
            Record::new(Observation::Tick(next.tick), next.symbol as u32, SourcePosition::default())
        };
        let records =
            std::iter::repeat_with(|| market.next_tick()).take(size).map(record).collect();
        let new_symbols = std::mem::take(&mut new_symbols);
        Message::Batch(connection, Batch { new_symbols, records, ..Batch::default() })
    })
}

fn source(messages: impl Iterator<Item = Message> + Send + 'static) -> Source {
    Box::pin(tokio_stream::iter(messages))
}

struct Calls<F>(F);

impl<F: FnMut(&Event) + Send> Sink for Calls<F> {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        self.0(event);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

async fn run(
    pipeline: &Pipeline,
    source: Source,
    sink: impl Sink + 'static,
) -> Result<Summary, PipelineError> {
    pipeline.run(source, pending(), Box::new(sink), Attachments::default()).await
}

#[tokio::test]
async fn a_panicking_sink_ends_the_run_whether_the_source_is_busy_or_idle() {
    let idle = source(batches(past(5)).take(1)).chain(tokio_stream::pending());
    for source in [source(batches(past(5))), Box::pin(idle)] {
        let sink = Calls(|_: &Event| panic!("the sink fails"));
        let outcome = run(&pipeline(Mode::Replay, THREADED, Span::SECOND), source, sink).await;
        assert!(matches!(outcome, Err(PipelineError::Panicked("publisher"))), "{outcome:?}");
    }
}

#[tokio::test]
async fn a_panicking_shard_ends_the_run() {
    // No builder allows a window of zero; a monitor divides by it at its first bar.
    let mut broken = pipeline(Mode::Replay, THREADED, Span::SECOND);
    let settings = Settings { window: 0, ..broken.settings.common.clone() };
    Arc::make_mut(&mut broken.settings).by_symbol.insert(past(2).symbols.remove(1), settings);
    let outcome = run(&broken, source(batches(past(5))), Calls(|_: &Event| {})).await;
    assert!(matches!(outcome, Err(PipelineError::Panicked("shard"))), "{outcome:?}");
}

#[tokio::test]
async fn a_panicking_reader_fails_the_run_after_what_it_had_read() {
    let batches = (0..).zip(batches(past(2))).map(|(index, message)| match message {
        Message::Batch(_, batch) if index < 3 => Ok(batch),
        _ => panic!("the reader fails"),
    });
    let (sender, events) = channel::unbounded();
    let sink = Calls(move |_: &Event| sender.send(()).unwrap());
    let source = crate::feed::on_thread(Box::new(batches)).unwrap();
    let outcome = run(&pipeline(Mode::Replay, THREADED, Span::MINUTE), source, sink).await;
    assert!(outcome.unwrap_err().to_string().contains("reader panicked"));
    // 3,000 ticks at 4 a second span 13 bars of each symbol.
    assert!(events.len() >= 2 * 2 * 12);
}

#[tokio::test]
async fn every_runtime_gives_each_symbol_the_same_events() {
    let polling = Execution::Threaded { shards: 1, waiting: Waiting::Poll };
    let mut outcomes = Vec::new();
    for execution in [Execution::Inline, THREADED, polling] {
        let (sender, events) = channel::unbounded();
        let sink = Calls(move |event: &Event| sender.send(event.clone()).unwrap());
        let live = pipeline(LIVE, execution, Span::SECOND.times(10));
        run(&live, source(batches(past(4)).take(30)), sink).await.unwrap();
        let mut events: Vec<_> = events.try_iter().collect();
        events.sort_by_key(|event| event.symbol.clone());
        outcomes.push(events);
    }
    let has = |kind| outcomes[0].iter().any(|event| event.kind() == kind);
    assert!(has(EventKind::Jump) && has(EventKind::Fit));
    assert!(outcomes.iter().all(|events| *events == outcomes[0]));
}

/// Runs with an outlet that takes nothing until the run has ended, or that is merely slow. Returns
/// the events that were made, delivered and counted as lost.
async fn through_queue(pipeline: Pipeline, source: Source, is_stuck: bool) -> [u64; 3] {
    let (release, released) = channel::bounded::<()>(0);
    let (sender, delivered) = channel::unbounded();
    let outlet = Calls(move |_: &Event| {
        if is_stuck {
            let _ = released.recv();
        } else if sender.len().is_multiple_of(100) {
            std::thread::sleep(Duration::from_millis(1));
        }
        sender.send(()).unwrap();
    });
    let probe = pipeline.metrics.probe("the outlet", "outlet", Load::Events);
    let backpressure = pipeline.backpressure.clone();
    let (sink, thread) = QueuedSink::start(Box::new(outlet), None, probe, backpressure).unwrap();
    let counters = run(&pipeline, source, sink).await.unwrap().counters;
    drop(release);
    thread.join().unwrap().unwrap();
    let made = EventKind::ALL.iter().map(|&kind| counters.published(kind)).sum();
    [made, delivered.len() as u64, pipeline.metrics.count(Counter::UndeliveredEvents)]
}

#[tokio::test]
async fn a_stuck_outlet_holds_no_tick_up_and_every_event_that_it_loses_is_counted() {
    let bar = Span::MILLISECOND.times(100);
    let present = MarketDesign { start: Timestamp::now() - Span::SECOND.times(25), ..past(200) };
    // Past ticks wait for it until it counts as stalled.
    for (execution, design) in
        [(Execution::Inline, present.clone()), (THREADED, present), (Execution::Inline, past(200))]
    {
        let live = pipeline(LIVE, execution, bar);
        let [made, delivered, lost] =
            through_queue(live, source(batches(design).take(9)), true).await;
        assert!(lost > 10_000 && delivered >= MAX_QUEUED as u64 && delivered + lost == made);
    }
}

/// Counts positions as the history does, and takes nothing until it is released.
struct Positions {
    released: channel::Receiver<()>,
    position: u64,
    ends_of_losses: channel::Sender<u64>,
}

impl Sink for Positions {
    fn publish(&mut self, _: &Event) -> io::Result<()> {
        let _ = self.released.recv();
        self.position += 1;
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn note_loss(&mut self, events: u64) {
        self.position += events;
        self.ends_of_losses.send(self.position).unwrap();
    }

    fn skip(&mut self, events: u64) {
        self.position += events;
    }
}

#[tokio::test]
async fn a_queue_that_skips_events_ends_a_loss_at_the_position_of_the_last_lost_one() {
    let (sender, events) = channel::unbounded();
    let live = pipeline(Mode::Replay, Execution::Inline, Span::MINUTE);
    let collect = Calls(move |event: &Event| sender.send(event.clone()).unwrap());
    run(&live, source(batches(past(1)).take(1)), collect).await.unwrap();
    let [wanted, other] = [EventKind::Forecast, EventKind::Bar]
        .map(|kind| events.try_iter().find(|event| event.kind() == kind).unwrap());

    let ((release, released), (ends_of_losses, ends)) = (channel::bounded(0), channel::unbounded());
    let outlet = Box::new(Positions { released, position: 0, ends_of_losses });
    let probe = live.metrics.probe("the outlet", "outlet", Load::Events);
    live.backpressure.set_real_time(true);
    let (sink, thread) =
        QueuedSink::start(outlet, Some(vec![wanted.kind()]), probe, live.backpressure).unwrap();
    let mut sink = sink.counting_skipped();
    let pairs = MAX_QUEUED as u64 + 1000;
    for _ in 0..pairs {
        sink.publish(&wanted).and_then(|()| sink.publish(&other)).unwrap();
    }
    drop(release);
    while sink.next_flush().is_some() {
        sink.flush().unwrap();
    }
    drop(sink);
    thread.join().unwrap().unwrap();
    assert_eq!(ends.iter().last(), Some(2 * pairs - 1));
}

#[tokio::test]
async fn past_ticks_wait_for_a_slow_outlet_and_lose_nothing() {
    let live = pipeline(LIVE, Execution::Inline, Span::MILLISECOND.times(100));
    let [made, delivered, lost] =
        through_queue(live, source(batches(past(20)).take(8)), false).await;
    assert!(made > MAX_QUEUED as u64, "{made}");
    assert_eq!((delivered, lost), (made, 0));
}

#[tokio::test]
async fn a_snapshot_whose_writer_has_stalled_holds_no_tick_up_and_copies_few_monitors() {
    for execution in [Execution::Inline, THREADED] {
        let (reply, snapshot) = tokio::sync::oneshot::channel();
        let request = SnapshotRequest { consistency: Consistency::Fuzzy, writer: None };
        let mut messages: Vec<_> = batches(past(100)).take(20).collect();
        messages.insert(2, Message::Command(Command::Snapshot(request, reply)));
        let live = pipeline(LIVE, execution, Span::SECOND);
        let summary = run(&live, source(messages.into_iter()), Calls(|_: &Event| {})).await;
        assert_eq!(summary.unwrap().rows, 20_000);
        let mut copies = 0;
        let written = snapshot.await.unwrap().for_each_monitor(|copy| {
            copies += usize::from(copy.is_some());
            Ok(())
        });
        assert!(copies <= 8 && written.unwrap_err().kind() == io::ErrorKind::Interrupted);
    }
}

/// Copies a snapshot as its writer would. Panics if the copies stop coming.
fn count_copies(snapshot: &PendingSnapshot) -> usize {
    let (mut copies, mut last) = (0, Instant::now());
    let count = |copy: Option<_>| {
        if copy.is_some() {
            (copies, last) = (copies + 1, Instant::now());
        }
        assert!(last.elapsed() < Duration::from_secs(60), "stuck after {copies} copies");
        Ok(())
    };
    snapshot.for_each_monitor(count).unwrap();
    copies
}

#[tokio::test]
async fn past_ticks_that_fill_the_journal_s_queue_let_the_recorder_finish_its_snapshot() {
    for execution in [Execution::Inline, THREADED] {
        let live = pipeline(LIVE, execution, Span::MINUTE);
        let probe = live.metrics.probe("the recording", "recorder", Load::JournalEntries);
        let (link, queue) = RecorderLink::new(probe, live.backpressure.clone());
        let recorder = std::thread::spawn(move || {
            let (mut copies, mut entries) = (0, 0);
            let mut take = |_, batch: &mut dyn Iterator<Item = Journaled>| {
                batch.for_each(|item| match item {
                    Journaled::Snapshot(snapshot) => copies += count_copies(&snapshot),
                    Journaled::Entry(_) => entries += 1,
                    Journaled::EventRun(_) => {}
                })
            };
            while queue.receive(Instant::now() + Duration::from_secs(60), &mut take).is_ok() {}
            (copies, entries)
        });
        let mut messages = batches(past(50));
        let first = messages.next().unwrap();
        // As one batch, these leave no pause in which to copy.
        let flood = messages.take(1200).reduce(|mut all, next| {
            if let (Message::Batch(_, all), Message::Batch(_, next)) = (&mut all, next) {
                all.records.extend(next.records);
            }
            all
        });
        let request = SnapshotRequest { consistency: Consistency::Fuzzy, writer: None };
        let messages = [first, Message::Command(Command::StartSegment(request)), flood.unwrap()];
        let attached = Attachments { recorder: Some(link), ..Attachments::default() };
        let sink = Box::new(Calls(|_: &Event| {}));
        live.run(source(messages.into_iter()), pending(), sink, attached).await.unwrap();
        let (copies, entries) = recorder.join().unwrap();
        assert!(copies == 50 && entries >= 1_200_000, "{copies}, {entries}");
    }
}

#[tokio::test]
async fn a_shard_that_always_has_bars_to_close_still_ends_a_snapshot() {
    let (reply, snapshot) = tokio::sync::oneshot::channel();
    let writer = std::thread::spawn(|| count_copies(&snapshot.blocking_recv().unwrap()));
    let request = SnapshotRequest { consistency: Consistency::Fuzzy, writer: None };
    // Most ticks close a bar, and a slice has time for one close of a batch's five.
    let sink = Calls(|_: &Event| std::thread::sleep(Duration::from_millis(1)));
    let design = MarketDesign { ticks_per_second: 0.02, jumps_per_day: 0.0, ..past(40) };
    let mut messages = batches_of(5, design).take(2000);
    let mut opening: Vec<_> = messages.by_ref().take(100).collect();
    opening.push(Message::Command(Command::Snapshot(request, reply)));
    let (done, is_done) = channel::bounded(1);
    std::thread::spawn(move || done.send(writer.join().ok()));
    let ended = is_done.clone();
    let messages = opening.into_iter().chain(messages.take_while(move |_| ended.is_empty()));
    let live = pipeline(LIVE, Execution::Inline, Span::MINUTE);
    run(&live, source(messages), sink).await.unwrap();
    assert_eq!(is_done.recv(), Ok(Some(40)));
}

#[test]
fn events_do_not_depend_on_the_instruction_set() {
    let events = |baseline_only| {
        crate::numeric::BASELINE_ONLY.set(baseline_only);
        let design = MarketDesign { ticks_per_second: 0.2, ..MarketDesign::new(1, 3) };
        let mut monitor = crate::Monitor::new(design.symbols[0].clone(), &Settings::default());
        let mut market = Market::new(design);
        let mut events = Vec::new();
        (0..40_000).for_each(|_| {
            monitor.handle_tick(market.next_tick().tick, |event| events.push(event)).unwrap()
        });
        events
    };
    let baseline = events(true);
    assert!(baseline.iter().any(|event| event.kind() == EventKind::Fit));
    assert!(baseline == events(false));
}
