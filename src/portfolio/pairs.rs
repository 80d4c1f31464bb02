//! The intraday correlation of each pair of members.
//!
//! Two prices are seldom set at the same instant, so two returns share only part of their time and
//! their product understates the correlation: the Epps effect. As in Hayashi and Yoshida's
//! estimator, the sum of the products is divided by that of the overlaps. The same division allows
//! for members that are halted, new, or open at other hours.
//!
//! A price often stands still because nothing has happened, and then the division adds too much.
//! That would make a close hedge look perfect, so a correlation's distance from 1 keeps at least
//! the sixth power of the overlap.
//!
//! Bounce and rounding also lower the correlation of short returns. So on bars under a minute it
//! is measured over five minutes too, for the horizons that reach so far.

use super::member::{Member, Move, SLOT, SLOTS, coarse_share};
use crate::market::{Period, Span, Timestamp};
use crate::numeric::{Matrix, exp, square};
use crate::state::{Loaded, Malformed, persist, v2};

/// Of each exponential mean, in windows of at least [`SLOT`].
pub(super) const MEMORIES: [f64; 3] = [10.0, 150.0, 800.0];
const SLOWEST: usize = MEMORIES.len() - 1;
const HOURS: usize = 24;
/// The place of the sums over [`SLOT`], where the window is shorter.
const COARSE: usize = MEMORIES.len() + HOURS;
/// An excess at that scale of fewer standard errors is taken as zero.
const EXCESS_THRESHOLD: f64 = 1.5;
const HOUR_MEMORY: f64 = 180.0;
/// The weights of the means within a day, and that of the table by hour.
pub(super) const NEAR_WEIGHTS: [f64; 3] = [0.2, 0.4, 0.15];
const HOUR_WEIGHT: f64 = 0.25;
/// Those of the means over days.
pub(super) const FAR_WEIGHTS: [f64; 3] = [0.0, 0.4, 0.6];
/// A pair's prior weighs as much as so many windows.
const PRIOR_WINDOWS: f64 = 2.0;

/// Fading sums over time, for the lower triangle row by row.
#[derive(Debug, Clone)]
struct Sums {
    products: Vec<f64>,
    overlaps: Vec<f64>,
    /// The overlap of members that always trade.
    weight: f64,
}

fn cell(i: usize, j: usize) -> usize {
    i.max(j) * (i.max(j) + 1) / 2 + i.min(j)
}

fn cosine(sums: &[f64], i: usize, j: usize) -> f64 {
    sums[cell(i, j)] / (sums[cell(i, i)] * sums[cell(j, j)]).sqrt()
}

impl Sums {
    fn new(size: usize) -> Self {
        let zeros = vec![0.0; cell(size, 0)];
        Self { products: zeros.clone(), overlaps: zeros, weight: 0.0 }
    }

    /// Of one `window`. None if nothing moved.
    fn of_moves(moves: &[Move], window: Span) -> Option<Self> {
        moves.iter().find(|own| own.period != Period::EMPTY)?;
        let mut sums = Self { weight: window.seconds(), ..Self::new(moves.len()) };
        for (i, a) in moves.iter().enumerate() {
            for (j, b) in moves[..=i].iter().enumerate() {
                let shared =
                    a.period.end.min(b.period.end).since(a.period.start.max(b.period.start));
                if shared > Span::ZERO {
                    sums.products[cell(i, j)] = a.value * b.value;
                    sums.overlaps[cell(i, j)] = shared.seconds();
                }
            }
        }
        Some(sums)
    }

    /// NaN if the two have no overlap.
    fn correlation(&self, i: usize, j: usize, usual_overlap: f64) -> f64 {
        let (raw, overlap) = (cosine(&self.products, i, j), cosine(&self.overlaps, i, j));
        let best = overlap.max(usual_overlap);
        let limit = 1.0 - square(best * square(best)) * (1.0 - raw.abs());
        let own = raw / overlap;
        if own.abs() > limit { limit.copysign(own) } else { own }
    }

