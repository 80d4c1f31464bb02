//! The prices over one sliding window, and the typical size of a move across it.

use arrayvec::ArrayVec;

use super::episode::Move;
use crate::market::{Span, Timestamp, log_return};
use crate::numeric::{Ewma, larger, select_quantile, smaller, square};
use crate::state::{persist, v2};

const MAX_STEPS: usize = 12;
/// The typical move follows this much trading time, and at least so many windows.
const MEMORY: (Span, f64) = (Span::DAY.times(2), 250.0);
/// One move at most doubles the mean square. While history is short, it may add this many times it.
const EARLY_CAP: f64 = 30.0;
/// The first moves have no history to be capped by, so they are capped by their own median.
const FIRST_MOVES: usize = 5;
const FIRST_CAP: f64 = 5.0;
/// A window judges nothing until it has seen this many moves.
const MOVES_TO_ARM: u64 = 30;

#[derive(Debug, Clone, Copy)]
pub(super) struct Sample {
    pub(super) time: Timestamp,
    pub(super) price: f64,
}

/// The lowest and the highest sample of some time. Of equal ones it has the latest.
#[derive(Debug, Clone, Copy)]
pub(super) struct Extremes {
    low: Sample,
    high: Sample,
}

impl Extremes {
    fn of(sample: Sample) -> Self {
        Self { low: sample, high: sample }
    }

