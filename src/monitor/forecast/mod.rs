//! From closed bars to forecasts.
//!
//! A forecast is a *level* times the pattern's mean over the horizon. Levels are variances of
//! one bar with the pattern divided out.

mod blend;
mod breaks;
mod days;
mod extras;
mod features;
mod history;
mod horizon;
mod levels;
mod models;
mod online_newton;
mod opening;
mod outlook;
mod quantiles;
mod refit;

use arrayvec::ArrayVec;

pub(super) use breaks::Break;
pub(super) use outlook::Moment;
pub(crate) use outlook::TrainingRow;
pub(crate) use refit::{Need, Refit, RefitHost};

use super::bar::Measured;

use super::seasonality::Seasonality;
use crate::market::{HorizonForecast, MAX_HORIZONS, Period, Span, Symbol, Timestamp};
use crate::numeric::square;
use crate::settings::Settings;
use crate::state::{Added, Loaded, Persist, persist, v2};
use breaks::Breaks;
use features::Features;
use horizon::{Horizon, Totals};
use levels::{Levels, MIN_VARIANCE};
use models::Models;
use opening::{Opening, OpeningBar};
use outlook::DayModel;

/// Until the price first moves, the forecast is this annual volatility, fading as bars pass.
const PRIOR_VOLATILITY: f64 = 0.3;
/// Breaks get a variance after this many bars with movement.
const BARS_TO_SCALE: u64 = 4;
/// Earlier forecasts are guesses, and their errors say nothing of later ones.
const BARS_TO_TRAIN: u64 = 30;
const BARS_TO_READY: u64 = 100;
/// Variance is only roughly in proportion to the bar, so what other bars taught weighs this many.
const RESCALED_BARS: u64 = 200;
/// A price that has not moved for this many bars, and this long, is pegged or frozen. More of the
/// same says nothing about how it will move when it does.
const STANDSTILL: (u64, Span) = (120, Span::HOUR.times(2));

/// At most this many bars without movement are learned again before each of the first bars.
const MAX_RELEARNED: u64 = 2000;

pub(super) type Horizons = ArrayVec<HorizonForecast, MAX_HORIZONS>;

/// What the jump test compares a move with.
pub(super) struct OrdinaryMove {
    /// Of the return from the last accepted price to the end of the bar.
    pub(super) variance: f64,
    /// The share of that which does not rest on one outlier in the pattern.
    pub(super) recurring_share: f64,
}

#[derive(Debug)]
pub(super) struct Forecaster {
    bar: Span,
    seasonality: Seasonality,
    levels: Levels,
    models: Models,
    horizons: Box<[Horizon]>,
    totals: Totals,
    breaks: Breaks,
    /// Empty bars that will count only if the session goes on: how many, and the first's start.
    deferred: (u64, Timestamp),
    moving_bars: u64,
    /// Bars since the price last moved.
    still_bars: u64,
    price_step: f64,
    opening: Opening,
    /// A bar that may be bad data, with its start. Forecasts allow for it before it is learned.
    suspect: Option<(Timestamp, Measured)>,
    days: Added<DayModel>,
}

impl Forecaster {
    pub(super) fn new(symbol: &Symbol, settings: &Settings) -> Self {
        Self {
            bar: settings.bar,
            seasonality: Seasonality::new(symbol, settings),
            levels: Levels::new(),
            models: Models::new(symbol, settings),
            horizons: settings.horizons.iter().map(|&span| Horizon::new(span, settings)).collect(),
            totals: Totals::default(),
            breaks: Breaks::with_memory(3.0, 40.0),
            deferred: (0, Timestamp::MIN),
            moving_bars: 0,
            still_bars: 0,
            price_step: 0.0,
            opening: Opening::default(),
            suspect: None,
            days: Added(DayModel::new(symbol, settings)),
        }
    }

    pub(super) fn is_ready(&self) -> bool {
        self.moving_bars >= BARS_TO_READY
    }

    pub(super) fn moving_bars(&self) -> u64 {
        self.moving_bars
    }

    /// Those since the last tick.
    pub(super) fn empty_bars(&self) -> u64 {
        self.deferred.0
    }

    pub(super) fn would_gain_by(&self, other: &v2::Forecaster) -> bool {
        !self.is_ready() && other.moving_bars > self.moving_bars
    }

