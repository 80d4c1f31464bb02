use std::future::pending;
use std::sync::Mutex;
use std::time::Instant;

use tokio_stream::StreamExt;

use super::shard::Item;
use super::*;
use crate::feed::{Market, MarketDesign};
use crate::market::{Event, Observation, Payload, Span, Timestamp};
use crate::monitor::Machine;
use crate::settings::Settings;

fn pipeline(workers: usize, bar: Duration) -> Pipeline {
    let common = Settings::builder().bar(bar).build().unwrap();
    let settings = SettingsBySymbol { common, ..SettingsBySymbol::default() };
    Pipeline { workers, max_symbols: 16, ..Pipeline::new(settings, Mode::Replay) }
}

/// Batches of simulated ticks without end.
fn endless(symbols: usize) -> impl Iterator<Item = Message> {
    in_batches_of(1000, symbols)
}

fn in_batches_of(size: usize, symbols: usize) -> impl Iterator<Item = Message> {
    let design = MarketDesign { jumps_per_day: 2000.0, ..MarketDesign::new(symbols, 1) };
    let mut new_symbols = design.symbols.clone();
    let mut market = Market::new(design);
    let connection = ConnectionId::unique();
    std::iter::repeat_with(move || {
        let ticks = std::iter::repeat_with(|| market.next_tick()).take(size);
        let record = |next: crate::feed::SimulatedTick| Record {
            observation: Observation::Tick(next.tick),
            symbol: next.symbol as u32,
            source: SourcePosition::default(),
        };
        let batch = Batch {
            new_symbols: std::mem::take(&mut new_symbols),
            records: ticks.map(record).collect(),
            ..Batch::default()
        };
        Message::Batch(connection, batch)
    })
}

struct Calls<F>(F);