    /// Fades by `kept`, and adds `other` times `share`.
    fn add(&mut self, kept: f64, other: &Self, share: f64) {
        for (own, other) in
            [(&mut self.products, &other.products), (&mut self.overlaps, &other.overlaps)]
        {
            own.iter_mut().zip(other).for_each(|(own, other)| *own = kept * *own + share * other);
        }
        self.weight = kept * self.weight + share * other.weight;
    }
}

#[derive(Debug, Clone)]
pub(super) struct Pairs {
    size: usize,
    /// One for each memory, one for each hour of the day in UTC, and the coarse one.
    sums: Vec<Sums>,
}

fn hour_of(time: Timestamp) -> usize {
    time.steps(Span::HOUR).rem_euclid(HOURS as i64) as usize
}

impl Pairs {
    pub(super) fn new(size: usize) -> Self {
        Self { size, sums: vec![Sums::new(size); COARSE + 1] }
    }

    pub(super) fn bytes(size: usize) -> usize {
        (COARSE + 1) * 2 * cell(size, 0) * size_of::<f64>()
    }

    /// From the members' slots before `now`. A row has whole slots, and at least a `step`.
    pub(super) fn from_slots(members: &[&Member], now: Timestamp, step: Span) -> Self {
        let mut pairs = Self::new(members.len());
        let count = step.count(SLOT).max(1);
        let length = SLOT.times(count);
        let last = now.floor(length);
        for end in (0..SLOTS as i64 / count).rev().map(|back| last - length.times(back)) {
            let period = Period { start: end - length, end };
            let each = |member: &&Member| match member.slot_return(period.start.steps(SLOT), count)
            {
                0.0 => Move::NONE,
                value => Move { value: value * length.seconds().sqrt(), period },
            };
            pairs.learn(&members.iter().map(each).collect::<Vec<_>>(), end, length, length);
        }
        pairs
    }

    /// Takes each member's move over the `window` up to `now`, `elapsed` after the last such.
    pub(super) fn learn(&mut self, moves: &[Move], now: Timestamp, window: Span, elapsed: Span) {
        let Some(step) = Sums::of_moves(moves, window) else { return };
        let hour = MEMORIES.len() + hour_of(now - Span::NANOSECOND);
        for (index, memory) in MEMORIES.into_iter().enumerate().chain([(hour, HOUR_MEMORY)]) {
            let kept = exp(-elapsed.ratio(window.max(SLOT)) / memory);
            self.sums[index].add(kept, &step, elapsed.ratio(window));
        }
    }

    /// Takes each member's move over the last [`SLOT`], once a minute.
    pub(super) fn learn_coarse(&mut self, moves: &[Move]) {
        if let Some(step) = Sums::of_moves(moves, SLOT) {
            let share = Span::MINUTE.ratio(SLOT);
            self.sums[COARSE].add(exp(-share / MEMORIES[SLOWEST]), &step, share);
        }
    }

    /// For other members. `earlier` has each one's place among these, if it had one.
    pub(super) fn rearranged(&self, earlier: &[Option<usize>]) -> Self {
        let mut all = Self::new(earlier.len());
        let kept = || earlier.iter().enumerate().filter_map(|(new, old)| Some((new, (*old)?)));
        for (sums, before) in all.sums.iter_mut().zip(&self.sums) {
            sums.weight = before.weight;
            for ((i, old_i), (j, old_j)) in kept().flat_map(|a| kept().map(move |b| (a, b))) {
                sums.products[cell(i, j)] = before.products[cell(old_i, old_j)];
                sums.overlaps[cell(i, j)] = before.overlaps[cell(old_i, old_j)];
            }
        }
        all
    }

