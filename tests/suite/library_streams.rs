//! The library's engine between streams, and on live feeds.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use wavevol::{
    Config, Engine, ErrorKind, Event, EventKind, EventStream, Feeds, Payload, Rejection, Settings,
    State, Symbol, Tick, Timestamp, Venue,
};

use crate::library::{config, replayed, ticks};
use crate::support::exchange::Exchange;
use crate::support::process::TIMEOUT;

async fn until(events: &mut EventStream<'_>, is_wanted: impl Fn(&Event) -> bool) -> Event {
    let find = async {
        loop {
            let event = events.next().await.unwrap().unwrap();
            if is_wanted(&event) {
                return event;
            }
        }
    };
    timeout(TIMEOUT, find).await.unwrap()
}

fn short_bars() -> Engine {
    let settings = Settings::builder().bar(Duration::from_millis(200));
    Engine::new(&Config::new(settings).events([EventKind::Bar, EventKind::Status])).unwrap()
}

#[tokio::test]
async fn a_stream_gives_a_replays_events_even_if_it_is_dropped_and_begun_again() {
    let (sender, receiver) = mpsc::channel(7);
    tokio::spawn(async move {
        for tick in ticks() {
            sender.send(tick).await.unwrap();
        }
    });
    // An engine and its stream can move to another thread.
    let task = tokio::spawn(async {
        let (mut input, mut engine) =
            (ReceiverStream::new(receiver), Engine::new(&config()).unwrap());
        let mut events = Vec::new();
        for count in [1, 1000, usize::MAX] {
            let part = engine.stream(&mut input).take(count).map(Result::unwrap);
            events.extend(part.collect::<Vec<_>>().await);
        }
        engine.finish(|event| events.push(event));
        events
    });
    assert!(task.await.unwrap() == replayed(&ticks()));
}

#[tokio::test]
async fn a_live_stream_closes_bars_in_silence_and_rejects_the_future() {
    let (mut engine, symbol) = (short_bars(), Symbol::new("A").unwrap());
    let now = Timestamp::now();
    let tomorrow = Timestamp::from_nanos(now.as_nanos() + 86_400_000_000_000);
    let input = [now, tomorrow].map(|time| (symbol.clone(), Tick::trade(time, 100.0, 1.0)));
    let mut events = engine.live(tokio_stream::iter(input).chain(tokio_stream::pending()));
    let is_empty = |event: &Event| matches!(event.payload, Payload::Bar(bar) if bar.ticks == 0);
    let last = until(&mut events, is_empty).await;
    let mut saved = Vec::new();
    events.save(&mut saved).unwrap();
    drop(events);
    assert_eq!(engine.rejections().collect::<Vec<_>>(), [(Rejection::Future, 1)]);

    // What was learned goes on, and the time between is an outage.
    let mut engine = Engine::restore(&saved[..]).unwrap();
    let tick = (symbol, Tick::trade(Timestamp::now(), 150.0, 1.0));
    let later: Vec<_> = engine.live(tokio_stream::once(tick)).map(Result::unwrap).collect().await;
    let state = |event: &Event| {
        if let Payload::Status(own) = event.payload { Some(own.state) } else { None }
    };
    assert_eq!(later.iter().filter_map(state).collect::<Vec<_>>(), [State::Stale, State::Live]);
    assert!(later.iter().all(|own| own.epoch == last.epoch && own.seq > last.seq));
    assert!(later.iter().all(|own| own.kind() != EventKind::Jump));
}

#[tokio::test]
async fn an_engine_follows_a_venue_through_a_lost_connection_and_hangs_up_when_dropped() {
    let exchange = Exchange::new(false);
    let feeds = Feeds::new(["binance:BTCUSDT"]).feed_url(&exchange.url("ws")).warm_up(false);
    let (drop_line, may_drop) = std::sync::mpsc::channel();
    let venue = std::thread::spawn(move || {
        let mut line = exchange.subscribed();
        line.trade(1..20, 100.0);
        may_drop.recv().unwrap();
        drop(line);
        let mut line = exchange.subscribed();
        line.trade(500..520, 100.0);
        line.is_closed_properly()
    });
    let mut engine = short_bars();
    let mut events = engine.follow(&feeds).unwrap();
    let has_ticks = |event: &Event| matches!(event.payload, Payload::Bar(bar) if bar.ticks > 0);
    assert_eq!(until(&mut events, has_ticks).await.venue, Some(Venue::Binance));
    drop_line.send(()).unwrap();
    until(
        &mut events,
        |own| matches!(own.payload, Payload::Status(own) if own.state != State::Live),
    )
    .await;
    until(&mut events, has_ticks).await;
    drop(events);
    assert!(venue.join().unwrap());
}

#[tokio::test]
async fn wrong_feeds_are_refused_and_one_that_cannot_start_ends_the_stream() {
    let mut engine = short_bars();
    for specs in [&["nyse:IBM"][..], &[], &["sim:A", "sim:A,B"], &["fix:EUR/USD"]] {
        let error = engine.follow(&Feeds::new(specs.iter().copied())).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Options, "{specs:?}");
    }
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let feeds = Feeds::new([format!("listen:{}", taken.local_addr().unwrap())]);
    let all: Vec<_> = engine.follow(&feeds).unwrap().collect().await;
    let [Err(error)] = &all[..] else { panic!("{all:?}") };
    assert_eq!(error.io_kind(), Some(std::io::ErrorKind::AddrInUse));
}
