//! Moving averages of bar variance, over spans from three bars to weeks.

use std::ops::Index;

use crate::monitor::bar::Measured;
use crate::numeric::{Ewma, square};
use crate::state::{persist, v2};
use Lookback::*;

const SPANS: [f64; 8] = [3.0, 12.0, 50.0, 200.0, 800.0, 3200.0, 12_800.0, 51_200.0];

/// The span of one moving average.
#[derive(Debug, Clone, Copy)]
pub(super) enum Lookback {
    Bars3,
    Bars12,
    Bars50,
    Bars200,
    Bars800,
    Bars3200,
    Bars12800,
    Bars51200,
}

impl Lookback {
    pub(super) fn bars(self) -> f64 {
        SPANS[self]
    }
}

/// No bar's variance is forecast below this, however long the price stands still.
pub(super) const MIN_VARIANCE: f64 = 1e-24;
/// A bar counts as at most this many typical ones, and in the capped means as this many.
const CAP: f64 = 200.0;
const HARD_CAP: f64 = 6.0;
/// A squared return beyond this many times its expectation is taken to hold a jump.
const DIFFUSION_CAP: f64 = 12.0;
/// A range from a few ticks understates the variance by about this factor.
const PRIOR_RETURN_SCALE: f64 = 1.3;
const PRIOR_BARS: f64 = 20.0;
const DIFFUSION_BARS: f64 = 1000.0;

/// One exponential mean for each of [`SPANS`].
pub(super) type Means = [f64; SPANS.len()];

impl Index<Lookback> for Means {
    type Output = f64;

    fn index(&self, lookback: Lookback) -> &f64 {
        &self.as_slice()[lookback as usize]
    }
}

/// The weight of `repeats` new bars among `bars` in all. Until a span is full its mean is plain.
fn rates(repeats: f64, bars: f64) -> Means {
    SPANS.map(|span| repeats / (span + repeats - 1.0).min(bars))
}

/// The mean over any span, linear in the span's log between the two nearest.
fn interpolate(means: &Means, span: f64) -> f64 {
    let longer = SPANS.partition_point(|&each| each < span).clamp(1, SPANS.len() - 1);
    let (low, high) = (SPANS[longer - 1], SPANS[longer]);
    let share = (libm::log(span / low) / libm::log(high / low)).clamp(0.0, 1.0);
    (1.0 - share) * means[longer - 1] + share * means[longer]
}

fn update(means: &mut Means, rates: &Means, value: f64) {
    for (mean, rate) in means.iter_mut().zip(rates) {
        *mean += rate * (value - *mean);
    }
}

/// A bar with the pattern divided out and any jump capped.
#[derive(Debug, Clone, Copy)]
pub(super) struct Adjusted {
    pub(super) variance: f64,
    pub(super) log_return: f64,
    /// The return without the cap.
    pub(super) whole_return: f64,
    /// What was divided out.
    pub(super) factor: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Levels {
    bars: f64,
    /// Bar variance with the pattern divided out.
    pub(super) variance: Means,
    /// The same, with jumps capped hard.
    pub(super) capped: Means,
    /// The same, from squared returns.
    pub(super) squares: Means,
    /// Bar variance with the pattern left in.
    pub(super) plain: Means,
    pub(super) returns: Means,
    pub(super) volume: Means,
    volume_bars: f64,
    counts_ticks: bool,
    /// Distances in log price to the recent high and low, which close in on the price as they age.
    pub(super) to_high: Means,
    pub(super) to_low: Means,
    pub(super) factor: Means,
    /// The share of bars in which the price moves.
    moving: Means,
    pub(super) last: f64,
    /// The mean squared return over the level expected, with jumps left out.
    pub(super) diffusion_scale: Ewma,
    /// How surprising the last reopening was, fading through the session.
    pub(super) reopening: f64,
}

impl Levels {
    pub(super) fn new() -> Self {
        let zero = [0.0; SPANS.len()];
        Self {
            bars: 0.0,
            variance: zero,
            capped: zero,
            squares: zero,
            plain: zero,
            returns: zero,
            volume: zero,
            volume_bars: 0.0,
            counts_ticks: false,
            to_high: zero,
            to_low: zero,
            factor: [1.0; SPANS.len()],
            moving: [1.0; SPANS.len()],
            last: 0.0,
            diffusion_scale: Ewma::with_prior(PRIOR_RETURN_SCALE, PRIOR_BARS, DIFFUSION_BARS),
            reopening: 0.0,
        }
    }

