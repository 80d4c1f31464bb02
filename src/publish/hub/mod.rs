//! Where published events meet their readers: the latest of each symbol, and a log to follow.

mod courier;
mod history;
mod log;
mod view;

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::io;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Interval, MissedTickBehavior, interval, timeout};

pub(super) use log::Chunk;
pub(crate) use view::Row;

use crate::lock::locked;
use crate::market::{Cause, Event, EventKind, Rejection, RejectionCounts, State, Symbol};
use crate::metrics::{Counter, Metrics};
use crate::pipeline::Sink;
use courier::Couriers;
use log::{Log, MAX_BACKLOG};
use view::SymbolView;

const RECENT_JUMPS: usize = 2000;
const CHUNK_EVENTS: usize = 128;
/// A flag is written by the thread that has it only if that is little work.
const HURRIED_SUBSCRIBERS: usize = 4;
const HURRIED_BACKLOG: usize = 64;
/// A subscriber that takes nothing for this long is cut off.
const STALL: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
struct HubState {
    views: BTreeMap<Symbol, SymbolView>,
    jumps: VecDeque<Event>,
    log: Log,
    published: [u64; EventKind::ALL.len()],
    rejected: RejectionCounts,
}

#[derive(Debug)]
pub(crate) struct Hub {
    state: Mutex<HubState>,
    /// Changes with the log, and turns true when it has ended.
    news: watch::Sender<bool>,
    /// What a subscriber gets unless it asks for other types.
    pub(super) default_events: Vec<EventKind>,
    max_subscribers: usize,
    pub(super) couriers: Couriers,
    pub(super) metrics: Arc<Metrics>,
}

/// How the symbols stand.
#[derive(Debug, Default)]
pub(super) struct HubSummary {
    pub(super) symbols: usize,
    pub(super) closed: usize,
    pub(super) stale: usize,
    pub(super) cold: usize,
    pub(super) subscribers: usize,
    pub(super) backlog: usize,
    pub(super) published: [u64; EventKind::ALL.len()],
    pub(super) rejected: RejectionCounts,
}

impl Hub {
    pub(crate) fn new(
        default_events: Vec<EventKind>,
        max_subscribers: usize,
        metrics: Arc<Metrics>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::default(),
            news: watch::Sender::new(false),
            default_events,
            max_subscribers,
            couriers: Couriers::default(),
            metrics,
        })
    }

    /// None if there are as many subscribers as may be.
    pub(super) fn subscribe(self: &Arc<Self>) -> Option<SubscriberCursor> {
        let mut state = locked(&self.state);
        if state.log.subscribers() >= self.max_subscribers {
            self.metrics.add(Counter::RefusedClients, 1);
            return None;
        }
        let latest = |view: &SymbolView| {
            let mut events: Vec<_> =
                view.status.iter().chain(&view.forecast).chain(&view.unresolved).cloned().collect();
            events.sort_by_key(|event| event.seq);
            events
        };
        let opening = Some(Chunk::new(state.views.values().flat_map(latest).collect()));
        let mut heartbeats = interval(Duration::from_secs(1));
        heartbeats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        heartbeats.reset();
        Some(SubscriberCursor {
            hub: self.clone(),
            number: state.log.join(),
            news: self.news.subscribe(),
            opening,
            heartbeats,
        })
    }

    /// Ends the log, and returns once every subscriber has had all of it or has stalled.
    pub(super) async fn close(&self) {
        self.news.send_replace(true);
        self.news.closed().await;
    }

    pub(crate) fn rows(&self) -> Vec<Row> {
        locked(&self.state).views.iter().map(|(symbol, view)| view.row(symbol.as_str())).collect()
    }

    pub(super) fn states(&self) -> BTreeMap<Symbol, &'static str> {
        locked(&self.state)
            .views
            .iter()
            .map(|(symbol, view)| (symbol.clone(), view.state_name()))
            .collect()
    }

    pub(super) fn forecasts(&self, limit: usize) -> Vec<Event> {
        locked(&self.state)
            .views
            .values()
            .filter_map(|view| view.forecast.clone())
            .take(limit)
            .collect()
    }

    pub(super) fn forecast(&self, symbol: &Symbol) -> Option<Event> {
        locked(&self.state).views.get(symbol)?.forecast.clone()
    }

    /// Oldest first.
    pub(crate) fn jumps(&self, symbol: Option<&str>) -> Vec<Event> {
        let is_wanted =
            |event: &&Event| symbol.is_none_or(|symbol| event.symbol.as_str() == symbol);
        locked(&self.state).jumps.iter().filter(is_wanted).cloned().collect()
    }

    pub(super) fn history(&self, symbol: &Symbol) -> Option<serde_json::Value> {
        let view = locked(&self.state).views.get(symbol)?.clone();
        Some(view.history(symbol.as_str()))
    }

    pub(super) fn summary(&self) -> HubSummary {
        let HubState { views, log, published, rejected, .. } = &*locked(&self.state);
        let count =
            |counts: fn(&SymbolView) -> bool| views.values().filter(|view| counts(view)).count();
        HubSummary {
            symbols: views.len(),
            closed: count(|view| matches!(view.state(), Some((State::Closed, _)))),
            stale: count(
                |view| matches!(view.state(), Some((State::Stale, cause)) if cause != Cause::SymbolRefused),
            ),
            cold: count(|view| {
                !view.is_warm() && !matches!(view.state(), Some((State::Closed, _)))
            }),
            subscribers: log.subscribers(),
            backlog: log.events,
            published: *published,
            rejected: *rejected,
        }
    }
}

