//! The order in which things happen to a symbol.

mod advice;
mod alerts;
mod arming;
mod auction;
mod bursts;
mod candles;
mod first_prices;
mod hot_state;
mod outlook;
mod samples;
mod session;
mod start;
mod upkeep;

pub(crate) use hot_state::HotState;
pub(crate) use upkeep::RollState;

use super::bar::{BarBuilder, Measured, Run};
use super::burst::BurstDetector;
use super::candle_filter::CandleFilter;
use super::clean::{Cleaned, Cleaner};
use super::forecast::{Break, Forecaster, Horizons};
use super::grid::Grid;
use super::host::{Host, Stamper};
use super::jump::JumpDetector;
use super::silences::Silences;
use crate::alerts::Alerts;
use crate::market::{
    Candle, Cause, Forecast, Observation, Payload, Period, Rejection, RejectionCounts, Span, State,
    Symbol, Tick, Timestamp, Trigger,
};
use crate::settings::{Adjustment, Schedule, Settings};
use crate::state::{persist, v2};
use advice::Symptoms;
use auction::Auction;
use session::{ALWAYS, SessionState};

/// A tick may be this much older than the symbol's latest, and still join the open bar.
const REORDERING: Span = Span::SECOND.times(5);
/// A tick that is in order may be this late for a bar that the clock has closed.
const DELAY: Span = Span::MINUTE;

/// What a tick did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    /// It only joined the open bar, so nothing falls due any sooner.
    Ordinary,
    Eventful,
}

#[derive(Debug)]
pub(crate) struct Machine {
    /// Before this time, an ordinary tick needs nothing but adding to the bar.
    fast_path_until: Timestamp,
    /// And only between these prices, and those of the burst detector.
    fast_path_bounds: (f64, f64),
    last_tick: Timestamp,
    cleaner: Cleaner,
    candle_filter: CandleFilter,
    /// The price before the last candle, if its move was so large that it may be bad data.
    before_suspect_bar: Option<f64>,
    builder: BarBuilder,
    jumps: JumpDetector,
    bursts: BurstDetector,
    /// The bars with ticks since the price last moved.
    unmoved_bars: u64,
    session: SessionState,
    /// The price before the last break, while only one tick has come since.
    before_break: Option<f64>,
    silences: Silences,
    /// The state last reported.
    state: Option<State>,
    /// Why the feed is down, while it is.
    outage: Option<Cause>,
    schedule: Option<Schedule>,
    /// The scheduled session that is under way, or comes next.
    hours: Period,
    auction: Auction,
    splits: Vec<Adjustment>,
    /// The open bar. Outside a session there is none.
    bar: Option<Period>,
    jumped_in_bar: bool,
    /// The variance expected of the open bar.
    typical: f64,
    grid: Grid,
    bar_length: Span,
    /// None for daily bars, which have neither sessions nor empty bars.
    session_gap: Option<Span>,
    /// While history is read, the time up to which the monitor already knew the market.
    history_after: Option<Timestamp>,
    /// The last candle that was longer than a bar, while only such candles have come.
    coarse_candle: Option<Candle>,
    /// The end of the last daily bar, and its close.
    last_day: Option<(Timestamp, f64)>,
    symptoms: Symptoms,
    alerts: Alerts,
    stamper: Stamper,
    rejected: RejectionCounts,
    forecaster: Forecaster,
    settings: Settings,
}

