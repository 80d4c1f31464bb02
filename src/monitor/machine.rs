//! Sessions, outages and the order in which things happen to a symbol.

use super::bar::{BarBuilder, Measured, Run, range_variance};
use super::clean::{self, Cleaned, Cleaner};
use super::forecast::{Break, Forecaster};
use super::grid::{Grid, Period};
use super::host::{Host, Stamper};
use super::jump::{JumpDetector, Scale};
use crate::market::{
    Candle, Forecast, Observation, Payload, Rejection, RejectionCounts, Span, State, Status,
    Symbol, Tick, Timestamp, Trigger, log_return,
};
use crate::settings::Settings;

/// A tick may be this much older than the symbol's latest, and still join the open bar.
const REORDERING: Span = Span::SECOND.times(5);
/// A tick that is in order may be this late for a bar that the clock has closed.
const DELAY: Span = Span::MINUTE;
/// A jump is at least this many price steps, typical tick-to-tick moves or half spreads.
/// The half keeps the bound off the price grid.
const FLOOR_STEPS: f64 = 4.5;
/// The jump test starts after this many bars with movement, or as many times `MOVES_PER_BAR`.
const BARS_TO_ARM: f64 = 4.0;
const MOVES_PER_BAR: f64 = 10.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Session {
    Unstarted,
    Live,
    Broken(Break),
}

/// What a tick did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    /// It only joined the open bar, so nothing falls due any sooner.
    Routine,
    Eventful,
}

#[derive(Debug)]
pub(crate) struct Machine {
    /// Before this time, an ordinary tick needs nothing but adding to the bar.
    routine_until: Timestamp,
    last_tick: Timestamp,
    cleaner: Cleaner,
    builder: BarBuilder,
    jumps: JumpDetector,
    session: Session,
    /// The open bar. Outside a session there is none.
    bar: Option<Period>,
    jumped_in_bar: bool,
    /// The variance expected of the open bar.
    typical: f64,
    grid: Grid,
    bar_length: Span,
    /// None for daily bars, which have neither sessions nor empty bars.
    session_gap: Option<Span>,
    reading_history: bool,
    /// The last candle that was longer than a bar, while only such candles have come.
    coarse_candle: Option<Candle>,
    stamper: Stamper,
    rejected: RejectionCounts,
    forecaster: Forecaster,
}