    fn with(self, later: Self) -> Self {
        Self {
            low: if later.low.price <= self.low.price { later.low } else { self.low },
            high: if later.high.price >= self.high.price { later.high } else { self.high },
        }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Window {
    pub(super) length: Span,
    /// The time from one sample to the next.
    step: Span,
    next_sample: Timestamp,
    /// A ring, whose newest has the index `newest`.
    steps: ArrayVec<Extremes, MAX_STEPS>,
    newest: usize,
    /// Their lowest and highest price.
    pub(super) range: (f64, f64),
    /// Of the threshold.
    multiple: f64,
    /// The log return that starts a burst.
    pub(super) reach: f64,
    /// The price at which the move now being measured began, and the samples since.
    measuring: (f64, i64),
    mean_square: Ewma,
    /// The share of windows in which the price moves.
    activity: Ewma,
    moves: u64,
    first_squares: ArrayVec<f64, FIRST_MOVES>,
}

/// In windows.
fn memory(length: Span) -> f64 {
    MEMORY.0.ratio(length).max(MEMORY.1)
}

impl Window {
    pub(super) fn new(length: Span, step: Span, multiple: f64) -> Self {
        let span = memory(length);
        Self {
            length,
            step,
            next_sample: Timestamp::MIN,
            steps: ArrayVec::new(),
            newest: 0,
            range: (1.0, 1.0),
            multiple,
            reach: f64::INFINITY,
            measuring: (1.0, 0),
            mean_square: Ewma::new(span),
            activity: Ewma::new(span),
            moves: 0,
            first_squares: ArrayVec::new(),
        }
    }

    /// Takes over the history of another window. That of another length is only a first guess.
    pub(super) fn start_from(&mut self, other: &Self) {
        let ratio = self.length.ratio(other.length);
        if other.length == self.length {
            self.mean_square.continue_from(&other.mean_square);
            self.activity.continue_from(&other.activity);
            self.moves = other.moves;
        } else {
            for _ in 0..MOVES_TO_ARM {
                self.mean_square.push(other.mean_square.get() * ratio);
                self.activity.push((other.activity.get() * ratio).min(1.0));
            }
            self.moves = MOVES_TO_ARM;
        }
    }

    /// The mean squared move for each second, once there is enough history.
    pub(super) fn variance_rate(&self) -> Option<f64> {
        self.is_armed().then(|| self.mean_square.get() / self.length.seconds())
    }

    fn is_armed(&self) -> bool {
        self.moves >= MOVES_TO_ARM && self.mean_square.get() > 0.0
    }

    pub(super) fn next_sample(&self) -> Timestamp {
        self.next_sample
    }

    /// A move's variance is taken to be at least `least_variance`. None under `floor` is large.
    pub(super) fn set_reach(&mut self, threshold: f64, least_variance: f64, floor: f64) {
        if self.is_armed() {
            let variance = larger(self.mean_square.get(), least_variance);
            self.reach = larger(self.reach_for(threshold, variance), floor);
        }
    }

    pub(super) fn reach_for(&self, threshold: f64, variance: f64) -> f64 {
        // Wider while the typical move rests on few moves.
        let inflation = 1.0 + 6.0 / self.moves as f64;
        threshold * self.multiple * inflation * variance.sqrt()
    }

    /// A price between these is no large move. They save the exponential by being a little narrow.
    pub(super) fn bounds(&self) -> (f64, f64) {
        let factor = 1.0 + self.reach;
        (self.range.1 / factor, self.range.0 * factor)
    }

    /// From the lowest or the highest sample.
    pub(super) fn move_to(&self, price: f64, is_upward: bool) -> Option<Move> {
        let (newer, older) = self.steps.split_at_checked(self.newest + 1)?;
        let extremes = older.iter().chain(newer).copied().reduce(Extremes::with)?;
        let from = if is_upward { extremes.low } else { extremes.high };
        let log_return = log_return(from.price, price);
        let score = log_return.abs() / self.mean_square.get().sqrt();
        Some(Move { from, window: self.length, log_return, score })
    }

    /// Goes on from `sample` after a break, which is no move.
    pub(super) fn restart(&mut self, sample: Sample) {
        self.range = (sample.price, sample.price);
        self.steps.clear();
        self.newest = 0;
        self.steps.push(Extremes::of(sample));
        self.measuring = (sample.price, 0);
        self.next_sample = sample.time.floor(self.step) + self.step;
    }

    pub(super) fn samples_due(&self, time: Timestamp) -> i64 {
        match time.since(self.next_sample) {
            late if late < Span::ZERO => 0,
            late if late < self.step => 1,
            late => 1 + late.count(self.step),
        }
    }

    /// Takes the samples that fall due by `time`, of a price that has held since the last.
    #[inline]
    pub(super) fn sample_until(&mut self, time: Timestamp, price: f64) {
        let count = self.samples_due(time);
        if count > 0 {
            self.push(Sample { time: self.next_sample + self.step.times(count - 1), price }, count);
        }
    }

    /// Takes the next `count` samples, which are equal.
    pub(super) fn push(&mut self, sample: Sample, count: i64) {
        if count == 0 {
            return;
        }
        let size = self.length.count(self.step).clamp(1, MAX_STEPS as i64);
        for _ in 0..count.min(size) {
            self.newest = if self.newest + 1 < size as usize { self.newest + 1 } else { 0 };
            match self.steps.get_mut(self.newest) {
                Some(oldest) => *oldest = Extremes::of(sample),
                None => self.steps.push(Extremes::of(sample)),
            }
        }
        self.find_range();
        self.next_sample = self.next_sample + self.step.times(count);
        self.measuring.1 += count;
        while self.measuring.1 >= size {
            let (from, to) = (self.measuring.0, sample.price);
            // The log return to second order, without the logarithm.
            self.learn(square(2.0 * (to - from) / (to + from)));
            self.measuring = (to, self.measuring.1 - size);
        }
    }

    /// Takes a sample between the regular ones.
    pub(super) fn widen(&mut self, sample: Sample) {
        if let Some(last) = self.steps.get_mut(self.newest) {
            *last = last.with(Extremes::of(sample));
            self.range = (smaller(self.range.0, sample.price), larger(self.range.1, sample.price));
        }
    }

    /// Lets no later move begin before `sample`.
    pub(super) fn forget_before(&mut self, sample: Sample) {
        let all = self.steps.iter_mut().flat_map(|step| [&mut step.low, &mut step.high]);
        all.filter(|old| old.time <= sample.time).for_each(|old| *old = sample);
        self.find_range();
    }

    fn find_range(&mut self) {
        let ranges = self.steps.iter().map(|step| (step.low.price, step.high.price));
        let union = |a: (f64, f64), b: (f64, f64)| (smaller(a.0, b.0), larger(a.1, b.1));
        self.range = ranges.reduce(union).unwrap_or(self.range);
    }

    fn learn(&mut self, squared_move: f64) {
        let has_moved = squared_move > 1e-26;
        self.moves += u64::from(has_moved);
        // Before the first move there is no scale to learn.
        if self.moves == 0 {
            return;
        }
        self.activity.push(f64::from(u8::from(has_moved)));
        if !has_moved {
            self.mean_square.push(0.0);
        } else if self.moves > FIRST_MOVES as u64 {
            let weight = (EARLY_CAP * self.moves as f64).min(memory(self.length));
            let cap = weight * self.mean_square.get() / self.activity.get();
            self.mean_square.push(squared_move.min(cap));
        } else {
            self.first_squares.push(squared_move);
            if self.first_squares.is_full() {
                let cap = square(FIRST_CAP) * select_quantile(&mut self.first_squares, 0.5);
                self.first_squares.iter().for_each(|each| self.mean_square.push(each.min(cap)));
            }
        }
    }
}

persist!(struct Sample as v2::Sample { time, price });
persist!(struct Extremes as v2::Extremes { low, high });
persist!(struct Window as v2::Window {
    length, step, next_sample, steps, newest, range, multiple, reach, measuring, mean_square,
    activity, moves, first_squares
});