impl<F: FnMut(&Event) -> io::Result<()> + Send> Sink for Calls<F> {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        self.0(event)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn a_panicking_sink_ends_the_run_whether_the_source_is_busy_or_idle() {
    let busy: Source = Box::pin(tokio_stream::iter(endless(5)));
    let idle: Source =
        Box::pin(tokio_stream::iter(endless(5).take(1)).chain(tokio_stream::pending()));
    for source in [busy, idle] {
        let sink = Box::new(Calls(|_: &Event| panic!("the sink fails")));
        let outcome = pipeline(3, Duration::from_secs(1))
            .run(source, pending(), sink, Attachments::default())
            .await;
        assert!(matches!(outcome, Err(PipelineError::Panicked("publisher"))), "{outcome:?}");
    }
}

#[tokio::test]
async fn a_panicking_shard_ends_the_run() {
    // No builder allows a window of zero; a monitor divides by it at its first bar.
    let mut broken = pipeline(3, Duration::from_secs(1));
    let victim = MarketDesign::new(2, 1).symbols.remove(1);
    let settings = Settings { window: 0, ..broken.settings.common.clone() };
    Arc::make_mut(&mut broken.settings).by_symbol.insert(victim, settings);
    let source = Box::pin(tokio_stream::iter(endless(5)));
    let sink = Box::new(Calls(|_: &Event| Ok(())));
    let outcome = broken.run(source, pending(), sink, Attachments::default()).await;
    assert!(matches!(outcome, Err(PipelineError::Panicked("shard"))), "{outcome:?}");
}

#[tokio::test]
async fn a_panicking_reader_fails_the_run_after_what_it_had_read() {
    let batches = (0..).zip(endless(2)).map(|(index, message)| match message {
        Message::Batch(_, batch) if index < 3 => Ok(batch),
        _ => panic!("the reader fails"),
    });
    let seen = Arc::new(Mutex::new(0));
    let counter = seen.clone();
    let sink = Box::new(Calls(move |_: &Event| {
        *counter.lock().unwrap() += 1;
        Ok(())
    }));
    let source = crate::feed::on_thread(Box::new(batches)).unwrap();
    let outcome = pipeline(2, Duration::from_secs(60))
        .run(source, pending(), sink, Attachments::default())
        .await;
    assert!(outcome.unwrap_err().to_string().contains("reader thread panicked"));
    // 3,000 ticks at 4 a second span 13 bars of each symbol.
    assert!(*seen.lock().unwrap() >= 2 * 2 * 12);
}

fn live(pipeline: Pipeline) -> Pipeline {
    Pipeline { mode: Mode::Live { stale_after: None }, waiting: Waiting::Spin, ..pipeline }
}

/// Single ticks, with pauses in which the shards fall asleep and the router stands in.
fn trickle(symbols: usize) -> impl Iterator<Item = Message> {
    in_batches_of(1, symbols).inspect(|_| thread::sleep(Duration::from_micros(20)))
}

#[tokio::test]
async fn a_symbols_live_events_are_the_same_whichever_thread_does_the_work() {
    let events = async |workers, messages: Source| {
        let (sender, events) = channel::unbounded();
        let sink = Calls(move |event: &Event| {
            let thread = thread::current().id();
            sender.send((event.clone(), thread)).map_err(io::Error::other)
        });
        live(pipeline(workers, Duration::from_secs(10)))
            .run(messages, pending(), Box::new(sink), Attachments::default())
            .await
            .unwrap();
        let (mut events, threads): (Vec<_>, Vec<_>) = events.try_iter().unzip();
        events.sort_by_key(|event| event.symbol.clone());
        (events, threads.contains(&thread::current().id()))
    };
    let (in_bulk, _) = events(1, Box::pin(tokio_stream::iter(endless(3).take(6)))).await;
    assert!(in_bulk.iter().any(|event| event.kind() == EventKind::Jump));
    for workers in [1, 2] {
        let (singly, router_stood_in) =
            events(workers, Box::pin(tokio_stream::iter(trickle(3).take(6000)))).await;
        assert!(router_stood_in && singly == in_bulk);
    }
}

#[tokio::test]
async fn only_a_sink_that_may_wait_gets_its_forecasts_from_the_publisher() {
    struct Witness {
        is_prompt: bool,
        seen: channel::Sender<(Event, bool)>,
    }
    impl Sink for Witness {
        fn publish(&mut self, event: &Event) -> io::Result<()> {
            let by_publisher = thread::current().name() == Some("publisher");
            self.seen.send((event.clone(), by_publisher)).map_err(io::Error::other)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }

        fn try_flush(&mut self) -> io::Result<bool> {
            Ok(self.is_prompt)
        }
    }
    let run = async |is_prompt| {
        let (seen, events) = channel::unbounded();
        let source = Box::pin(tokio_stream::iter(trickle(3).take(6000)));
        live(pipeline(1, Duration::from_secs(10)))
            .run(source, pending(), Box::new(Witness { is_prompt, seen }), Attachments::default())
            .await
            .unwrap();
        let (mut events, by_publisher): (Vec<_>, Vec<_>) = events.try_iter().unzip();
        events.sort_by_key(|event| event.symbol.clone());
        let mostly_by_publisher = 2 * by_publisher.iter().filter(|&&by| by).count() > events.len();
        (events, mostly_by_publisher)
    };
    let prompt = run(true).await;
    let slow = run(false).await;
    assert_eq!((prompt.1, slow.1), (false, true));
    assert!(prompt.0 == slow.0);
}

#[test]
fn hurried_output_is_left_to_the_publisher_only_behind_an_earlier_parcel() {
    let (mut outboxes, inbox) = Outbox::connect(1, false);
    let outbox = &mut outboxes[0];
    let sink = Box::new(Calls(|_: &Event| Ok(())));
    outbox.express = Some(publisher::Delivery::shared(sink, RunCounters::default()));
    let (asker, answers) = channel::unbounded();
    let push = |outbox: &mut Outbox| {
        outbox.push(outbox::Order::new(0, long_ago(), 0), outbox::Output::Settle(asker.clone()));
    };
    push(outbox);
    assert!(outbox.hurry());
    push(outbox);
    outbox.end_section();
    push(outbox);
    assert!(!outbox.hurry());
    let left: usize = inbox.lanes[0].try_iter().map(|parcel| parcel.items.len()).sum();
    assert_eq!((answers.len(), left), (1, 2));
}

#[tokio::test]
async fn a_stuck_output_does_not_stop_the_feeds_thread_while_the_ring_has_room() {
    struct Stuck(channel::Receiver<()>);
    impl Sink for Stuck {
        fn publish(&mut self, _: &Event) -> io::Result<()> {
            Ok(())
        }

        fn flush(&mut self) -> io::Result<()> {
            match self.0.recv_timeout(Duration::from_secs(60)) {
                Err(channel::RecvTimeoutError::Disconnected) => Ok(()),
                _ => Err(io::Error::other("the input was not read to its end")),
            }
        }
    }
    let (release, stuck) = channel::bounded::<()>(0);
    let mut release = Some(release);
    let end = std::iter::from_fn(move || release.take().and(None));
    let source = Box::pin(tokio_stream::iter(trickle(3).take(6000).chain(end)));
    let summary = live(pipeline(1, Duration::from_secs(10)))
        .run(source, pending(), Box::new(Stuck(stuck)), Attachments::default())
        .await;
    assert_eq!(summary.unwrap().rows, 6000);
}

#[tokio::test]
async fn a_panic_while_the_router_stands_in_ends_the_run() {
    let router = thread::current().id();
    let sink = Box::new(Calls(move |_: &Event| {
        assert!(thread::current().id() != router, "the sink fails");
        Ok(())
    }));
    let outcome = live(pipeline(1, Duration::from_secs(10)))
        .run(Box::pin(tokio_stream::iter(trickle(3))), pending(), sink, Attachments::default())
        .await;
    assert!(matches!(outcome, Err(PipelineError::Panicked("shard"))), "{outcome:?}");
}

/// One shard with one symbol, driven from the test's own thread.
struct Bench {
    shard: Shard,
    producer: ring::Producer<Item>,
    consumer: ring::Consumer<Item>,
    inbox: outbox::Inbox,
    market: Market,
    connection: ConnectionId,
}

impl Bench {
    fn new(pipeline: &Pipeline, jobs: channel::Sender<refit::Job>, start: Timestamp) -> Self {
        let (mut outboxes, inbox) = Outbox::connect(1, true);
        let (mut producer, consumer) = ring::channel();
        let hours = (start < Timestamp::now() - Span::DAY).then(|| "14:30-21:00".parse().unwrap());
        let design = MarketDesign {
            start,
            hours,
            ticks_per_second: 0.3,
            jumps_per_day: 20.0,
            ..MarketDesign::new(1, 2)
        };
        let machine = Machine::new(design.symbols[0].clone(), &pipeline.settings.common);
        let connection = ConnectionId::unique();
        producer.push(Item::Open { machine: Box::new(machine), symbol_id: 0, connection });
        let shard = Shard::new(pipeline, outboxes.remove(0), jobs, None);
        Self { shard, producer, consumer, inbox, market: Market::new(design), connection }
    }