impl Machine {
    pub(crate) fn new(symbol: Symbol, settings: &Settings) -> Self {
        Self {
            routine_until: Timestamp::MIN,
            last_tick: Timestamp::MIN,
            cleaner: Cleaner::new(settings.price),
            builder: BarBuilder::new(settings.bar),
            jumps: JumpDetector::new(settings),
            session: Session::Unstarted,
            bar: None,
            jumped_in_bar: false,
            typical: 1.0,
            grid: Grid::new(settings.bar, settings.market_zone.clone()),
            bar_length: settings.bar,
            session_gap: (!settings.is_daily()).then_some(settings.session_gap),
            reading_history: false,
            coarse_candle: None,
            forecaster: Forecaster::new(&symbol, settings),
            stamper: Stamper::new(symbol),
            rejected: RejectionCounts::default(),
        }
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
    pub(super) fn tick(&mut self, tick: &Tick, host: &mut dyn Host) -> Result<Effect, Rejection> {
        let outcome = match self.cleaner.tick(tick.pricing) {
            Ok(Cleaned::Price { price, size }) => {
                let in_order = self.last_tick <= tick.time && tick.time < self.routine_until;
                if in_order && self.jumps.is_ordinary(price) {
                    self.last_tick = tick.time;
                    self.builder.add_tick(price, size);
                    return Ok(Effect::Routine);
                }
                self.eventful_tick(tick.time, price, size, host).map(|()| Effect::Eventful)
            }
            Ok(Cleaned::Aside { size }) => {
                self.builder.add_volume(size);
                Ok(Effect::Routine)
            }
            Err(cause) => Err(cause),
        };
        outcome.inspect_err(|&cause| self.rejected.record(cause))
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
        let reordering = if self.session == Session::Live { REORDERING } else { Span::ZERO };
        if time < self.last_tick - reordering || time < self.stamper.now - DELAY {
            return Err(Rejection::Late);
        }
        self.advance(time, host);
        if self.session == Session::Live {
            self.jumps.note_silence(time.since(self.last_tick));
        }
        self.stamper.reach(time);
        let period = self.enter(self.stamper.now, price, None, host);
        self.last_tick = self.last_tick.max(time);

        let held = (self.jumps.is_undecided() || !self.jumps.is_ordinary(price)) && {
            let (stamper, recent) = (&mut self.stamper, self.builder.recent_price());
            self.jumps.test(time, Run::of(price, size), recent, |flag| {
                stamper.emit(Payload::Jump(flag), host)
            })
        };
        if held {
            self.routine_until = Timestamp::MIN;
            // This tick may be the last that the verdict waited for.
            self.advance(time, host);
        } else {
            self.builder.reach(self.stamper.now, period);
            self.builder.add_tick(price, size);
            self.routine_until = self.builder.sample_end;
        }
        Ok(())
    }

    pub(super) fn candle(&mut self, candle: &Candle, host: &mut dyn Host) -> Result<(), Rejection> {
        clean::candle(candle)
            .and_then(|candle| self.clean_candle(&candle, host))
            .inspect_err(|&cause| self.rejected.record(cause))
    }

    fn clean_candle(&mut self, candle: &Candle, host: &mut dyn Host) -> Result<(), Rejection> {
        let (start, end) = (candle.start, candle.end());
        // Days have 23 or 25 hours when the clocks change.
        let slack = if self.session_gap.is_none() { Span::HOUR } else { Span::ZERO };
        let fills_bar =
            (self.bar_length..=self.bar_length + slack + slack).contains(&(candle.length + slack));
        let is_history = candle.length == Span::MINUTE && self.bar_length < Span::MINUTE;
        if candle.length > self.bar_length && !fills_bar && !is_history {
            return Err(Rejection::CandleLength);
        }
        if end <= self.last_tick || end <= self.stamper.now {
            return Err(Rejection::Late);
        }
        if is_history {
            self.learn_coarse_candle(candle, host);
            return Ok(());
        }
        self.advance(start, host);
        self.settle_jumps(host);
        if fills_bar {
            self.grid.align(start);
        } else if self.bar.is_some_and(|bar| bar.end < end) {
            // A candle that straddles two bars belongs to the later one.
            self.close_bar(host);
        }
        self.stamper.epoch.get_or_insert(start.steps(Span::SECOND));
        self.stamper.reach(start);
        let own_period = fills_bar.then_some(Period { start, end });
        let period = self.enter(end - Span::NANOSECOND, candle.open, own_period, host);
        self.stamper.reach(end);
        (self.last_tick, self.routine_until) = (end, Timestamp::MIN);
        self.forecaster.note_price_step(log_return(self.builder.price(), candle.close).abs());
        self.builder.add_candle(candle);
        let stamper = &mut self.stamper;
        let jumped = self
            .jumps
            .test_candle(start, candle.close, |flag| stamper.emit(Payload::Jump(flag), host));
        self.jumped_in_bar |= jumped;
        if end >= period.end {
            self.close_bar(host);
        } else if jumped {
            self.forecast_after_jump(period, host);
        }
        Ok(())
    }

    fn learn_coarse_candle(&mut self, candle: &Candle, host: &mut dyn Host) {
        self.interrupt(host);
        self.advance(candle.start, host);
        self.stamper.epoch.get_or_insert(candle.start.steps(Span::SECOND));
        let mut from = candle.open;
        if let Some(previous) = self.coarse_candle {
            let silence = Period { start: previous.end(), end: candle.start };
            if Some(silence.length()) > self.session_gap {
                self.forecaster.resume(Break::Closure, silence, log_return(previous.close, from));
            } else {
                from = previous.close;
                for minute in 0..silence.length().count(Span::MINUTE) {
                    let start = silence.start + Span::MINUTE.times(minute);
                    self.forecaster.learn_minute(start, Measured::default());
                }
            }
        }
        let measured = Measured {
            variance: range_variance(candle.low.min(from), candle.high.max(from)),
            log_return: log_return(from, candle.close),
            volume: candle.volume,
            counts_ticks: false,
        };
        self.forecaster.learn_minute(candle.start, measured);
        self.builder.restart(candle.close);
        (self.coarse_candle, self.last_tick) = (Some(*candle), candle.end());
        self.session = Session::Broken(Break::Outage);
    }

    /// Makes sure that the session is live and a bar is open at `time`, and returns that bar.
    fn enter(
        &mut self,
        time: Timestamp,
        price: f64,
        own_period: Option<Period>,
        host: &mut dyn Host,
    ) -> Period {
        if let (Session::Live, Some(bar)) = (self.session, self.bar)
            && own_period.is_none_or(|own| own == bar)
        {
            return bar;
        }
        let period = own_period.or(self.bar).unwrap_or_else(|| self.grid.period(time));
        let silence = Period { start: self.last_tick, end: self.stamper.now };
        if self.session == Session::Live {
            if self.session_gap.is_none() {
                self.forecaster.skip_days(Period { end: period.start, ..silence });
            }
        } else {
            self.go_live(silence, price, host);
        }
        self.bar = Some(period);
        self.arm(period, None);
        period
    }

    fn go_live(&mut self, silence: Period, price: f64, host: &mut dyn Host) {
        self.stamper.epoch.get_or_insert(silence.end.steps(Span::SECOND));
        self.stamper.muted = self.reading_history;
        let mut status =
            Status { state: State::Live, detail: "the first tick", log_return: None, score: None };
        if let Session::Broken(cause) = self.session {
            let across = log_return(self.builder.price(), price);
            status.log_return = Some(across);
            status.score = self.forecaster.resume(cause, silence, across);
            status.detail = match cause {
                Break::Closure => "a new session",
                Break::Outage => "ticks flow again",
            };
        }
        (self.session, self.coarse_candle) = (Session::Live, None);
        self.builder.restart(price);
        self.stamper.emit(Payload::Status(status), host);
    }

    /// Sets the jump bounds around the last accepted price.
    fn arm(&mut self, bar: Period, so_far: Option<Measured>) {
        let price = self.builder.price();
        let ordinary = self.forecaster.ordinary_move(bar.start, so_far);
        self.typical = ordinary.variance;
        let step = ordinary
            .price_step
            .max(self.builder.typical_move())
            .max(0.5 * self.cleaner.spread() / price);
        // A busy bar tells as much about the scale as several quiet ones.
        let evidence =
            (ordinary.moving_bars as f64).max(self.builder.total_moves() / MOVES_PER_BAR);
        let scale = Scale {
            sigma: ordinary.variance.sqrt(),
            doubt: 1.0 + 6.0 / evidence,
            floor: FLOOR_STEPS * step,
        };
        self.jumps.arm(price, (evidence >= BARS_TO_ARM).then_some(scale));
    }

    /// The first time at which [`advance`](Self::advance) has something to do.
    pub(crate) fn due(&self) -> Timestamp {
        let bar_end = self.bar.map_or(Timestamp::MAX, |bar| bar.end);
        let verdict = self.jumps.deadline(self.last_tick).unwrap_or(Timestamp::MAX);
        bar_end.min(verdict).min(self.session_end() + Span::NANOSECOND)
    }

    fn session_end(&self) -> Timestamp {
        match (self.session, self.session_gap) {
            (Session::Live, Some(gap)) => self.last_tick + gap,
            _ => Timestamp::MAX,
        }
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
            } else if self.jumps.is_undecided() {
                self.stamper.reach(due.min(self.session_end()));
                self.settle_jumps(host);
            } else {
                self.stamper.reach(self.session_end());
                self.break_off(Break::Closure);
                self.emit_status(State::Closed, "no tick within the session gap", host);
            }
        }
    }

    fn close_bar(&mut self, host: &mut dyn Host) {
        let Some(period) = self.bar.take() else { return };
        self.stamper.reach(period.end);
        self.routine_until = Timestamp::MIN;
        let (bar, measured) = self.builder.close(self.typical);
        self.stamper.emit(Payload::Bar(bar), host);
        // A tick that is held back is still proof that the session goes on.
        if bar.ticks == 0 && self.last_tick < period.start {
            self.forecaster.defer_empty(period.start);
        } else {
            self.forecaster.learn(period.start, measured);
            if let Some(refit) = self.forecaster.tend_refits(host) {
                refit.fits().for_each(|fit| self.stamper.emit(Payload::Fit(fit), host));
                self.stamper.emit(refit.tail_index.map(Payload::TailIndex), host);
            }
        }
        self.emit_forecast(period.end, None, host);
        self.jumped_in_bar = false;
        if self.session == Session::Live && self.session_gap.is_some() {
            let next = Period { start: period.end, end: period.end + self.bar_length };
            self.bar = Some(next);
            self.arm(next, None);
        }
    }

    fn settle_jumps(&mut self, host: &mut dyn Host) {
        let stamper = &mut self.stamper;
        let Some(verdict) = self.jumps.decide(|flag| stamper.emit(Payload::Jump(flag), host))
        else {
            return;
        };
        let period = self.enter(self.stamper.now, verdict.released.first, None, host);
        self.builder.reach(self.stamper.now, period);
        self.builder.add_run(&verdict.released);
        if verdict.confirmed {
            self.jumped_in_bar = true;
            self.forecast_after_jump(period, host);
        } else {
            self.arm(period, Some(self.builder.so_far()));
        }
    }

    fn forecast_after_jump(&mut self, bar: Period, host: &mut dyn Host) {
        let so_far = Some(self.builder.so_far());
        self.emit_forecast(bar.start, so_far, host);
        self.arm(bar, so_far);
    }

    /// `so_far` is the part of the bar at `from` that has passed, if a jump calls for a forecast.
    fn emit_forecast(&mut self, from: Timestamp, so_far: Option<Measured>, host: &mut dyn Host) {
        let forecast = Forecast {
            trigger: if so_far.is_some() { Trigger::Jump } else { Trigger::Bar },
            price: self.builder.price(),
            last_tick: self.last_tick,
            jump_active: self.jumped_in_bar || self.jumps.is_undecided(),
            horizons: match so_far {
                Some(so_far) => self.forecaster.horizons_within_bar(from, so_far),
                None => self.forecaster.horizons(from),
            },
            ready: self.forecaster.is_ready(),
            year_seconds: self.forecaster.year_seconds(),
            gap_variance: self.session_gap.and_then(|_| self.forecaster.gap_variance()),
        };
        self.stamper.emit(Payload::Forecast(forecast), host);
    }

    fn emit_status(&mut self, state: State, detail: &'static str, host: &mut dyn Host) {
        let status = Status { state, detail, log_return: None, score: None };
        self.stamper.emit(Payload::Status(status), host);
    }

    /// Stops building bars. One that already has ticks still closes on time.
    fn break_off(&mut self, cause: Break) {
        (self.session, self.routine_until) = (Session::Broken(cause), Timestamp::MIN);
        self.forecaster.drop_deferred();
        self.bar = self.bar.filter(|_| !self.builder.is_empty());
    }

    fn interrupt(&mut self, host: &mut dyn Host) {
        if self.session == Session::Live {
            self.stamper.reach(self.last_tick);
            self.settle_jumps(host);
            self.break_off(Break::Outage);
        }
    }

    pub(crate) fn outage(&mut self, detail: &'static str, host: &mut dyn Host) {
        self.interrupt(host);
        self.emit_status(State::Stale, detail, host);
    }

    /// From now on input is history: it teaches, but causes no events.
    pub(crate) fn begin_history(&mut self) {
        (self.reading_history, self.stamper.muted) = (true, true);
    }

    /// Events begin with the next tick, and the time until then is treated as an outage.
    pub(crate) fn end_history(&mut self, host: &mut dyn Host) {
        self.interrupt(host);
        self.reading_history = false;
    }

    pub(crate) fn finish(&mut self, host: &mut dyn Host) {
        if self.jumps.is_undecided() {
            // Stamped at the end of the bar, since only the end of the input forces the verdict.
            let period = self.enter(self.stamper.now, self.builder.price(), None, host);
            self.stamper.reach(period.end - Span::NANOSECOND);
            self.settle_jumps(host);
        }
        if self.session == Session::Live {
            self.session = Session::Broken(Break::Outage);
        }
        if self.builder.is_empty() {
            self.bar = None;
        }
        self.close_bar(host);
    }
}