impl Machine {
    pub(crate) fn new(symbol: Symbol, settings: &Settings) -> Self {
        let mut machine = Self {
            fast_path_until: Timestamp::MIN,
            fast_path_bounds: (f64::INFINITY, 0.0),
            last_tick: Timestamp::MIN,
            cleaner: Cleaner::new(settings.price),
            candle_filter: CandleFilter::default(),
            before_suspect_bar: None,
            builder: BarBuilder::new(settings.bar),
            jumps: JumpDetector::new(settings),
            bursts: BurstDetector::new(settings),
            unmoved_bars: 0,
            session: SessionState::Unstarted,
            before_break: None,
            silences: Silences::new(settings.market_zone.clone()),
            state: None,
            outage: None,
            schedule: Schedule::of(&symbol, settings),
            hours: ALWAYS,
            auction: Auction::new(),
            splits: settings.splits_of(&symbol),
            bar: None,
            jumped_in_bar: false,
            typical: 1.0,
            grid: Grid::new(settings.bar, settings.market_zone.clone()),
            bar_length: settings.bar,
            session_gap: (!settings.is_daily()).then_some(settings.session_gap),
            history_after: None,
            coarse_candle: None,
            last_day: None,
            symptoms: Symptoms::default(),
            forecaster: Forecaster::new(&symbol, settings),
            stamper: Stamper::new(symbol),
            rejected: RejectionCounts::default(),
            alerts: Alerts::default(),
            settings: settings.clone(),
        };
        machine.configure_alerts();
        machine
    }

    pub(crate) fn rejected(&self) -> &RejectionCounts {
        &self.rejected
    }

    /// The daily pattern as learned so far: a factor for each trading minute of the day.
    pub(crate) fn daily_pattern(&self) -> Vec<(usize, f64)> {
        self.forecaster.daily_pattern()
    }

    #[inline]
    pub(crate) fn observe(
        &mut self,
        observation: &Observation,
        host: &mut dyn Host,
    ) -> Result<Effect, Rejection> {
        match observation {
            Observation::Tick(tick) => self.tick(tick, host),
            Observation::Candle(candle) => self.candle(candle, host).map(|()| Effect::Eventful),
        }
    }

    #[inline]
    fn tick(&mut self, tick: &Tick, host: &mut dyn Host) -> Result<Effect, Rejection> {
        if tick.time < self.fast_path_until {
            let mut hot_state = self.hot_state();
            if hot_state.take(tick) {
                self.set_hot_state(hot_state);
                return Ok(Effect::Ordinary);
            }
        }
        let outcome = match self.cleaner.tick(tick.pricing) {
            Ok(Cleaned::Price { price, size }) if self.concerns_only_bursts(tick.time, price) => {
                Ok(self.burst_tick(tick.time, price, size, host))
            }
            Ok(Cleaned::Price { price, size }) => {
                self.eventful_tick(tick.time, price, size, host).map(|()| Effect::Eventful)
            }
            Ok(Cleaned::Aside { size }) => {
                self.builder.add_volume(size);
                Ok(Effect::Ordinary)
            }
            Err(cause) => Err(cause),
        };
        outcome.map_err(|cause| self.reject(cause))
    }

    /// Counts a rejection.
    pub(in crate::monitor) fn reject(&mut self, cause: Rejection) -> Rejection {
        self.rejected.record(cause);
        cause
    }

    #[inline(never)]
    fn eventful_tick(
        &mut self,
        time: Timestamp,
        price: f64,
        size: f64,
        host: &mut dyn Host,
    ) -> Result<(), Rejection> {
        if !time.is_supported() {
            return Err(Rejection::TimeOutOfRange);
        }
        if self.history_after.is_some_and(|known| time <= known) {
            return Ok(());
        }
        let reordering = if self.session == SessionState::Live { REORDERING } else { Span::ZERO };
        if time < self.last_tick - reordering || time < self.stamper.now - DELAY {
            return Err(Rejection::Late);
        }
        self.advance(time, host);
        if let Err(closed) = self.check_hours(time) {
            return self.take_auction(time, price, size, host).then_some(()).ok_or(closed);
        }
        self.before_suspect_bar = None;
        self.apply_splits(time, price, host);
        let silence = time.since(self.last_tick);
        if time.floor(Span::MINUTE) > self.last_tick {
            self.note_silence(time);
        }
        if self.session == SessionState::Live {
            self.jumps.note_silence(silence);
        }
        self.stamper.reach(time);
        let before_break = self.before_break.take().filter(|_| self.session == SessionState::Live);
        if matches!(self.session, SessionState::Broken(_)) {
            self.before_break = Some(self.builder.price());
        }
        let period = self.enter(self.stamper.now, price, None, host);
        self.last_tick = self.last_tick.max(time);
        if let Some(before) = before_break {
            self.check_reopening(before, price, period);
        }

        let held = self.jumps.test(time, Run::of(price, size), &self.builder, |flag| {
            self.stamper.emit(Payload::Jump(flag), host)
        });
        self.jumps.note_price(price);
        self.look_for_burst(price, silence, host);
        if held {
            self.fast_path_until = Timestamp::MIN;
            // This tick may be the last that the verdict waited for.
            self.advance(time, host);
        } else {
            self.builder.reach(self.stamper.now, period);
            self.builder.add_tick(price, size);
            self.fast_path_bounds = self.jumps.bounds(price);
            self.fast_path_until = (self.builder.sample_end)
                .min(self.bursts.next_sample().min(self.bursts.deadline()))
                .min(self.hours.end.min(self.next_split()));
        }
        Ok(())
    }