    pub(super) fn year_seconds(&self) -> f64 {
        self.seasonality.year_seconds()
    }

    pub(super) fn daily_pattern(&self) -> Vec<(usize, f64)> {
        self.seasonality.daily_pattern()
    }

    pub(super) fn price_step(&self) -> f64 {
        self.price_step
    }

    /// Candles hide their ticks, so their price step is the smallest recent change of close.
    pub(super) fn note_price_step(&mut self, change: f64) {
        if change > 0.0 {
            let known = if self.price_step > 0.0 { 1.002 * self.price_step } else { f64::INFINITY };
            self.price_step = change.min(known);
        }
    }

    pub(super) fn defer_empty(&mut self, start: Timestamp) {
        self.deferred =
            (self.deferred.0 + 1, if self.deferred.0 == 0 { start } else { self.deferred.1 });
    }

    /// The empty bars were no trading time after all.
    pub(super) fn drop_deferred(&mut self) {
        self.learn_suspect();
        self.deferred.0 = 0;
        self.horizons.iter_mut().for_each(|horizon| horizon.forget_after(self.totals.bars));
    }

    /// Learns from a bar with ticks, and from the empty bars before it.
    /// A bar that `is_suspect` waits for the next, unless it is [dropped](Self::drop_suspect).
    pub(super) fn learn(&mut self, start: Timestamp, measured: Measured, is_suspect: bool) {
        self.learn_suspect();
        let (count, first) = self.deferred;
        self.deferred.0 = 0;
        // A silence between two moves is no standstill, however long: its variance is in this bar.
        let is_between_moves = self.still_bars == 0 && measured.variance > 0.0;
        for empty in 0..count {
            self.learn_one(first + self.bar.times(empty as i64), Measured::default());
            self.still_bars *= u64::from(!is_between_moves);
        }
        if is_between_moves {
            self.still_bars = count;
        }
        match is_suspect {
            true => self.suspect = Some((start, measured)),
            false => self.learn_one(start, measured),
        }
    }

    fn learn_suspect(&mut self) {
        if let Some((start, measured)) = self.suspect.take() {
            self.learn_one(start, measured);
        }
    }

    /// False if it has been learned already.
    pub(super) fn drop_suspect(&mut self) -> bool {
        self.suspect.take().is_some()
    }

    /// Updates the seasonality with `length` of time. Returns its factor, unless the price stands still.
    fn pass(&mut self, start: Timestamp, length: Span, variance: f64) -> Option<f64> {
        let factor = self.seasonality.enter(start);
        self.moving_bars += u64::from(variance > 0.0);
        self.still_bars =
            if variance > 0.0 { 0 } else { self.still_bars + length.count(self.bar) as u64 };
        let standstill = STANDSTILL.0.max(STANDSTILL.1.count(self.bar) as u64);
        // Before the first move there is no scale to learn.
        let is_informative = self.moving_bars > 0 && self.still_bars <= standstill;
        self.seasonality.update(is_informative.then(|| variance * Span::MINUTE.ratio(length)));
        is_informative.then_some(factor)
    }

    fn learn_one(&mut self, start: Timestamp, measured: Measured) {
        self.keep_if_opening(measured, 1.0);
        if let Some(factor) = self.pass(start, self.bar, measured.variance) {
            self.push(measured, factor, 1.0);
            self.learn_for_days(start, self.bar, measured);
        }
    }

    /// Learns the level and the pattern from a one-minute candle, when bars are shorter.
    pub(super) fn learn_minute(&mut self, start: Timestamp, measured: Measured) {
        let bars = Span::MINUTE.ratio(self.bar);
        let each = Measured {
            variance: measured.variance / bars,
            log_return: measured.log_return / bars.sqrt(),
            volume: measured.volume / bars,
            ..measured
        };
        self.keep_if_opening(each, bars);
        if let Some(factor) = self.pass(start, Span::MINUTE, measured.variance) {
            self.push(each, factor, bars);
            self.learn_for_days(start, Span::MINUTE, measured);
        }
    }