    /// Takes over each pair of which `other` has seen much more.
    pub(super) fn backfill(&mut self, other: &Self) {
        let (own, theirs) = (&self.sums[SLOWEST].overlaps, &other.sums[SLOWEST].overlaps);
        let cells: Vec<usize> = (0..own.len()).filter(|&at| theirs[at] > 1.5 * own[at]).collect();
        for (sums, other) in self.sums.iter_mut().zip(&other.sums).filter(|_| !cells.is_empty()) {
            sums.weight = sums.weight.max(other.weight);
            for &at in &cells {
                (sums.products[at], sums.overlaps[at]) = (other.products[at], other.overlaps[at]);
            }
        }
    }

    /// The number of windows that a pair's correlation rests on.
    pub(super) fn windows(&self, i: usize, j: usize, window: Span) -> f64 {
        self.sums[SLOWEST].overlaps[cell(i, j)] / window.seconds()
    }

    /// The share of the shorter hours of the two in which both trade.
    pub(super) fn shared_hours(&self, i: usize, j: usize) -> f64 {
        let overlaps = &self.sums[SLOWEST].overlaps;
        (overlaps[cell(i, j)] / overlaps[cell(i, i)].min(overlaps[cell(j, j)]).max(1e-9)).min(1.0)
    }

    /// Over `near`, a period within a day, or else over days. It may not be positive definite.
    pub(super) fn correlation(&self, near: Option<Period>, window: Span, prior: &Matrix) -> Matrix {
        let mut blend = Sums::new(self.size);
        let weights = if near.is_some() { NEAR_WEIGHTS } else { FAR_WEIGHTS };
        for (sums, weight) in self.sums.iter().zip(weights) {
            blend.add(1.0, sums, weight / sums.weight.max(1e-9));
        }
        if let Some(period) = near {
            // An hour that has been seen little counts for little.
            let full = HOUR_MEMORY * window.max(SLOT).seconds();
            let mut start = period.start;
            while start < period.end {
                let end = period.end.min(start.floor(Span::HOUR) + Span::HOUR);
                let share = HOUR_WEIGHT * end.since(start).ratio(period.length()) / full;
                blend.add(1.0, &self.sums[MEMORIES.len() + hour_of(start)], share);
                start = end;
            }
        }
        let coarse_share = coarse_share(window, near.map_or(Span::DAY, |own| own.length()));
        Matrix::symmetric(self.size, |i, j| {
            let usual_overlap = cosine(&self.sums[SLOWEST].overlaps, i, j);
            let mut own = blend.correlation(i, j, usual_overlap);
            if coarse_share > 0.0 {
                own = (own + coarse_share * self.coarse_excess(i, j)).clamp(-1.0, 1.0);
            }
            let windows = self.windows(i, j, window);
            let trust = windows / (windows + PRIOR_WINDOWS);
            match own.is_finite() {
                _ if i == j => 1.0,
                true => prior[(i, j)] + trust * (own - prior[(i, j)]),
                false => prior[(i, j)],
            }
        })
    }

    /// By how much returns over a slot are more strongly correlated, as far as that is more than noise.
    fn coarse_excess(&self, i: usize, j: usize) -> f64 {
        let [fine, coarse] = [SLOWEST, COARSE].map(|at| self.sums[at].correlation(i, j, 0.0));
        let windows = self.sums[COARSE].overlaps[cell(i, j)] / SLOT.seconds();
        let noise = square(EXCESS_THRESHOLD * (1.0 - square(fine))) / windows;
        let excess = coarse - fine;
        if square(excess) > noise && excess * fine > 0.0 { excess - noise / excess } else { 0.0 }
    }

    pub(super) fn check(&self, size: usize) -> Loaded {
        let fits =
            |sums: &Sums| [&sums.products, &sums.overlaps].map(Vec::len) == [cell(size, 0); 2];
        let is_sound = self.size == size && self.sums.len() == COARSE + 1;
        Malformed::unless(is_sound && self.sums.iter().all(fits), "has pairs that do not fit")
    }
}

persist!(struct Sums as v2::PairSums { products, overlaps, weight });
persist!(struct Pairs as v2::Pairs { size, sums });