    /// Makes sure that the session is live and a bar is open at `time`, and returns that bar.
    fn enter(
        &mut self,
        time: Timestamp,
        price: f64,
        own_period: Option<Period>,
        host: &mut dyn Host,
    ) -> Period {
        if let (SessionState::Live, Some(bar)) = (self.session, self.bar)
            && own_period.is_none_or(|own| own == bar)
        {
            return bar;
        }
        let period = own_period.or(self.bar).unwrap_or_else(|| self.grid.period(time));
        let silence = Period { start: self.last_tick, end: self.stamper.now };
        if self.session == SessionState::Live {
            if self.session_gap.is_none() {
                let start =
                    own_period.map_or(silence.start, |_| self.grid.nominal_start(silence.start));
                self.forecaster
                    .skip_days(Period { start, end: self.grid.nominal_start(period.start) });
            }
        } else {
            self.go_live(silence, price, host);
        }
        self.bar = Some(period);
        self.arm(period, None);
        period
    }

    /// The first time at which [`advance`](Self::advance) has something to do.
    pub(crate) fn due(&self) -> Timestamp {
        let bar_end = self.bar.map_or(Timestamp::MAX, |bar| bar.end);
        let verdict = self.jumps.deadline(self.last_tick).unwrap_or(Timestamp::MAX);
        bar_end.min(verdict).min(self.bursts.deadline()).min(self.session_due())
    }

    /// Does everything that falls due up to `now`, in order.
    pub(crate) fn advance(&mut self, now: Timestamp, host: &mut dyn Host) {
        loop {
            let due = self.due();
            if due > now || due == Timestamp::MAX {
                return;
            }
            if self.bar.is_some_and(|bar| bar.end == due) {
                self.close_bar(host);
            } else if self.bursts.deadline() == due {
                self.stamper.reach(due);
                self.end_burst(host);
            } else if self.jumps.is_undecided() {
                self.stamper.reach(due.min(self.session_due() - Span::NANOSECOND));
                self.resolve_jumps(host);
            } else {
                self.on_timeout(due, host);
            }
        }
    }

    fn close_bar(&mut self, host: &mut dyn Host) {
        let Some(period) = self.bar.take() else { return };
        self.stamper.reach(period.end);
        self.fast_path_until = Timestamp::MIN;
        let (bar, measured) = self.builder.close(self.typical);
        self.stamper.emit(Payload::Bar(bar), host);
        if !measured.counts_ticks {
            self.auction.note_bar(measured.volume, bar.ticks);
        }
        // A tick that is held back is still proof that the session goes on. A candle's end is not.
        if bar.ticks == 0 && self.last_tick <= period.start {
            self.forecaster.defer_empty(period.start);
        } else {
            self.forecaster.learn(period.start, measured, self.before_suspect_bar.is_some());
            self.forget_early_outliers(host);
            if let Some(refit) = self.forecaster.poll_refit(host) {
                refit.fits().for_each(|fit| self.stamper.emit(Payload::Fit(fit), host));
                self.stamper.emit(refit.tail_index.map(Payload::TailIndex), host);
            }
        }
        if bar.ticks > 0 {
            self.unmoved_bars = if measured.variance > 0.0 { 0 } else { self.unmoved_bars + 1 };
        }
        let forecast = self.forecast(period.end, None);
        self.sample_bar(period, measured.log_return, &forecast, host);
        self.emit_with_alerts(Some(Payload::Forecast(forecast)), host);
        self.outlook_after_bar(period, &bar, measured.log_return, host);
        if !std::mem::take(&mut self.jumped_in_bar) {
            self.jumps.follow_move(bar.close);
        }
        if self.session == SessionState::Live && self.session_gap.is_some() {
            let next = Period { start: period.end, end: period.end + self.bar_length };
            self.bar = Some(next);
            self.arm(next, None);
        }
    }