    /// Takes `repeats` equal bars. Only the levels can learn from more than one at a time.
    fn push(&mut self, measured: Measured, factor: f64, repeats: f64) {
        if repeats > 1.0 {
            self.levels.push(measured, factor, self.levels.recent(), repeats);
            return;
        }
        self.totals.add(measured.log_return);
        let adjusted =
            self.levels.push(measured, factor, self.models.next_level(&self.levels), 1.0);
        self.models.push(adjusted, &self.levels);
        self.horizons.iter_mut().for_each(|horizon| horizon.update(&self.totals));
    }

    fn keep_if_opening(&mut self, measured: Measured, repeats: f64) {
        if measured.variance > 0.0 {
            let still_bars = if self.moving_bars > 0 { self.still_bars } else { 0 };
            self.opening.push(self.moving_bars + 1, OpeningBar { still_bars, measured, repeats });
        }
    }

    /// If some of the first bars have turned out to be outliers, learns the bars again without
    /// them, and returns the variance of a typical one.
    pub(super) fn forget_outliers(
        &mut self,
        symbol: &Symbol,
        settings: &Settings,
        host: &mut dyn RefitHost,
    ) -> Option<f64> {
        let typical = self.opening.remove_outliers()?;
        self.wait_for_refit(host);
        self.levels = Levels::new();
        self.models = Models::new(symbol, settings);
        self.totals = Totals::default();
        self.seasonality.forget_variances();
        for OpeningBar { still_bars, measured, repeats } in self.opening.bars.clone() {
            for _ in 0..(still_bars.min(MAX_RELEARNED) as f64 / repeats) as u64 {
                self.push(Measured::default(), 1.0, repeats);
            }
            self.push(measured, 1.0, repeats);
        }
        Some(typical)
    }

    /// Starts a refit or adopts one, as the schedule requires. Returns the one adopted.
    pub(super) fn poll_refit(&mut self, host: &mut dyn RefitHost) -> Option<&Refit> {
        self.models.poll_refit(host)
    }

    pub(super) fn wait_for_refit(&mut self, host: &mut dyn RefitHost) {
        self.models.collect_refit(Need::Now, host);
    }

    /// False if a refit is still under way.
    pub(super) fn try_collect_refit(&mut self, host: &mut dyn RefitHost) -> bool {
        self.models.collect_refit(Need::IfDone, host)
    }

    /// Forgets all that was planned for the time ahead.
    pub(super) fn rewind(&mut self) {
        self.drop_deferred();
        self.seasonality.rewind();
        self.days.rewind();
    }

    /// Keeps all that is still valid. `now` is the market's time.
    pub(super) fn reconfigure(
        &mut self,
        symbol: &Symbol,
        before: &Settings,
        after: &Settings,
        now: Timestamp,
        host: &mut dyn RefitHost,
    ) {
        if before.bar != after.bar {
            self.drop_deferred();
            // A daily bar holds only the day's trading time.
            let trading_day = self.seasonality.trading_day();
            let length = if after.is_daily() { trading_day } else { after.bar };
            let ratio = length.ratio(before.bar);
            // Days do not tell how long the session is, so the level that they give is a guess.
            let weight = if before.is_daily() { BARS_TO_SCALE } else { RESCALED_BARS };
            self.levels.rescale(ratio, weight as f64);
            self.moving_bars = weight.min((self.moving_bars as f64 / ratio).ceil() as u64);
            self.still_bars = (self.still_bars as f64 / ratio) as u64;
            self.opening = Opening::default();
            self.bar = after.bar;
        }
        if (before.bar, &before.horizons, before.model) != (after.bar, &after.horizons, after.model)
        {
            self.horizons = Horizon::carry_over(std::mem::take(&mut self.horizons), before, after);
        }
        self.models.reconfigure(symbol, before, after, host);
        self.seasonality.reconfigure(symbol, before, after, now);
        self.days.reconfigure(symbol, after, now, &self.seasonality);
    }

    /// Whether the market has been seen to trade throughout `period` on this day of the week.
    pub(super) fn usually_trades(&mut self, period: Period) -> bool {
        self.seasonality.usually_trades(period)
    }

    pub(super) fn foresees_move(&self, time: Timestamp) -> bool {
        self.seasonality.foresees_move(time)
    }

