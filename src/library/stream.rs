//! The engine between two asynchronous streams.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::time::{Instant, Sleep, sleep_until};
use tokio_stream::{Stream, StreamExt};

use super::Engine;
use crate::engine::{Batch, ConnectionId, Mode, Now, SymbolIndex};
use crate::error::Error;
use crate::feed::MAX_BATCH;
use crate::market::{Cause, Event, Input, Notice, Span, Timestamp};

/// What an input stream brings.
pub(super) enum Arrival {
    Input(Input),
    Batch(ConnectionId, Batch),
    Notice(ConnectionId, Option<u32>, Notice),
    AwaitReplay(ConnectionId, bool),
    Closed(ConnectionId),
    Failed(anyhow::Error),
}

pub(super) type Arrivals<'a> = Pin<Box<dyn Stream<Item = Arrival> + Send + 'a>>;

/// The events of an [`Engine`] that is fed by a stream.
///
/// It reads input only when it has no event left, so a slow consumer holds the input back. It ends
/// with its input, and leaves the last bars open. Dropping it loses nothing: events that were not
/// taken come with the engine's next call. Only [feeds](Engine::follow) give an error, which is last.
#[must_use = "a stream does nothing unless it is polled"]
pub struct EventStream<'a> {
    engine: &'a mut Engine,
    /// None once it has ended.
    input: Option<Arrivals<'a>>,
    /// That of the caller's own ticks.
    connection: ConnectionId,
    /// Only if it is live.
    clock: Option<Clock>,
    failure: Option<Error>,
}

struct Clock {
    origin: Instant,
    /// Made at the first poll, which is within a runtime.
    timer: Option<Pin<Box<Sleep>>>,
}

fn arrivals<'a>(inputs: impl Stream<Item: Into<Input>> + Send + 'a) -> Arrivals<'a> {
    Box::pin(inputs.map(|own| Arrival::Input(own.into())))
}

impl Engine {
    /// Turns a stream of ticks or candles into one of events. Time passes only with the input, so
    /// the events equal those of [`handle_all`](Self::handle_all).
    ///
    /// ```
    /// use tokio_stream::StreamExt;
    /// use wavevol::offline::{MarketOptions, simulate_market};
    /// use wavevol::{Config, Engine, EventKind};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), wavevol::Error> {
    /// let ticks = tokio_stream::iter(simulate_market(&MarketOptions::default().n(5000))?);
    /// let mut engine = Engine::new(&Config::default().events([EventKind::Forecast]))?;
    /// let mut events = engine.stream(ticks);
    /// let first = events.next().await.expect("the ticks cover several bars")?;
    /// assert_eq!(first.time.to_string(), "2026-01-05T00:01:00Z");
    /// # Ok(())
    /// # }
    /// ```
    pub fn stream<'a>(
        &'a mut self,
        inputs: impl Stream<Item: Into<Input>> + Send + 'a,
    ) -> EventStream<'a> {
        let (input, connection) = (Some(arrivals(inputs)), ConnectionId::FILES);
        EventStream { engine: self, input, connection, clock: None, failure: None }
    }

    /// The same for ticks in real time, as in `wavevol run`: bars also close by the machine's
    /// clock, and a stamp over a minute ahead of it is rejected. It needs tokio's timers.
    ///
    /// The time before it is an outage to the symbols that the engine has already.
    ///
    /// ```
    /// use std::time::Duration;
    /// use tokio_stream::StreamExt;
    /// use wavevol::{Config, Engine, EventKind, Settings, Symbol, Tick, Timestamp};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let settings = Settings::builder().bar(Duration::from_millis(200));
    /// let mut engine = Engine::new(&Config::new(settings).events([EventKind::Bar]))?;
    /// let tick = (Symbol::new("SPY")?, Tick::trade(Timestamp::now(), 500.0, 100.0));
    /// let mut events = engine.live(tokio_stream::once(tick).chain(tokio_stream::pending()));
    /// // No second tick comes, and the bar closes all the same.
    /// assert_eq!(events.next().await.transpose()?.map(|own| own.kind()), Some(EventKind::Bar));
    /// # Ok(())
    /// # }
    /// ```
    pub fn live<'a>(
        &'a mut self,
        inputs: impl Stream<Item: Into<Input>> + Send + 'a,
    ) -> EventStream<'a> {
        self.go_live(arrivals(inputs), None)
    }

    pub(super) fn go_live<'a>(
        &'a mut self,
        input: Arrivals<'a>,
        stale_after: Option<Span>,
    ) -> EventStream<'a> {
        let now = Now { wall: Timestamp::now(), monotonic: Span::ZERO };
        self.symbols = SymbolIndex::default();
        self.step(|sequencer| {
            sequencer.set_mode(Mode::Live { stale_after }, now);
            sequencer.end_recovery(Some(now.wall));
            sequencer.notify_all(Notice::Outage(Cause::Restarted));
            sequencer.notify_all(Notice::Started(now.wall));
        });
        EventStream {
            engine: self,
            input: Some(input),
            connection: ConnectionId::unique(),
            clock: Some(Clock { origin: Instant::now(), timer: None }),
            failure: None,
        }
    }
}

