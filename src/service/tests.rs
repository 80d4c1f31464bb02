use std::io::{self, Write};
use std::net::TcpStream;
use std::pin::pin;
use std::sync::Arc;
use std::task::Context;
use std::thread;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;

use crate::engine::{Batch, ConnectionId, Mode, Record, SourcePosition};
use crate::market::{EventKind, Observation, Span, Timestamp};
use crate::metrics::{Metrics, Stage};
use crate::model::market::{Market, MarketDesign};
use crate::publish::{Options, Outlets, Policy, Writer};
use crate::runtime::{Attachments, Control, Execution, Message, Pipeline};
use crate::settings::{Settings, SettingsBySymbol};
use crate::wire::Encoding;

/// Sends simulated ticks no faster than the other threads take what they cause.
struct Feeder {
    market: Market,
    design: MarketDesign,
    connection: Option<ConnectionId>,
    messages: mpsc::Sender<Message>,
    control: Control,
    metrics: Arc<Metrics>,
}

impl Feeder {
    async fn send_until(&mut self, end: Timestamp) {
        let mut time = Timestamp::MIN;
        while time < end {
            let mut batch = Batch::default();
            for next in std::iter::repeat_with(|| self.market.next_tick()).take(50) {
                let observation = Observation::Tick(next.tick);
                let symbol = next.symbol as u32;
                batch.records.push(Record::new(observation, symbol, SourcePosition::default()));
                time = next.tick.time;
            }
            let connection = self.connection.get_or_insert_with(|| {
                batch.new_symbols = self.design.symbols.clone();
                ConnectionId::unique()
            });
            self.messages.send(Message::Batch(*connection, batch)).await.unwrap();
            while self.metrics.all_probes().iter().any(|probe| probe.depth() > 0) {
                thread::sleep(Duration::from_micros(200));
            }
        }
    }
}

/// Decoding allocates each batch. From there to the sockets and the queues, nothing does.
#[test]
fn the_default_live_runtime_allocates_nothing_once_warm() {
    let common = Settings::builder().bar(Duration::from_millis(100)).build().unwrap();
    let settings = SettingsBySymbol { common, ..Default::default() };
    let pipeline =
        Pipeline { finishes: false, ..Pipeline::new(settings, Mode::Live { stale_after: None }) };
    assert_eq!(pipeline.execution, Execution::Inline);
    let options = Options { http: Some("0".into()), tcp: Some("0".into()), ..Options::default() };
    let policy = Policy::Queue(pipeline.backpressure.clone());
    let mut outlets =
        Outlets::start(&options, Default::default(), &pipeline.metrics, policy).unwrap();
    let stdout = Writer::new(io::sink(), Encoding::JsonLines, EventKind::ALL.into()).unwrap();
    let sink = outlets.sink(Some(Box::new(stdout))).unwrap();
    let mut subscriber = TcpStream::connect(outlets.tcp.unwrap()).unwrap();
    subscriber.write_all(br#"{"events": ["jump"]}"#).unwrap();
    let subscriber = thread::spawn(move || io::copy(&mut subscriber, &mut io::sink()).unwrap());

    // The last minute counts as the present, so it can be sent faster than it passed.
    let start = Timestamp::now() - Span::SECOND.times(50);
    let design = MarketDesign {
        start,
        ticks_per_second: 20.0,
        jumps_per_day: 20_000.0,
        ..MarketDesign::new(12, 2)
    };
    let (messages, source) = mpsc::channel(1);
    let (control, commands) = Control::new();
    let market = Market::new(design.clone());
    let metrics = pipeline.metrics.clone();
    let mut feeder = Feeder { market, design, connection: None, messages, control, metrics };
    let (warm, is_warm) = oneshot::channel();
    let (done, is_done) = oneshot::channel();
    let (measured, is_measured) = oneshot::channel::<()>();
    let new_runtime =
        || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let feeding = thread::spawn(move || {
        new_runtime().block_on(async {
            // Each symbol has begun its first refit by then.
            feeder.send_until(start + Span::SECOND.times(27)).await;
            while feeder.metrics.refit_latencies().of(Stage::Refit).len() < 12 {
                thread::sleep(Duration::from_millis(5));
            }
            feeder.control.stats(false).await;
            let refits = feeder.metrics.refit_latencies().of(Stage::Refit).len();
            warm.send(()).unwrap();
            feeder.send_until(start + Span::SECOND.times(50)).await;
            done.send(()).unwrap();
            let _ = is_measured.await;
            refits
        })
    });

    let runtime = new_runtime();
    let attached = Attachments { commands: Some(commands), ..Attachments::default() };
    let source = Box::pin(ReceiverStream::new(source));
    let mut run = pin!(pipeline.run(source, std::future::pending(), sink, attached));
    let mut allocations_until = async |mut signal: oneshot::Receiver<()>| {
        let mut count = 0;
        let poll = |context: &mut Context| {
            let poll_run = || assert!(run.as_mut().poll(context).is_pending());
            count += allocation_counter::measure(poll_run).count_total;
            signal.poll_unpin(context)
        };
        std::future::poll_fn(poll).await.unwrap();
        count
    };
    runtime.block_on(async {
        assert!(allocations_until(is_warm).await > 0, "the counter sees nothing");
        assert_eq!(allocations_until(is_done).await, 0);
    });
    drop(measured);
    let summary = runtime.block_on(run).unwrap();
    outlets.finish(|| false).unwrap();
    assert!(summary.latencies.of(Stage::Refit).len() > feeding.join().unwrap());
    assert!(summary.counters.confirmed_jumps > 20 && subscriber.join().unwrap() > 10_000);
    assert!(summary.counters.published(EventKind::Forecast) > 5000);
}