    /// A shortest-horizon `variance` from `from` on, as a volatility over that of the last days
    /// at this time of day.
    pub(super) fn relative_volatility(&mut self, from: Timestamp, variance: f64) -> Option<f64> {
        let Horizon { span, bars, .. } = self.horizons[0];
        let normal = self.levels.normal() * self.seasonality.ahead(from, span) * bars as f64;
        (self.is_ready() && normal > MIN_VARIANCE).then(|| (variance / normal).sqrt())
    }

    /// Daily bars have no sessions, but the days between two of them are closed.
    pub(super) fn skip_days(&mut self, pause: Period) {
        self.seasonality.learn_closure(pause);
    }

    /// For a candle that is a whole bar.
    pub(super) fn align(&mut self, start: Timestamp) {
        self.seasonality.align(start);
    }

    /// Learns from a break, and returns the size of its return in standard deviations.
    pub(super) fn resume(&mut self, cause: Break, pause: Period, log_return: f64) -> Option<f64> {
        let length = pause.length();
        let minute_variance = self.minute_variance();
        let expected = match cause {
            Break::Closure => {
                self.seasonality.learn_closure(pause);
                self.days.learn_break(pause, log_return, &mut self.seasonality);
                self.breaks.minutes_worth(length)
            }
            Break::Outage => {
                let open = self.seasonality.trading_time(pause);
                let closed = length + open.times(-1);
                open.max(self.bar).ratio(Span::MINUTE) + self.breaks.minutes_worth(closed)
            }
        } * minute_variance?;
        let surprise = square(log_return) / expected;
        if cause == Break::Closure {
            self.breaks.update(length, surprise);
            self.levels.note_reopening(surprise);
        }
        Some(surprise.sqrt())
    }

    /// The variance of an average trading minute these days.
    pub(super) fn minute_variance(&self) -> Option<f64> {
        let bar_variance =
            self.levels.long_run() * self.levels.return_scale() * self.seasonality.mean_factor();
        (self.moving_bars >= BARS_TO_SCALE)
            .then(|| bar_variance.max(MIN_VARIANCE) * Span::MINUTE.ratio(self.bar))
    }

    pub(super) fn gap_variance(&self) -> Option<f64> {
        Some(
            self.breaks.minutes_worth(self.seasonality.next_break()?.length())
                * self.minute_variance()?,
        )
    }

    /// The state as it would be if the bar at `start` closed now.
    fn supposing(&mut self, start: Timestamp, so_far: Measured) -> (Levels, models::Filters) {
        let mut levels = self.levels;
        let factor = self.seasonality.ahead(start, self.bar);
        let adjusted = levels.push(so_far, factor, self.models.next_level(&self.levels), 1.0);
        let mut filters = self.models.filters;
        filters.push(adjusted, &levels);
        (levels, filters)
    }

    pub(super) fn ordinary_move(
        &mut self,
        start: Timestamp,
        so_far: Option<Measured>,
    ) -> OrdinaryMove {
        let mut level = self.models.next_level(&self.levels);
        if let Some((start, so_far)) = so_far.map(|so_far| (start, so_far)).or(self.suspect) {
            let (levels, filters) = self.supposing(start, so_far);
            level = level.max(self.models.next_level_of(&filters, &levels));
        }
        // A bar with a tick carries the variance of the empty bars before it.
        let bars = self.levels.activity().recip() + self.deferred.0 as f64;
        let variance = level
            * self.levels.diffusion_scale.get()
            * self.seasonality.ahead(start, self.bar)
            * bars;
        OrdinaryMove {
            variance: variance.max(MIN_VARIANCE),
            recurring_share: self.seasonality.recurring_share(start),
        }
    }

    /// The forecasts at a bar's close. Their outcomes will train the blend and the quantiles.
    pub(super) fn horizons(&mut self, close: Timestamp) -> Horizons {
        if let Some((start, suspect)) = self.suspect {
            let (levels, filters) = self.supposing(start, suspect);
            return self.forecast(close, &levels, &filters, None);
        }
        let levels = self.levels;
        let filters = self.models.filters;
        let bars = self.totals.bars + self.deferred.0;
        self.forecast(close, &levels, &filters, Some(Totals { bars, ..self.totals }))
    }

