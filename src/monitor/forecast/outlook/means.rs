//! Exponential means of a day's variance over spans from minutes to years, and the features
//! that are made of them.
//!
//! Intraday samples weigh by their minutes and daily bars by their days, so that both can fill one
//! mean before it is known how long the market's day is.

use crate::numeric::{ln, square};
use crate::state::{persist, v2};
use Lookback::*;

/// In trading days.
pub(super) const SPANS: [f64; 8] = [0.02, 0.15, 1.0, 5.0, 25.0, 125.0, 500.0, 2500.0];

#[derive(Debug, Clone, Copy)]
pub(super) enum Lookback {
    Minutes,
    Hours,
    Day,
    Week,
    Month,
    HalfYear,
    TwoYears,
    Decade,
}

type Sums = [f64; SPANS.len()];

pub(super) const INPUTS: usize = 8;
pub(super) const SIGNALS: usize = 19;

/// No day's variance is taken to be less.
const MIN_LEVEL: f64 = 1e-22;

/// `tools/fit_outlook.py` fits a coefficient to each, in this order.
#[derive(Debug, Clone, Copy)]
pub(super) struct Features {
    /// Candidates for a day's variance.
    pub(super) inputs: [f64; INPUTS],
    /// Regressors of the log correction.
    pub(super) signals: [f64; SIGNALS],
}

/// What one step, break or daily bar adds.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Sample {
    /// With the pattern divided out and jumps capped. Breaks add none.
    pub(super) capped: f64,
    pub(super) open_minutes: f64,
    /// With jumps and breaks.
    pub(super) whole: f64,
    /// The average trading minutes that have the variance expected of it.
    pub(super) exposure: f64,
    /// For a daily bar, in the place of both counts of minutes.
    pub(super) days: f64,
    pub(super) log_return: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Means {
    capped: Sums,
    open_minutes: Sums,
    whole: Sums,
    exposure: Sums,
    days: Sums,
    returns: Sums,
    squares: Sums,
    /// The squares of falls, less those of rises.
    signed_squares: Sums,
}

impl Means {
    /// As if `seen` had had the variance per unit of weight that `rate` gives for each span in days.
    pub(super) fn seeded(seen: Sample, seen_days: f64, rate: impl Fn(f64) -> f64) -> Self {
        let shares = SPANS.map(|span| span / (span + seen_days));
        let weight = seen.exposure + seen.days;
        let whole = std::array::from_fn(|i| shares[i] * weight * rate(SPANS[i]));
        let exposure = shares.map(|share| share * seen.exposure);
        let days = shares.map(|share| share * seen.days);
        Self {
            capped: whole,
            open_minutes: exposure,
            whole,
            exposure,
            days,
            squares: whole,
            ..Self::default()
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.whole[Decade as usize] == 0.0
    }

    /// `elapsed` is in trading days.
    pub(super) fn push(&mut self, sample: Sample, elapsed: f64) {
        let kept = SPANS.map(|span| span / (span + elapsed));
        let Sample { log_return, .. } = sample;
        for (sums, value) in [
            (&mut self.capped, sample.capped),
            (&mut self.open_minutes, sample.open_minutes),
            (&mut self.whole, sample.whole),
            (&mut self.exposure, sample.exposure),
            (&mut self.days, sample.days),
            (&mut self.returns, log_return),
            (&mut self.squares, square(log_return)),
            (&mut self.signed_squares, -log_return * log_return.abs()),
        ] {
            for (sum, kept) in sums.iter_mut().zip(kept) {
                // A sum that only fades would end in subnormal numbers, which are slow.
                *sum = if sum.abs() < 1e-200 { value } else { *sum * kept + value };
            }
        }
    }

    /// How many days the mean rests on, where a whole day has the exposure `day`.
    pub(super) fn weight(&self, over: Lookback, day: f64) -> f64 {
        self.exposure[over as usize] / day + self.days[over as usize]
    }

    /// Whether the last day is known mostly from daily bars.
    pub(super) fn rests_on_days(&self, day: f64) -> bool {
        2.0 * self.days[Day as usize] > self.weight(Day, day)
    }

    pub(super) fn capped(&self, over: Lookback, day: f64) -> f64 {
        let weight = self.open_minutes[over as usize] / day + self.days[over as usize];
        (self.capped[over as usize] / weight).max(MIN_LEVEL)
    }

    pub(super) fn whole(&self, over: Lookback, day: f64) -> f64 {
        (self.whole[over as usize] / self.weight(over, day)).max(MIN_LEVEL)
    }

    pub(super) fn features(&self, day: f64) -> Features {
        let capped = |over| self.capped(over, day);
        let whole = |over| self.whole(over, day);
        let usual = 0.25 * (capped(Week) + capped(Month) + whole(Month) + whole(HalfYear));
        // The floor keeps the logs of quiet spells from dominating.
        let relative = |level: f64| ln((level / usual + 0.02).min(50.0));
        let trend = |over: Lookback| {
            let variance = 0.5 * self.whole[over as usize] + MIN_LEVEL;
            (self.returns[over as usize] / variance.sqrt()).clamp(-4.0, 4.0)
        };
        let trend_size = |over| 0.3 * (trend(over).abs() - 0.8);
        let falls = |over: Lookback| {
            self.signed_squares[over as usize] / (self.squares[over as usize] + MIN_LEVEL)
        };
        let years = (whole(HalfYear) + whole(TwoYears) + whole(Decade)) / 3.0;
        Features {
            inputs: [
                capped(Day),
                capped(Week),
                capped(Month),
                whole(Week),
                whole(Month),
                whole(HalfYear),
                whole(TwoYears),
                whole(Decade),
            ],
            signals: [
                1.0,
                relative(capped(Minutes)),
                relative(capped(Hours)),
                relative(capped(Day)),
                relative(capped(Week)),
                relative(capped(Month)),
                relative(capped(HalfYear)),
                relative(whole(Week)),
                relative(whole(Month)),
                relative(whole(HalfYear)),
                relative(whole(TwoYears)),
                relative(whole(Decade)),
                trend_size(Day),
                trend_size(Week),
                trend_size(Month),
                0.3 * trend(Week),
                falls(Week),
                falls(Month),
                // A price that is far quieter than its own past is often being held, and may break.
                (-ln(capped(Month) / years + 0.02) - 1.0).max(0.0),
            ],
        }
    }
}

persist!(struct Means as v2::Means {
    capped, open_minutes, whole, exposure, days, returns, squares, signed_squares
});