    fn resolve_jumps(&mut self, host: &mut dyn Host) {
        let stamper = &mut self.stamper;
        let Some(verdict) = self.jumps.decide(|flag| stamper.emit(Payload::Jump(flag), host))
        else {
            return;
        };
        let period = self.enter(self.stamper.now, verdict.released.first, None, host);
        self.builder.reach(self.stamper.now, period);
        self.builder.add_run(&verdict.released);
        if verdict.confirmed {
            self.jumps.forget_move();
            self.jumped_in_bar = true;
            self.forecast_after_jump(period, host);
        } else {
            self.arm(period, Some(self.builder.so_far()));
        }
    }

    fn forecast_after_jump(&mut self, bar: Period, host: &mut dyn Host) {
        let so_far = Some(self.builder.so_far());
        let forecast = self.forecast(bar.start, so_far);
        self.emit_with_alerts(Some(Payload::Forecast(forecast)), host);
        self.arm(bar, so_far);
    }

    /// `so_far` is the part of the bar at `from` that has passed, if a jump calls for a forecast.
    fn forecast(&mut self, from: Timestamp, so_far: Option<Measured>) -> Forecast {
        let horizons = match so_far {
            Some(so_far) => self.forecaster.horizons_within_bar(from, so_far),
            None => self.forecaster.horizons(from),
        };
        let trigger = if so_far.is_some() { Trigger::Jump } else { Trigger::Bar };
        let relative = self.forecaster.relative_volatility(from, horizons[0].variance);
        self.describe(trigger, horizons, relative)
    }

    fn describe(&self, trigger: Trigger, horizons: Horizons, relative: Option<f64>) -> Forecast {
        Forecast {
            trigger,
            price: self.builder.price(),
            last_tick: self.last_tick,
            jump_active: self.jumped_in_bar || self.jumps.is_undecided(),
            relative_volatility: relative,
            horizons,
            ready: self.is_ready(),
            year_seconds: self.forecaster.year_seconds(),
            gap_variance: self.session_gap.and_then(|_| self.forecaster.gap_variance()),
        }
    }

    pub(crate) fn finish(&mut self, host: &mut dyn Host) {
        if self.jumps.is_undecided() {
            // Stamped at the end of the bar, since only the end of the input forces the verdict.
            let period = self.enter(self.stamper.now, self.builder.price(), None, host);
            self.stamper.reach(period.end - Span::NANOSECOND);
            self.resolve_jumps(host);
        }
        if self.session == SessionState::Live {
            self.session = SessionState::Broken(Break::Outage);
        }
        if self.builder.is_empty() {
            self.bar = None;
        }
        self.close_bar(host);
        self.break_off_burst(host);
    }
}

persist!(struct Machine as v2::Monitor {
    fast_path_until, fast_path_bounds, last_tick, cleaner, candle_filter, before_suspect_bar,
    builder, jumps, bursts, unmoved_bars, before_break, silences, session, state, outage, hours,
    auction, bar, jumped_in_bar, typical, grid, history_after, coarse_candle, stamper, forecaster,
    last_day, alerts;
    derived schedule, splits, bar_length, session_gap, rejected, settings, symptoms
});