    /// The forecasts after a jump in the bar at `start`. A jump never lowers them.
    pub(super) fn horizons_within_bar(&mut self, start: Timestamp, so_far: Measured) -> Horizons {
        let (levels, filters) = self.supposing(start, so_far);
        self.forecast(start + self.bar, &levels, &filters, None)
    }

    /// The horizons and the relative volatility, with nothing changed for later forecasts.
    pub(super) fn preview(&mut self, from: Timestamp) -> Loaded<(Horizons, Option<f64>)> {
        let seasonality = self.seasonality.save();
        let before: Vec<_> =
            self.horizons.iter().map(|own| (own.latest, own.spans_break)).collect();
        let (levels, filters) = (self.levels, self.models.filters);
        let horizons = self.forecast(from, &levels, &filters, None);
        let relative = self.relative_volatility(from, horizons[0].variance);
        for (own, before) in self.horizons.iter_mut().zip(before) {
            (own.latest, own.spans_break) = before;
        }
        self.seasonality.load(seasonality).map(|()| (horizons, relative))
    }

    fn forecast(
        &mut self,
        from: Timestamp,
        levels: &Levels,
        filters: &models::Filters,
        opened: Option<Totals>,
    ) -> Horizons {
        let year_seconds = self.seasonality.year_seconds();
        if self.moving_bars == 0 {
            let per_second =
                square(PRIOR_VOLATILITY) / year_seconds / (self.still_bars.max(1) as f64);
            let each = |horizon: &mut Horizon| {
                horizon.describe(per_second * horizon.span.seconds(), year_seconds)
            };
            return self.horizons.iter_mut().map(each).collect();
        }
        let by_model = self.models.horizon_levels(filters, levels);
        let silence = if opened.is_some() { self.deferred.0 } else { 0 };
        // Bars under a minute follow the time of day well enough by themselves.
        let novelty = if self.bar < Span::MINUTE { 0.0 } else { self.seasonality.novelty() };
        let features = Features::new(levels, self.seasonality.mean_factor(), novelty, silence);
        let cyclic = self.models.cyclic_means(filters);
        let is_daily = self.bar == Span::DAY;
        let each = |(index, (horizon, by_model)): (usize, (&mut Horizon, [f64; 2]))| {
            let head = self.bar.times(horizon.head as i64);
            let factor = self.seasonality.ahead(from, head);
            let by_model = cyclic.as_ref().map_or(by_model, |means| {
                [self.models.cyclic_level(means[index], factor, levels); 2]
            });
            horizon.spans_break = self
                .seasonality
                .next_break()
                .is_some_and(|pause| from + horizon.span > pause.start);
            let (span, share) =
                (horizon.span, if is_daily { horizon.share_of_days() } else { 0.0 });
            let extend = |of_head: f64| {
                if head == span && share == 0.0 {
                    return of_head;
                }
                match self.days.variances(from, [head, span], &self.seasonality) {
                    Some([near, far]) => of_head + share * (near - of_head) + (far - near),
                    None => of_head * span.ratio(head),
                }
            };
            let opened_to_train = opened.filter(|_| self.moving_bars >= BARS_TO_TRAIN);
            let expected = horizon.expect(&features, by_model, factor, opened_to_train, extend);
            let floor =
                if opened.is_some() { MIN_VARIANCE * horizon.bars as f64 } else { horizon.latest };
            expected.max(floor)
        };
        let mut variances: ArrayVec<_, MAX_HORIZONS> =
            self.horizons.iter_mut().zip(by_model).enumerate().map(each).collect();
        Horizon::make_rising(&self.horizons, &mut variances);
        let all = self.horizons.iter_mut().zip(variances);
        let mut all: Horizons =
            all.map(|(own, variance)| own.describe(variance, year_seconds)).collect();
        let mut losses: ArrayVec<_, MAX_HORIZONS> =
            all.iter().map(|own| own.value_at_risk_99).collect();
        Horizon::make_rising(&self.horizons, &mut losses);
        all.iter_mut().zip(losses).for_each(|(own, loss)| own.value_at_risk_99 = loss);
        all
    }
}

persist!(struct Forecaster as v2::Forecaster {
    seasonality, levels, models, horizons, totals, breaks, deferred, moving_bars, still_bars, price_step,
    opening, suspect, days;
    derived bar
});
