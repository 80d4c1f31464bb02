//! Flags moves that are large by the instrument's plain history.
//!
//! It has a clock of its own and no model, so neither the bar nor a forecast changes what it finds.

mod episode;
mod recent;
mod window;

use arrayvec::ArrayVec;

pub(super) use recent::RecentPrices;

use super::price_step::{FLOOR_STEPS, PriceStep};
use crate::market::{Burst, Candle, Span, Timestamp};
use crate::numeric::{larger, smaller};
use crate::settings::Settings;
use crate::state::{persist, v2};
use episode::{Episode, HoldOff, Move};
use recent::MEDIAN_TICKS;
use window::{Sample, Window};

/// The time between the samples of the shortest window. A longer silence is a lull.
const STEP: Span = Span::SECOND.times(5);
/// Each window's length, the time between its samples, and its multiple of the threshold.
/// The longest is there for slow slides, and would otherwise repeat what the others find.
const WINDOWS: [(Span, Span, f64); 3] = [
    (Span::SECOND.times(10), STEP, 1.0),
    (Span::MINUTE, STEP, 1.0),
    (Span::MINUTE.times(5), Span::SECOND.times(30), 1.35),
];
/// A price this share of a burst beyond the shortest window's range is sampled at once.
const TURNING_SHARE: f64 = 0.15;
/// The share of a lull whose movement is allowed for. Lulls are calmer than the average.
const LULL_SHARE: f64 = 0.5;

/// The burst that a price has ended, and the one that it has started.
pub(super) type Found = [Option<Burst>; 2];

#[derive(Debug)]
pub(super) struct BurstDetector {
    pub(super) recent: RecentPrices,
    /// A tick between these neither starts a burst nor is sampled.
    bounds: (f64, f64),
    /// Since the last break, counted up to [`MEDIAN_TICKS`].
    ticks: usize,
    /// The lull, or else zero, before each of the recent prices.
    lulls: [Span; MEDIAN_TICKS],
    /// The length of the input's candles; zero for ticks.
    resolution: Span,
    /// Shortest first. There are none before the first price.
    windows: ArrayVec<Window, { WINDOWS.len() }>,
    price_step: PriceStep,
    episode: Option<Episode>,
    hold_off: Option<HoldOff>,
    bursts: u64,
    threshold: f64,
}

