//! Where published events meet their readers: the latest of each symbol, and a log to follow.
//!
//! Its lock is shared with the dashboard, so a live run feeds it through a queue.

mod backlog;
mod cursor;
mod log;
mod restore;
mod view;

pub(super) use view::{REFUSED, WAITING};

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::watch;

pub(super) use cursor::{Delivery, HEARTBEAT, STALL, SubscriberCursor};
pub(crate) use view::Row;
pub(super) use view::{Point, SymbolView, millis};

use crate::history::History;
use crate::lock::locked;
use crate::market::{
    AlertState, Cause, Event, EventKind, Payload, Rejection, RejectionCounts, State, Status,
    Symbol, Timestamp,
};
use crate::metrics::{Counter, Metrics, Probe};
use crate::runtime::Sink;
use crate::settings::SettingsBySymbol;
use crate::wire::Cursor;
use log::{Log, MAX_BACKLOG};

pub(super) const NO_ROOM: &str = "there are as many subscribers as --max-clients allows";
const RECENT_FLAGS: usize = 2000;
const CHUNK_EVENTS: usize = 128;
/// For this long after a restart, new subscribers may have seen the flags of the run before.
const RECONNECTION: Duration = Duration::from_secs(300);
const CATCH_UP: Duration = Duration::from_secs(1);
const END_WAIT: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
struct HubState {
    views: BTreeMap<Symbol, SymbolView>,
    /// Each portfolio's latest `portfolio` event.
    portfolios: BTreeMap<Symbol, Event>,
    covariances: BTreeMap<Symbol, Event>,
    /// Those that are raised, by their symbols and rules.
    alerts: BTreeMap<(Symbol, Arc<str>), Event>,
    /// Those in force, if the monitors run in this process.
    settings: Option<Arc<SettingsBySymbol>>,
    /// The recent events of jumps and bursts.
    flags: VecDeque<Event>,
    /// Verdicts on the flags of earlier runs, each with when it was given.
    carried_over: Vec<(Event, Instant)>,
    log: Log,
    /// Those that read the log, and those that are written to directly.
    subscribers: usize,
    published: [u64; EventKind::ALL.len()],
    rejected: RejectionCounts,
}

impl HubState {
    fn show(&mut self, event: &Event, is_published: bool) {
        match event.payload {
            Payload::Portfolio(_) => {
                _ = self.portfolios.insert(event.symbol.clone(), event.clone())
            }
            Payload::Covariance(_) => {
                _ = self.covariances.insert(event.symbol.clone(), event.clone())
            }
            Payload::Cojump(_) => {}
            Payload::Alert(ref alert) => {
                let key = (event.symbol.clone(), alert.name.clone());
                match alert.state {
                    AlertState::Cleared => drop(self.alerts.remove(&key)),
                    _ if is_published => drop(self.alerts.insert(key, event.clone())),
                    // The event that raised it says more than the state at a restart.
                    _ => drop(self.alerts.entry(key).or_insert_with(|| event.clone())),
                }
            }
            Payload::Status(Status {
                cause: Cause::Removed | Cause::Retired | Cause::Reset,
                ..
            }) => {
                self.views.remove(&event.symbol);
            }
            // A verdict on the flag of a state that is gone.
            _ if is_published
                && event.payload.flag().is_some_and(|flag| !flag.is_open)
                && self.views.get(&event.symbol).is_none_or(|view| view.epoch != event.epoch) => {}
            _ => self.views.entry(event.symbol.clone()).or_default().take(event, is_published),
        }
    }
}

#[derive(Default)]
pub(crate) struct HubOptions {
    pub(super) default_events: Vec<EventKind>,
    pub(super) max_subscribers: usize,
    pub(super) queue: Option<Arc<Probe>>,
    /// With the cursor before this run's first event.
    pub(super) history: Option<(Arc<History>, Cursor)>,
    pub(super) metrics: Arc<Metrics>,
}

#[derive(Debug)]
pub(crate) struct Hub {
    state: Mutex<HubState>,
    /// Changes with the log, and turns true when it has ended.
    news: watch::Sender<bool>,
    /// What a subscriber gets unless it asks for other types.
    pub(super) default_events: Vec<EventKind>,
    max_subscribers: usize,
    /// Of the queue that feeds it, in a live run.
    queue: Option<Arc<Probe>>,
    /// Whether any subscriber reads the log.
    pub(super) has_readers: Arc<AtomicBool>,
    pub(super) history: Option<Arc<History>>,
    /// The cursor before this run's first event.
    pub(super) origin: Cursor,
    pub(super) metrics: Arc<Metrics>,
}

/// How the symbols stand.
#[derive(Debug, Default)]
pub(super) struct HubSummary {
    pub(super) symbols: usize,
    pub(super) closed: usize,
    pub(super) halted: usize,
    pub(super) stale: usize,
    /// Of those, the ones that have had no tick since the restart.
    pub(super) absent: usize,
    /// Of those that are neither closed nor stale.
    pub(super) cold: usize,
    pub(super) subscribers: usize,
    pub(super) backlog: usize,
    pub(super) published: [u64; EventKind::ALL.len()],
    pub(super) rejected: RejectionCounts,
}