impl EventStream<'_> {
    /// Does what [`Engine::save`] does, while the stream runs. Events that wait to be taken are not
    /// part of the state.
    ///
    /// # Errors
    ///
    /// Those of `out`.
    pub fn save(&mut self, out: impl std::io::Write) -> std::io::Result<()> {
        self.engine.save(out)
    }

    fn now(&self) -> Now {
        let of =
            |own: &Clock| Now { wall: Timestamp::now(), monotonic: own.origin.elapsed().into() };
        self.clock.as_ref().map_or(Now::UNUSED, of)
    }

    fn apply(&mut self, connection: ConnectionId, batch: Batch) {
        let (mut events, now) = (Vec::new(), self.now());
        self.engine.apply(connection, batch, now, &mut |event| events.push(event));
        self.engine.events.extend(events);
    }

    /// Takes what has arrived, up to a batch. False if that is nothing.
    fn poll_input(&mut self, context: &mut Context<'_>) -> bool {
        let Some(input) = &mut self.input else { return false };
        let mut inputs = Vec::new();
        let other = loop {
            match input.as_mut().poll_next(context) {
                Poll::Ready(Some(Arrival::Input(own))) => inputs.push(own),
                other => break other,
            }
            if inputs.len() == MAX_BATCH {
                break Poll::Pending;
            }
        };
        let has_arrived = !inputs.is_empty() || other.is_ready();
        if !inputs.is_empty() {
            let batch = self.engine.batch_of(inputs.into_iter());
            self.apply(self.connection, batch);
        }
        if let Poll::Ready(other) = other {
            self.take(other);
        }
        has_arrived
    }

    fn take(&mut self, arrival: Option<Arrival>) {
        let (now, engine) = (self.now(), &mut *self.engine);
        match arrival {
            Some(Arrival::Batch(id, batch)) => self.apply(id, batch),
            Some(Arrival::Notice(id, symbol, notice)) => {
                engine.step(|own| own.handle_notice(id, symbol, notice, now))
            }
            Some(Arrival::AwaitReplay(id, is_awaited)) => {
                engine.step(|own| own.await_replay(id, is_awaited, now))
            }
            Some(Arrival::Closed(id)) => engine.step(|own| own.handle_close(id, now)),
            Some(Arrival::Failed(error)) => {
                self.failure = Some(Error::of(error));
                self.end();
            }
            Some(Arrival::Input(_)) | None => self.end(),
        }
    }

    /// Serves the sequencer's timer. False if it has yet to ring.
    fn poll_clock(&mut self, context: &mut Context<'_>) -> bool {
        let now = self.now();
        let Some(Clock { origin, timer }) = &mut self.clock else { return false };
        let has_fired = self.engine.step(|own| own.on_timeout(now));
        let deadline = self.engine.sequencer.next_deadline(now);
        let Some(deadline) = deadline.and_then(|own| origin.checked_add(own.into())) else {
            return has_fired;
        };
        let timer = timer.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        if timer.deadline() != deadline {
            timer.as_mut().reset(deadline);
        }
        timer.as_mut().poll(context).is_ready() || has_fired
    }

    fn end(&mut self) {
        self.input = None;
        let now = self.now();
        if self.clock.take().is_some() {
            self.engine.symbols = SymbolIndex::default();
            self.engine.step(|sequencer| sequencer.set_mode(Mode::Replay, now));
        }
    }
}

impl Stream for EventStream<'_> {
    type Item = Result<Event, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.engine.events.is_empty() {
            // Input that is waiting is read before a timer is served.
            let has_worked = self.poll_input(context) | self.poll_clock(context);
            if self.engine.events.is_empty() && self.input.is_some() {
                // Other tasks get their turn between two batches.
                if has_worked {
                    context.waker().wake_by_ref();
                }
                return Poll::Pending;
            }
        }
        let event = self.engine.events.pop_front();
        Poll::Ready(event.map(Ok).or_else(|| self.failure.take().map(Err)))
    }
}

impl Drop for EventStream<'_> {
    fn drop(&mut self) {
        self.end();
    }
}

impl fmt::Debug for EventStream<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventStream").field("engine", &self.engine).finish_non_exhaustive()
    }
}