    /// Returns whether the shard is well, its allocations, and its events.
    fn step(&mut self, ticks: usize) -> (bool, u64, Vec<Event>) {
        for _ in 0..ticks {
            let tick = self.market.next_tick().tick;
            self.producer.push(Item::Clock {
                now: tick.time,
                connection: self.connection,
                turn: 0,
            });
            self.producer.push(Item::Tick {
                tick,
                slot: 0,
                turn: 0,
                source: SourcePosition::default(),
            });
        }
        self.producer.push(Item::Barrier(Instant::now()));
        self.producer.commit();
        let mut is_well = false;
        let allocations =
            allocation_counter::measure(|| is_well = self.shard.work_through(&mut self.consumer));
        let mut events = Vec::new();
        for mut parcel in self.inbox.lanes[0].try_iter() {
            for (_, output) in parcel.items.drain(..) {
                if let outbox::Output::Event(event) = output {
                    events.push(event);
                }
            }
            self.inbox.give_back(parcel);
        }
        (is_well, allocations.count_total, events)
    }
}

fn long_ago() -> Timestamp {
    Timestamp::from_nanos(1_600_000_000_000_000_000)
}

#[test]
fn a_warm_shard_allocates_nothing() {
    let (jobs, queue) = channel::bounded(1);
    // Slow enough that the shard has to wait, which makes its channel allocate once.
    let slow = |refit: &mut crate::monitor::Refit| {
        thread::sleep(Duration::from_millis(20));
        refit.run();
    };
    let worker = thread::spawn(move || refit::serve(&queue, slow, &Metrics::default()));
    let mut bench = Bench::new(&pipeline(1, Duration::from_secs(60)), jobs, long_ago());
    let warm_up: u64 = (0..30).map(|_| bench.step(1000).1).sum();
    assert!(warm_up > 0, "the counter sees nothing");
    let mut kinds = Vec::new();
    for _ in 0..100 {
        let (_, allocations, events) = bench.step(1000);
        assert_eq!(allocations, 0);
        kinds.extend(events.iter().map(Event::kind));
    }
    assert!(
        [EventKind::Bar, EventKind::Forecast, EventKind::Jump, EventKind::Fit, EventKind::Status]
            .iter()
            .all(|kind| kinds.contains(kind))
    );
    drop(bench);
    worker.join().unwrap();
}

#[test]
fn a_panicking_refit_stops_the_shard_that_waits_for_it() {
    let (jobs, queue) = channel::bounded(1);
    let worker = thread::spawn(move || {
        refit::serve(&queue, |_| panic!("the fit fails"), &Metrics::default())
    });
    let mut bench = Bench::new(&pipeline(1, Duration::from_secs(60)), jobs, long_ago());
    assert!((0..30).any(|_| !bench.step(1000).0));
    drop(bench);
    assert!(worker.join().is_err());
}

#[test]
fn a_live_shard_forecasts_on_while_its_refit_is_overdue() {
    let (jobs, _nobody_works) = channel::bounded(1);
    let live = Pipeline {
        mode: Mode::Live { stale_after: None },
        ..pipeline(1, Duration::from_millis(100))
    };
    let mut bench = Bench::new(&live, jobs, Timestamp::now() - Span::SECOND.times(25));
    let design = MarketDesign {
        ticks_per_second: 100.0,
        start: Timestamp::now() - Span::SECOND.times(20),
        ..MarketDesign::new(1, 2)
    };
    bench.market = Market::new(design);
    let events: Vec<_> = (0..4).flat_map(|_| bench.step(1000).2).collect();
    assert!(
        events.iter().filter(|event| matches!(event.payload, Payload::Forecast(_))).count() > 350
    );
    assert!(events.iter().all(|event| event.kind() != EventKind::Fit));
    drop(bench.producer);
    assert_eq!(Station::new(bench.shard, bench.consumer, Waiting::Sleep).0.run().0, 1);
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
