//! What the hub remembers of one symbol.

use std::collections::VecDeque;
use std::time::Instant;

use serde::{Serialize, Serializer};

use crate::compact::Narrow;
use crate::market::{
    Cause, Event, EventKind, FlagSummary, Forecast, JumpState, Model, Payload, Span, State, Symbol,
    Timestamp, Trigger,
};

const BARS_KEPT: usize = 720;
const FITS_KEPT: usize = 240;
const FLAGS_KEPT: usize = 60;
pub(super) const SPARKLINE_BARS: usize = 48;
/// The states of a symbol that no `status` event tells.
pub(in crate::publish) const WAITING: &str = "waiting";
pub(in crate::publish) const REFUSED: &str = "refused";

/// One bar, with the forecast for the shortest horizon that was made at its close.
#[derive(Debug, Clone, Copy)]
pub(in crate::publish) struct Point {
    pub(in crate::publish) time: Timestamp,
    pub(in crate::publish) price: f64,
    pub(in crate::publish) is_after_break: bool,
    /// The history has the others, but not those of a warm-up.
    pub(in crate::publish) is_of_warm_up: bool,
    log_variances: [i16; 3],
}

impl Point {
    /// 0 is the variance, and 1 and 2 are its quantiles.
    pub(in crate::publish) fn variance(&self, which: usize) -> f64 {
        self.log_variances[which].wide().exp()
    }
}

#[derive(Debug, Clone, Default)]
pub(in crate::publish) struct SymbolView {
    /// The latest that were published.
    pub(super) status: Option<Event>,
    pub(in crate::publish) forecast: Option<Event>,
    pub(in crate::publish) outlook: Option<Box<Event>>,
    pub(super) unresolved: Vec<Event>,
    /// The latest, whether published or from history.
    pub(in crate::publish) latest: Option<(Timestamp, Forecast)>,
    pub(in crate::publish) points: VecDeque<Point>,
    pub(in crate::publish) memory: VecDeque<(Timestamp, Model, f64)>,
    /// Confirmed jumps, and bursts.
    pub(in crate::publish) flags: VecDeque<FlagSummary>,
    pub(super) epoch: i64,
    is_after_break: bool,
    /// The last tick that is known of, and when it became known.
    last_tick: Option<(Timestamp, Instant)>,
}

/// A line of the overview. Times are in milliseconds.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Row {
    #[serde(serialize_with = "as_text")]
    pub(crate) symbol: Symbol,
    pub(crate) state: &'static str,
    /// Why its venue refuses it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) reason: Option<String>,
    pub(crate) ready: bool,
    pub(crate) time: Option<i64>,
    pub(crate) price: Option<f64>,
    pub(crate) seconds: Option<f64>,
    pub(crate) volatility: Option<f32>,
    pub(crate) relative: Option<f32>,
    pub(crate) jump_active: bool,
    /// The recent volatilities, as hundredths of the highest.
    pub(crate) trend: Vec<u8>,
    /// The last confirmed jump's or burst's time, return and score.
    pub(crate) jump: Option<(i64, f32, f32)>,
    #[serde(skip)]
    pub(crate) last_tick: Option<(Timestamp, Instant)>,
    /// As the last bars show it.
    #[serde(skip)]
    pub(crate) bar: Option<Span>,
}

fn as_text<S: Serializer>(symbol: &Symbol, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(symbol.as_str())
}

pub(in crate::publish) fn millis(time: Timestamp) -> i64 {
    time.steps(Span::MILLISECOND)
}

fn push_bounded<T>(items: &mut VecDeque<T>, item: T, limit: usize) {
    if items.len() == limit {
        items.pop_front();
    }
    items.push_back(item);
}

impl SymbolView {
    pub(super) fn take(&mut self, event: &Event, is_published: bool) {
        if self.epoch != event.epoch {
            *self = Self { epoch: event.epoch, ..Self::default() };
        }
        let published = || is_published.then(|| event.clone());
        if let Some(flag) = event.payload.flag() {
            self.take_flag(flag, published());
        }
        match &event.payload {
            Payload::Forecast(forecast) if forecast.trigger == Trigger::Start => {
                self.take_start(event, forecast)
            }
            Payload::Forecast(forecast) => {
                self.note_tick(forecast.last_tick);
                let shortest = |forecast: &Forecast| forecast.horizons()[0].horizon;
                if self
                    .latest
                    .as_ref()
                    .is_some_and(|(_, last)| shortest(last) != shortest(forecast))
                {
                    self.points.clear();
                }
                if forecast.trigger == Trigger::Bar
                    && self.points.back().is_none_or(|last| last.time < event.time)
                {
                    self.add_point(event.time, forecast, !is_published);
                }
                self.latest = Some((event.time, forecast.clone()));
                self.forecast = published().or(self.forecast.take());
            }
            Payload::Outlook(_) => self.outlook = published().map(Box::new).or(self.outlook.take()),
            Payload::Status(status) => {
                if status.state == State::Live {
                    self.note_tick(event.time);
                }
                self.is_after_break = true;
                self.status = published().or(self.status.take());
            }
            Payload::Fit(fit) if fit.converged => {
                fit.parameters().iter().take(1).for_each(|d| {
                    push_bounded(&mut self.memory, (event.time, fit.model, d.value), FITS_KEPT)
                });
            }
            _ => {}
        }
    }