impl Hub {
    pub(crate) fn new(options: HubOptions) -> Arc<Self> {
        let HubOptions { default_events, max_subscribers, queue, history, metrics } = options;
        let (history, origin) = history.unzip();
        let origin = origin.unwrap_or_else(|| Cursor { history: fastrand::u32(..), position: 0 });
        let mut state = HubState::default();
        state.log.position = origin.position;
        Arc::new(Self {
            state: state.into(),
            history,
            origin,
            news: watch::Sender::new(false),
            default_events,
            max_subscribers,
            queue,
            has_readers: Arc::default(),
            metrics,
        })
    }

    /// None if there are as many subscribers as may be.
    pub(super) fn subscribe(self: &Arc<Self>) -> Option<SubscriberCursor> {
        let mut state = locked(&self.state);
        if state.subscribers >= self.max_subscribers {
            self.metrics.add(Counter::RefusedClients, 1);
            return None;
        }
        let latest = |view: &SymbolView| {
            let mut events: Vec<_> =
                (view.status.iter().chain(&view.forecast).chain(view.outlook.as_deref()))
                    .chain(&view.unresolved)
                    .cloned()
                    .collect();
            events.sort_by_key(|event| event.seq);
            events
        };
        state.carried_over.retain(|(_, given)| given.elapsed() < RECONNECTION);
        let verdicts = state.carried_over.iter().map(|(verdict, _)| verdict.clone());
        let events = verdicts.chain(state.views.values().flat_map(latest));
        let mut opening: Vec<_> = events.collect();
        opening.extend(state.portfolios.values().chain(state.alerts.values()).cloned());
        let (number, position) = state.log.join();
        state.subscribers += 1;
        self.has_readers.store(true, Ordering::Relaxed);
        Some(SubscriberCursor::new(self.clone(), number, position, opening))
    }

    /// Of the last event that has come.
    pub(super) fn position(&self) -> u64 {
        locked(&self.state).log.position
    }

    /// Whether no more events will come.
    pub(super) fn has_ended(&self) -> bool {
        *self.news.borrow()
    }

    fn leave_log(&self, subscriber: u64) {
        let log = &mut locked(&self.state).log;
        log.leave(subscriber);
        self.has_readers.store(log.has_readers(), Ordering::Relaxed);
    }

    /// Waits briefly for the events that are queued for the hub, so that an answer is no older
    /// than what other outlets have shown.
    pub(super) async fn catch_up(&self) {
        let Some(queue) = &self.queue else { return };
        let queued = queue.queued();
        let began = Instant::now();
        while queue.done() < queued && began.elapsed() < CATCH_UP {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }

    pub(super) fn epoch(&self, symbol: &Symbol) -> Option<i64> {
        locked(&self.state).views.get(symbol).map(|view| view.epoch)
    }

    /// Waits briefly until that state of the symbol is gone. Its last status may still wait behind
    /// a flag that is being logged, where [`Self::catch_up`] does not see it.
    pub(super) async fn await_end(&self, symbol: &Symbol, epoch: Option<i64>) {
        let began = Instant::now();
        while epoch.is_some() && self.epoch(symbol) == epoch && began.elapsed() < END_WAIT {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }

    /// Ends the log, and returns once every subscriber has had all of it or has stalled.
    pub(super) async fn close(&self) {
        self.news.send_replace(true);
        self.news.closed().await;
    }

    pub(crate) fn rows(&self) -> Vec<Row> {
        let states = self.states();
        let (views, empty) = (&locked(&self.state).views, SymbolView::default());
        let row = |(symbol, (state, reason))| Row {
            state,
            reason,
            ..views.get(&symbol).unwrap_or(&empty).row(&symbol)
        };
        states.into_iter().map(row).collect()
    }

    /// Takes the monitors' last ticks, which are later than their forecasts tell.
    pub(super) fn note_ticks<'a>(&self, ticks: impl Iterator<Item = (&'a Symbol, Timestamp)>) {
        let views = &mut locked(&self.state).views;
        for (symbol, time) in ticks {
            views.get_mut(symbol).into_iter().for_each(|view| view.note_tick(time));
        }
    }