    /// Adds `repeats` equal bars, of which a level of `expected` was expected.
    pub(super) fn push(
        &mut self,
        bar: Measured,
        factor: f64,
        expected: f64,
        repeats: f64,
    ) -> Adjusted {
        let variance = bar.variance / factor;
        // Where most bars are empty, the others are many times the mean. And after a long
        // standstill the means say nothing of the size of a move.
        let is_known = self.bars > 0.0 && self.moving[Bars200] > 1e-3;
        let typical = if is_known {
            expected.max(0.3 * self.capped[Bars800]) / self.activity()
        } else {
            variance
        };
        let share = (CAP * typical / variance).min(1.0);
        let adjusted = Adjusted {
            variance: variance * share,
            log_return: bar.log_return * (share / factor).sqrt(),
            whole_return: bar.log_return / factor.sqrt(),
            factor,
        };

        if is_known && repeats == 1.0 {
            let cap = DIFFUSION_CAP * self.diffusion_scale.get().max(0.01) / self.activity();
            self.diffusion_scale.push((square(bar.log_return) / factor / expected).min(cap));
        }
        self.bars += repeats;
        let rates = rates(repeats, self.bars);
        let capped = variance.min(HARD_CAP * typical);
        update(&mut self.variance, &rates, adjusted.variance);
        update(&mut self.capped, &rates, capped.max(MIN_VARIANCE));
        update(&mut self.squares, &rates, square(adjusted.log_return));
        update(&mut self.plain, &rates, bar.variance * share);
        let tame = 5.0 * typical.sqrt();
        update(&mut self.returns, &rates, adjusted.log_return.clamp(-tame, tame) / repeats.sqrt());
        let moved = bar.log_return * (share * repeats).sqrt();
        for ((high, low), rate) in self.to_high.iter_mut().zip(&mut self.to_low).zip(rates) {
            *high = ((1.0 - rate) * *high - moved).max(0.0);
            *low = ((1.0 - rate) * *low + moved).max(0.0);
        }
        self.push_volume(bar, factor, repeats);
        update(&mut self.factor, &rates, factor);
        if repeats == 1.0 {
            update(&mut self.moving, &rates, f64::from(u8::from(variance > 0.0)));
        }
        self.last = adjusted.variance;
        self.reopening *= 0.99;
        adjusted
    }

    fn push_volume(&mut self, bar: Measured, factor: f64, repeats: f64) {
        // Volume starts afresh when its unit changes, as from candles to quotes.
        if bar.volume > 0.0
            && (self.counts_ticks != bar.counts_ticks || self.volume[Bars800] == 0.0)
        {
            self.counts_ticks = bar.counts_ticks;
            self.volume_bars = 0.0;
            self.volume = [0.0; SPANS.len()];
        }
        self.volume_bars += repeats;
        let cap = if self.volume[Bars800] > 0.0 {
            50.0 * self.volume[Bars800] / self.activity()
        } else {
            f64::INFINITY
        };
        update(
            &mut self.volume,
            &rates(repeats, self.volume_bars),
            (bar.volume / factor.sqrt()).min(cap),
        );
    }

    /// The means for bars that are `ratio` times as long, each over the same time as before.
    /// They weigh at most `max_bars` against the bars to come.
    pub(super) fn rescale(&mut self, ratio: f64, max_bars: f64) {
        let resampled = |means: &Means| SPANS.map(|span| interpolate(means, span * ratio));
        let additive = [
            &mut self.variance,
            &mut self.capped,
            &mut self.squares,
            &mut self.plain,
            &mut self.returns,
            &mut self.volume,
        ];
        for means in additive {
            *means = resampled(means).map(|mean| mean * ratio);
        }
        for means in [&mut self.to_high, &mut self.to_low, &mut self.factor] {
            *means = resampled(means);
        }
        self.moving =
            resampled(&self.moving).map(|share| 1.0 - libm::pow(1.0 - share.min(1.0), ratio));
        self.last = self.variance[Bars3];
        for bars in [&mut self.bars, &mut self.volume_bars] {
            *bars = (*bars / ratio).ceil().min(max_bars);
        }
        self.diffusion_scale =
            Ewma::with_prior(self.diffusion_scale.get(), PRIOR_BARS, DIFFUSION_BARS);
    }

    pub(super) fn note_reopening(&mut self, surprise: f64) {
        self.reopening = libm::log(0.5 + surprise.min(100.0));
    }

    pub(super) fn activity(&self) -> f64 {
        self.moving[Bars200].max(0.01)
    }

    /// The level over the last few dozen bars with movement.
    pub(super) fn recent(&self) -> f64 {
        (self.capped[Bars12] + self.capped[Bars50] + self.capped[Bars200]) / 3.0
    }

    /// The level over the last hours and days.
    pub(super) fn long_run(&self) -> f64 {
        (self.capped[Bars200] + self.capped[Bars800] + self.capped[Bars3200]) / 3.0
    }

    pub(super) fn bars(&self) -> f64 {
        self.bars
    }

    /// The variance of a bar's return over about the last so many, without the pattern.
    pub(super) fn mean_over(&self, bars: f64) -> f64 {
        interpolate(&self.variance, bars) * self.return_scale()
    }

    /// The mean squared return of a bar over the last 12,800 bars, without the pattern.
    pub(super) fn normal(&self) -> f64 {
        self.squares[Bars12800]
    }

    /// The mean squared return over the mean bar variance. A range understates the variance of
    /// a thin market, and bounce inflates the returns of short bars.
    pub(super) fn return_scale(&self) -> f64 {
        let over = |span: Lookback| {
            (self.squares[span] + MIN_VARIANCE) / (self.variance[span] + MIN_VARIANCE)
        };
        let ratio = 0.25 * over(Bars200) + 0.75 * over(Bars3200);
        ((ratio * self.bars + PRIOR_RETURN_SCALE * PRIOR_BARS) / (self.bars + PRIOR_BARS)).max(0.05)
    }
}

persist!(struct Levels as v2::Levels {
    bars, variance, capped, squares, plain, returns, volume, volume_bars, counts_ticks, to_high,
    to_low, factor, moving, last, diffusion_scale, reopening
});