/// What a subscriber is to be sent next.
pub(super) enum Delivery {
    Events(Vec<Arc<Chunk>>),
    Heartbeat,
    /// With the reason, if it is being cut off.
    End(Option<&'static str>),
}

/// A subscriber's place in the log.
pub(super) struct SubscriberCursor {
    hub: Arc<Hub>,
    number: u64,
    news: watch::Receiver<bool>,
    /// The state of things at that place.
    opening: Option<Arc<Chunk>>,
    heartbeats: Interval,
}

impl SubscriberCursor {
    /// Loses nothing if it is cancelled.
    pub(super) async fn next(&mut self) -> Delivery {
        if let Some(opening) = self.opening.take() {
            return Delivery::Events(vec![opening]);
        }
        loop {
            tokio::select! {
                biased;
                _ = self.heartbeats.tick() => return Delivery::Heartbeat,
                () = std::future::ready(()) => {}
            }
            let has_ended = *self.news.borrow_and_update();
            let taken = locked(&self.hub.state).log.take(self.number);
            match taken {
                None => return Delivery::End(Some(self.cut_off())),
                Some(chunks) if !chunks.is_empty() => return Delivery::Events(chunks),
                Some(_) if has_ended => return Delivery::End(None),
                Some(_) => {}
            }
            // A courier that is hurried polls this before the news is out.
            let is_behind = || locked(&self.hub.state).log.is_behind(self.number);
            tokio::select! {
                biased;
                _ = self.news.changed() => {}
                () = poll_fn(|_| if is_behind() { Poll::Ready(()) } else { Poll::Pending }) => {}
                _ = self.heartbeats.tick() => return Delivery::Heartbeat,
            }
        }
    }

    /// Waits for one write. None if it fails, or if the subscriber has stopped reading.
    pub(super) async fn write<T, E>(&self, write: impl Future<Output = Result<T, E>>) -> Option<T> {
        timeout(STALL, write).await.map_err(|_| self.cut_off()).ok()?.ok()
    }

    fn cut_off(&self) -> &'static str {
        self.hub.metrics.add(Counter::SlowSubscribers, 1);
        tracing::warn!("cut off a subscriber that does not keep up");
        "this subscriber reads too slowly; connect again for the latest state"
    }
}

impl Drop for SubscriberCursor {
    fn drop(&mut self) {
        locked(&self.hub.state).log.leave(self.number);
    }
}

/// The hub's side that faces the pipeline.
pub(crate) struct HubSink {
    hub: Arc<Hub>,
    pending: Vec<Event>,
    /// A replay can wait for its subscribers, as a live feed must not.
    may_wait: bool,
}

impl HubSink {
    pub(crate) fn new(hub: Arc<Hub>, may_wait: bool) -> Self {
        Self { hub, pending: Vec::new(), may_wait }
    }
}

impl Sink for HubSink {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        self.pending.push(event.clone());
        if self.pending.len() >= CHUNK_EVENTS { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let mut state = locked(&self.hub.state);
        while self.may_wait && state.log.events > MAX_BACKLOG / 8 {
            drop(state);
            std::thread::sleep(Duration::from_millis(1));
            state = locked(&self.hub.state);
            state.log.trim();
        }
        for event in &self.pending {
            state.views.entry(event.symbol.clone()).or_default().take(event, true);
            state.published[event.kind() as usize] += 1;
            if event.kind() == EventKind::Jump {
                let excess = (state.jumps.len() + 1).saturating_sub(RECENT_JUMPS);
                state.jumps.drain(..excess);
                state.jumps.push_back(event.clone());
            }
        }
        if state.log.subscribers() > 0 {
            state.log.push(self.pending.to_vec());
            let is_light = state.log.subscribers() <= HURRIED_SUBSCRIBERS
                && state.log.events <= HURRIED_BACKLOG;
            drop(state);
            let is_hurried =
                is_light && self.pending.iter().any(|event| event.kind() == EventKind::Jump);
            if is_hurried {
                self.hub.couriers.hurry();
            }
            if !is_hurried || locked(&self.hub.state).log.is_anyone_behind() {
                self.hub.news.send_modify(|_| {});
            }
        }
        self.pending.clear();
        Ok(())
    }

    fn try_flush(&mut self) -> io::Result<bool> {
        if self.may_wait { Ok(false) } else { self.flush().map(|()| true) }
    }

    fn remember(&mut self, event: &Event) {
        // The hub never fails to flush.
        let _ = self.flush();
        locked(&self.hub.state).views.entry(event.symbol.clone()).or_default().take(event, false);
    }

    fn note_rejection(&mut self, cause: Rejection) {
        locked(&self.hub.state).rejected.record(cause);
    }
}