    /// With the reason for a refusal.
    pub(super) fn states(&self) -> BTreeMap<Symbol, (&'static str, Option<String>)> {
        let roster = self.metrics.roster.all();
        let views = &locked(&self.state).views;
        let mut states: BTreeMap<_, _> = views
            .iter()
            .map(|(symbol, view)| (symbol.clone(), (view.state_name(), None)))
            .collect();
        for (symbol, reason) in roster {
            let state = states.entry(symbol).or_insert((WAITING, None));
            if reason.is_some() {
                *state = (REFUSED, reason);
            }
        }
        states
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

    pub(super) fn outlooks(&self) -> Vec<Event> {
        let views = &locked(&self.state).views;
        views.values().filter_map(|view| view.outlook.as_deref().cloned()).collect()
    }

    pub(super) fn outlook(&self, symbol: &Symbol) -> Option<Event> {
        locked(&self.state).views.get(symbol)?.outlook.as_deref().cloned()
    }

    pub(super) fn portfolios(&self) -> Vec<Event> {
        locked(&self.state).portfolios.values().cloned().collect()
    }

    pub(super) fn portfolio(&self, name: &Symbol) -> Option<Event> {
        locked(&self.state).portfolios.get(name).cloned()
    }

    pub(super) fn covariance(&self, name: &Symbol) -> Option<Event> {
        locked(&self.state).covariances.get(name).cloned()
    }

    /// Those that are raised.
    pub(super) fn alerts(&self) -> Vec<Event> {
        locked(&self.state).alerts.values().cloned().collect()
    }

    pub(super) fn settings(&self) -> Option<Arc<SettingsBySymbol>> {
        locked(&self.state).settings.clone()
    }

    /// Forgets the portfolios that these no longer have.
    pub(crate) fn set_settings(&self, settings: Arc<SettingsBySymbol>) {
        let state = &mut *locked(&self.state);
        let is_kept = |name: &Symbol| settings.portfolio_names().any(|own| own == name);
        let is_gone = |name: &Symbol| state.portfolios.contains_key(name) && !is_kept(name);
        state.alerts.retain(|(symbol, _), _| !is_gone(symbol));
        state.portfolios.retain(|name, _| is_kept(name));
        state.covariances.retain(|name, _| is_kept(name));
        state.settings = Some(settings);
    }

    /// The jumps and bursts that have no verdict yet.
    pub(super) fn open_flags(&self) -> Vec<Event> {
        locked(&self.state).views.values().flat_map(|view| &view.unresolved).cloned().collect()
    }

    /// Oldest first.
    pub(crate) fn flags(&self, kind: Option<EventKind>, symbol: Option<&str>) -> Vec<Event> {
        let is_wanted = |event: &&Event| {
            kind.is_none_or(|kind| event.kind() == kind)
                && symbol.is_none_or(|symbol| event.symbol.as_str() == symbol)
        };
        locked(&self.state).flags.iter().filter(is_wanted).cloned().collect()
    }

    pub(super) fn view(&self, symbol: &Symbol) -> Option<SymbolView> {
        locked(&self.state).views.get(symbol).cloned()
    }

    pub(super) fn summary(&self) -> HubSummary {
        let HubState { views, log, subscribers, published, rejected, .. } = &*locked(&self.state);
        let count =
            |counts: fn(&SymbolView) -> bool| views.values().filter(|view| counts(view)).count();
        HubSummary {
            symbols: views.len(),
            closed: count(|view| matches!(view.state(), Some((State::Closed, _)))),
            halted: count(|view| matches!(view.state(), Some((State::Halted, _)))),
            stale: count(
                |view| matches!(view.state(), Some((State::Stale, cause)) if cause != Cause::SymbolRefused),
            ),
            absent: count(|view| view.state() == Some((State::Stale, Cause::Restarted))),
            cold: count(|view| {
                !view.is_warm() && !matches!(view.state(), Some((State::Closed | State::Stale, _)))
            }),
            subscribers: *subscribers,
            backlog: log.events,
            published: *published,
            rejected: *rejected,
        }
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
        // A chunk is encoded whole, so matrices have one of their own.
        let is_large = event.kind() == EventKind::Covariance;
        if is_large {
            self.flush()?;
        }
        self.pending.push(event.clone());
        if is_large || self.pending.len() >= CHUNK_EVENTS { self.flush() } else { Ok(()) }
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
            state.show(event, true);
            state.published[event.kind() as usize] += 1;
            if event.kind().is_flag() {
                let excess = (state.flags.len() + 1).saturating_sub(RECENT_FLAGS);
                state.flags.drain(..excess);
                state.flags.push_back(event.clone());
            }
        }
        state.log.push(&self.pending);
        let has_readers = state.log.has_readers();
        drop(state);
        if has_readers {
            self.hub.news.send_modify(|_| {});
        }
        self.pending.clear();
        Ok(())
    }

    /// A subscriber is promised no hole, so all that read the log are cut off.
    fn note_loss(&mut self, events: u64) {
        locked(&self.hub.state).log.note_loss(events);
        self.hub.news.send_modify(|_| {});
    }

    fn skip(&mut self, events: u64) {
        if events > 0 {
            // The hub never fails to flush.
            let _ = self.flush();
            locked(&self.hub.state).log.position += events;
        }
    }

    fn carry_over(&mut self, verdict: &Event) {
        locked(&self.hub.state).carried_over.push((verdict.clone(), Instant::now()));
    }

    fn remember(&mut self, event: &Event) {
        // The hub never fails to flush.
        let _ = self.flush();
        locked(&self.hub.state).show(event, false);
    }

    fn note_rejection(&mut self, cause: Rejection) {
        locked(&self.hub.state).rejected.record(cause);
    }
}