impl BurstDetector {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            recent: RecentPrices::all(1.0),
            bounds: (0.0, f64::INFINITY),
            ticks: 0,
            lulls: [Span::ZERO; MEDIAN_TICKS],
            resolution: Span::ZERO,
            windows: ArrayVec::new(),
            price_step: PriceStep::default(),
            episode: None,
            hold_off: None,
            bursts: 0,
            threshold: settings.burst_threshold,
        }
    }

    /// Takes effect with the next sample.
    pub(super) fn reconfigure(&mut self, settings: &Settings) {
        self.threshold = settings.burst_threshold;
    }

    pub(super) fn skip_ids(&mut self, count: u64) {
        self.bursts = self.bursts.saturating_add(count);
    }

    /// Takes the history of another detector in the place of its own.
    pub(super) fn take_history(&mut self, other: Self) {
        (self.resolution, self.windows) = (other.resolution, other.windows);
        self.ticks = 0;
    }

    /// Until the next sample, a tick between these need only join [`recent`](Self::recent).
    #[inline]
    pub(super) fn bounds(&self) -> (f64, f64) {
        self.bounds
    }

    /// A tick before this time is no sample, and follows no lull.
    #[inline]
    pub(super) fn next_sample(&self) -> Timestamp {
        let is_settled = self.ticks == MEDIAN_TICKS && self.resolution == Span::ZERO;
        self.windows.first().filter(|_| is_settled).map_or(Timestamp::MIN, Window::next_sample)
    }

    /// Takes so many `ticks` that were within the bounds, and came before the next sample.
    #[inline]
    pub(super) fn catch_up(&mut self, recent: RecentPrices, ticks: u64) {
        self.recent = recent;
        self.shift_lulls(ticks as usize);
    }

    #[inline]
    fn shift_lulls(&mut self, ticks: usize) {
        if self.lull().is_some() {
            for _ in 0..ticks.min(MEDIAN_TICKS) {
                let [_, a, b, c, d] = self.lulls;
                self.lulls = [a, b, c, d, Span::ZERO];
            }
        }
    }

    /// The longest before any of the recent prices.
    #[inline]
    fn lull(&self) -> Option<Span> {
        self.lulls.into_iter().max().filter(|lull| *lull > Span::ZERO)
    }

    /// When the open burst ends, unless its move goes on.
    pub(super) fn deadline(&self) -> Timestamp {
        self.episode.as_ref().map_or(Timestamp::MAX, Episode::deadline)
    }

    /// The length of the input's candles; zero for ticks.
    pub(super) fn resolution(&self) -> Span {
        self.resolution
    }

    /// The variance of the move in a second, by plain history.
    pub(super) fn variance_rate(&self) -> Option<f64> {
        self.windows.iter().rev().find_map(Window::variance_rate)
    }

    /// The typical move across one candle, if candles have come.
    pub(super) fn typical_candle(&self) -> Option<f64> {
        let window = self.windows.iter().find(|window| window.length >= self.resolution)?;
        Some((window.variance_rate()? * self.resolution.seconds()).sqrt())
    }

    pub(super) fn end(&mut self) -> Option<Burst> {
        let episode = self.episode.take()?;
        self.bounds = (f64::INFINITY, 0.0);
        // No part of a move is reported twice.
        self.windows.iter_mut().for_each(|window| window.forget_before(episode.farthest));
        Some(episode.ended())
    }

    /// Ends the open burst, and takes the next price for no move.
    pub(super) fn break_off(&mut self) -> Option<Burst> {
        self.ticks = 0;
        self.hold_off = None;
        self.end()
    }

    /// Takes a tick that came after `silence`.
    pub(super) fn tick(
        &mut self,
        time: Timestamp,
        price: f64,
        silence: Span,
        is_expected: impl FnOnce() -> bool,
    ) -> Found {
        let (low, high) = self.bounds;
        let is_within = |price: f64| low <= price && price <= high;
        let is_due = time >= self.next_sample();
        self.shift_lulls(1);
        if is_due {
            self.take_samples(time, silence);
        }
        if !is_within(price) {
            self.note_price(price);
        }
        self.recent.push(price);
        let now = Sample { time, price: self.recent.median() };
        if !is_due && (is_within(price) || is_within(now.price)) {
            return [None; 2];
        }
        if self.ticks < MEDIAN_TICKS {
            self.windows.iter_mut().for_each(|window| window.restart(now));
            self.ticks += 1;
        }
        if is_due {
            self.set_thresholds();
        }
        let lull = self.lull();
        let is_turning = |lull| {
            let (low, high) = self.sampling_bounds(lull);
            now.price < low || now.price > high
        };
        if is_turning(None) && is_turning(lull) {
            self.windows.iter_mut().for_each(|window| window.widen(now));
        }
        let found = self.test(now, lull, is_expected);
        let (low, high) = self.sampling_bounds(None);
        self.bounds = (larger(self.bounds.0, low), smaller(self.bounds.1, high));
        found
    }

    /// Takes those that fell due during the `silence` before a tick at `time`.
    fn take_samples(&mut self, time: Timestamp, silence: Span) {
        self.set_resolution(Span::ZERO);
        if self.ticks > 0 && silence > STEP {
            self.lulls[MEDIAN_TICKS - 1] = silence;
        }
        if self.ticks == MEDIAN_TICKS {
            let price = self.recent.median();
            self.note_price(price);
            self.windows.iter_mut().for_each(|window| window.sample_until(time, price));
        }
    }

    fn note_price(&mut self, price: f64) {
        let window = self.windows.iter().find(|window| window.length >= self.resolution);
        self.price_step.note(price, window.map_or(0.0, |window| window.reach));
    }

    /// The regular samples would miss where a fast move turns.
    #[inline]
    fn sampling_bounds(&self, lull: Option<Span>) -> (f64, f64) {
        let window = &self.windows[0];
        let margin = 1.0 + TURNING_SHARE * self.reach(window, lull);
        (window.range.0 / margin, window.range.1 * margin)
    }

    /// The log return that starts a burst, where the price may hold a lull's movement.
    #[inline]
    fn reach(&self, window: &Window, lull: Option<Span>) -> f64 {
        let Some(lull) = lull else { return window.reach };
        let rate = self.variance_rate().unwrap_or(0.0);
        let seconds = window.length.seconds() + LULL_SHARE * lull.seconds();
        window.reach.max(window.reach_for(self.threshold, rate * seconds))
    }

    /// Takes a candle that began after `silence`. Its close is believed as it is.
    pub(super) fn candle(
        &mut self,
        candle: &Candle,
        silence: Span,
        is_expected: impl FnOnce() -> bool,
    ) -> Found {
        self.set_resolution(if candle.is_daily() { Span::DAY } else { candle.length });
        let is_starting = self.ticks < MEDIAN_TICKS;
        let price = if is_starting { candle.open } else { self.recent.median() };
        let before = Sample { time: candle.start, price };
        for window in self.windows.iter_mut().filter(|window| window.length >= self.resolution) {
            if is_starting {
                window.restart(before);
            } else if candle.is_daily() {
                // Only trading days count.
                window.push(before, 1);
            } else {
                window.push(before, window.samples_due(candle.start));
            }
        }
        let has_lull = !is_starting && !candle.is_daily() && silence > Span::ZERO;
        self.set_thresholds();
        self.ticks = MEDIAN_TICKS;
        self.recent = RecentPrices::all(candle.close);
        self.note_price(candle.close);
        let now = Sample { time: candle.end(), price: candle.close };
        self.test(now, has_lull.then(|| silence + candle.length), is_expected)
    }

    /// The same for a candle that may cause no events.
    pub(super) fn learn(&mut self, candle: &Candle, silence: Span) {
        let bursts = self.bursts;
        self.candle(candle, silence, || false);
        (self.episode, self.bursts) = (None, bursts);
    }

    /// Gives the windows lengths that input of this resolution can fill.
    #[inline]
    fn set_resolution(&mut self, resolution: Span) {
        if resolution != self.resolution || self.windows.is_empty() {
            self.replace_windows(resolution);
        }
    }

    #[cold]
    fn replace_windows(&mut self, resolution: Span) {
        let old = self.windows.take();
        // Longer candles take the place of the minute.
        let is_long = resolution > Span::MINUTE;
        for (length, step, multiple) in WINDOWS.into_iter().skip(usize::from(is_long)) {
            let length =
                if is_long { resolution.times(length.count(Span::MINUTE)) } else { length };
            let mut window = Window::new(length, step.max(resolution), multiple);
            let known = old.iter().filter(|old| old.variance_rate().is_some());
            if let Some(nearest) = known.min_by_key(|old| (old.length - length).abs()) {
                window.start_from(nearest);
            }
            self.windows.push(window);
        }
        self.resolution = resolution;
        self.ticks = 0;
    }

    fn set_thresholds(&mut self) {
        let floor = FLOOR_STEPS * self.price_step.relative();
        // Where ticks are few, a short window's own moves are mostly zero and the rest are large.
        // The longest window still shows how fast the price diffuses.
        let rate = self.variance_rate().filter(|_| self.resolution == Span::ZERO).unwrap_or(0.0);
        for window in self.windows.iter_mut().filter(|window| window.length >= self.resolution) {
            window.set_reach(self.threshold, rate * window.length.seconds(), floor);
        }
    }

    /// The largest move to `price` in each direction, down and up, if it is large.
    fn large_moves(&self, price: f64, lull: Option<Span>) -> [Option<Move>; 2] {
        let mut largest: [Option<Move>; 2] = [None; 2];
        for window in &self.windows {
            let (low, high) = window.bounds();
            for (is_upward, is_beyond) in [(false, price < low), (true, price > high)] {
                let largest = &mut largest[usize::from(is_upward)];
                if is_beyond
                    && let Some(found) = window.move_to(price, is_upward)
                    && found.log_return.abs() >= self.reach(window, lull)
                    && largest.is_none_or(|other| found.score > other.score)
                {
                    *largest = Some(found);
                }
            }
        }
        largest
    }

    /// `lull` is there if the price may hold movement from before a window began.
    #[inline]
    fn test(
        &mut self,
        now: Sample,
        lull: Option<Span>,
        is_expected: impl FnOnce() -> bool,
    ) -> Found {
        self.bounds = (0.0, f64::INFINITY);
        for (low, high) in self.windows.iter().map(Window::bounds) {
            self.bounds = (larger(self.bounds.0, low), smaller(self.bounds.1, high));
        }
        let (low, high) = self.bounds;
        if self.episode.is_none() && (low..=high).contains(&now.price) {
            return [None; 2];
        }
        let found = self.follow(now, lull, is_expected);
        // In an open burst's direction, only a new extreme matters.
        match &self.episode {
            Some(episode) if episode.is_upward() => self.bounds.1 = episode.farthest.price,
            Some(episode) => self.bounds.0 = episode.farthest.price,
            None => {}
        }
        found
    }

    #[cold]
    fn follow(
        &mut self,
        now: Sample,
        lull: Option<Span>,
        is_expected: impl FnOnce() -> bool,
    ) -> Found {
        let mut moves = self.large_moves(now.price, lull);
        let patience = self.resolution.max(Span::MINUTE);
        if let Some(episode) = &mut self.episode {
            let own = moves[usize::from(episode.is_upward())].take();
            if let Some(peak) = episode.follow(now, own) {
                self.hold_off = Some(HoldOff::after(&peak, now.time, patience));
            }
        }
        let is_new = |found: &Move| {
            self.hold_off.is_none_or(|last| last.admits(found, now.time, self.threshold))
        };
        let largest = moves.into_iter().flatten().max_by(|a, b| a.score.total_cmp(&b.score));
        let Some(found) = largest.filter(is_new) else { return [None; 2] };
        let bounds = self.bounds;
        let ended = self.end();
        (self.bounds, self.bursts) = (bounds, self.bursts + 1);
        let episode = Episode::start(self.bursts, &found, now, patience, is_expected());
        self.hold_off = Some(HoldOff::after(&found, now.time, patience));
        [ended, Some(self.episode.insert(episode).burst)]
    }
}

persist!(struct BurstDetector as v2::BurstDetector {
    recent, bounds, ticks, lulls, resolution, windows, price_step, episode, hold_off, bursts;
    derived threshold
});