    pub(super) fn note_tick(&mut self, time: Timestamp) {
        if time.is_supported() && self.last_tick.is_none_or(|(last, _)| last < time) {
            self.last_tick = Some((time, Instant::now()));
        }
    }

    /// Takes the forecast that a monitor makes as it starts, unless that of its last bar is known.
    fn take_start(&mut self, event: &Event, forecast: &Forecast) {
        self.note_tick(forecast.last_tick);
        let spans = |own: &Forecast| own.horizons().iter().map(|h| h.horizon).collect::<Vec<_>>();
        self.latest.take_if(|(time, last)| *time < event.time || spans(last) != spans(forecast));
        self.forecast
            .take_if(|published| self.latest.as_ref().is_none_or(|own| own.0 > published.time));
        let (time, latest) = self.latest.get_or_insert_with(|| (event.time, forecast.clone()));
        let payload = Payload::Forecast(Forecast { trigger: Trigger::Start, ..latest.clone() });
        self.forecast.get_or_insert(Event { time: *time, payload, ..event.clone() });
    }

    fn take_flag(&mut self, flag: FlagSummary, published: Option<Event>) {
        self.unresolved
            .retain(|open| !open.payload.flag().is_some_and(|open| open.is_same_flag(&flag)));
        if flag.is_open && self.unresolved.len() < FLAGS_KEPT {
            self.unresolved.extend(published);
        }
        // Events are large, and most symbols have no open flag.
        self.unresolved.shrink_to_fit();
        if flag.kind == EventKind::Burst || flag.state == JumpState::Confirmed.name() {
            match self.flags.iter_mut().rfind(|earlier| earlier.is_same_flag(&flag)) {
                Some(earlier) => *earlier = flag,
                None => push_bounded(&mut self.flags, flag, FLAGS_KEPT),
            }
        }
    }

    fn add_point(&mut self, time: Timestamp, forecast: &Forecast, is_of_warm_up: bool) {
        let shortest = forecast.horizons()[0];
        let point = Point {
            time,
            price: forecast.price,
            is_after_break: std::mem::take(&mut self.is_after_break),
            is_of_warm_up,
            log_variances: [shortest.variance, shortest.variance_q05, shortest.variance_q95]
                .map(|variance| i16::narrow(variance.ln())),
        };
        // Doubling would overshoot the limit, and a ring comes to touch all its room.
        self.points.reserve_exact(BARS_KEPT - self.points.len());
        push_bounded(&mut self.points, point, BARS_KEPT);
    }

    pub(super) fn state(&self) -> Option<(State, Cause)> {
        match self.status.as_ref().map(|event| &event.payload) {
            Some(Payload::Status(status)) => Some((status.state, status.cause)),
            // A watcher that joined late has had forecasts, but no status.
            _ => self
                .forecast
                .as_ref()
                .filter(|own| own.seq > 0)
                .map(|_| (State::Live, Cause::Unknown)),
        }
    }

    pub(super) fn state_name(&self) -> &'static str {
        self.state().map_or(WAITING, |(state, _)| state.name())
    }

    pub(super) fn is_warm(&self) -> bool {
        self.latest.as_ref().is_some_and(|(_, forecast)| forecast.ready)
    }

    pub(super) fn row(&self, symbol: &Symbol) -> Row {
        let forecast = self.latest.as_ref().map(|(_, forecast)| forecast);
        let shortest = forecast.map(|forecast| forecast.horizons()[0]);
        let recent = || {
            self.points
                .range(self.points.len().saturating_sub(SPARKLINE_BARS)..)
                .map(|point| point.variance(0))
        };
        let last = || self.points.range(self.points.len().saturating_sub(3)..);
        let steps = last().zip(last().skip(1));
        let highest = recent().fold(f64::MIN_POSITIVE, f64::max);
        Row {
            symbol: symbol.clone(),
            state: self.state_name(),
            reason: None,
            ready: self.is_warm(),
            time: self.latest.as_ref().map(|(time, _)| millis(*time)),
            price: forecast.map(|forecast| forecast.price),
            seconds: shortest.map(|shortest| shortest.horizon.as_secs_f64()),
            volatility: shortest.map(|shortest| shortest.volatility as f32),
            relative: forecast
                .and_then(|forecast| forecast.relative_volatility)
                .map(|ratio| ratio as f32),
            jump_active: matches!(self.state(), Some((State::Live, _)))
                && (!self.unresolved.is_empty() || forecast.is_some_and(|own| own.jump_active)),
            last_tick: self.last_tick,
            bar: steps.map(|(before, after)| after.time.since(before.time)).min(),
            trend: recent()
                .map(|variance| (100.0 * (variance / highest).sqrt()).round() as u8)
                .collect(),
            jump: self
                .flags
                .back()
                .map(|flag| (millis(flag.at), flag.log_return as f32, flag.score as f32)),
        }
    }
}
