//! The blend's features: candidate levels to add up, and signals that correct their sum.
//!
//! Stored coefficients follow the order of the two tables.

use libm::log;

use super::levels::Levels;
use super::levels::Lookback::{self, *};
use crate::numeric::{ln, vectorised};

/// Until the pattern is learned it passes for level, which makes the last few bars count for more.
const FALLBACK_SHARE: f64 = 0.3;

/// A candidate for the level.
#[derive(Clone, Copy)]
enum Input {
    Fiegarch,
    Lmsv,
    LastBar,
    Variance(Lookback),
    Capped(Lookback),
    Squares(Lookback),
    /// With the pattern left in.
    Plain(Lookback),
}

impl Input {
    /// The models' depend on the horizon, and are zero here.
    #[inline(always)]
    fn level(self, levels: &Levels, return_scale: f64) -> f64 {
        match self {
            Self::Fiegarch | Self::Lmsv => 0.0,
            Self::LastBar => levels.last,
            Self::Variance(over) => levels.variance[over],
            Self::Capped(over) => levels.capped[over],
            Self::Squares(over) => levels.squares[over] / return_scale,
            Self::Plain(over) => levels.plain[over],
        }
    }
}

/// A regressor of the log correction.
#[derive(Clone, Copy)]
enum Signal {
    /// The log of a candidate level over the weighted sum.
    Level(Input),
    /// The log of the pattern ahead over the pattern just past.
    PatternChange,
    /// The log of the pattern ahead over its mean.
    PatternHeight,
    Intercept,
    /// The log of recent volume over its long-run mean.
    Volume(Lookback),
    /// The mean return, in its own standard deviations.
    Trend(Lookback),
    TrendSize(Lookback),
    /// Orders cluster at recent highs and lows, so prices move more near them.
    DistanceToExtreme(Lookback),
    /// How long the price has had no tick.
    Silence,
    /// How surprising the last reopening was.
    Reopening,
    /// The log of variance over capped variance.
    JumpShare,
}

pub(super) const INPUTS: usize = 24;
pub(super) const SIGNALS: usize = 32;

const MODEL_WEIGHT: f64 = 0.2;
const AVERAGE_WEIGHT: f64 = 0.6 / (INPUTS - 2) as f64;

/// Each input with its prior weight.
const INPUT_TABLE: [(Input, f64); INPUTS] = [
    (Input::Fiegarch, MODEL_WEIGHT),
    (Input::Lmsv, MODEL_WEIGHT),
    (Input::LastBar, AVERAGE_WEIGHT),
    (Input::Variance(Bars12), AVERAGE_WEIGHT),
    (Input::Variance(Bars50), AVERAGE_WEIGHT),
    (Input::Variance(Bars200), AVERAGE_WEIGHT),
    (Input::Variance(Bars800), AVERAGE_WEIGHT),
    (Input::Variance(Bars3200), AVERAGE_WEIGHT),
    (Input::Variance(Bars12800), AVERAGE_WEIGHT),
    (Input::Capped(Bars3), AVERAGE_WEIGHT),
    (Input::Capped(Bars12), AVERAGE_WEIGHT),
    (Input::Capped(Bars50), AVERAGE_WEIGHT),
    (Input::Capped(Bars200), AVERAGE_WEIGHT),
    (Input::Capped(Bars800), AVERAGE_WEIGHT),
    (Input::Capped(Bars3200), AVERAGE_WEIGHT),
    (Input::Capped(Bars12800), AVERAGE_WEIGHT),
    (Input::Capped(Bars51200), AVERAGE_WEIGHT),
    (Input::Squares(Bars12), AVERAGE_WEIGHT),
    (Input::Squares(Bars50), AVERAGE_WEIGHT),
    (Input::Squares(Bars200), AVERAGE_WEIGHT),
    (Input::Plain(Bars12), AVERAGE_WEIGHT),
    (Input::Plain(Bars50), AVERAGE_WEIGHT),
    (Input::Plain(Bars200), AVERAGE_WEIGHT),
    (Input::Plain(Bars12800), AVERAGE_WEIGHT),
];

/// Each signal with the prior mean and deviation of its coefficient. A mean is other than zero
/// only where markets of every kind agree on the sign.
const SIGNAL_TABLE: [(Signal, f64, f64); SIGNALS] = [
    (Signal::Level(Input::Fiegarch), 0.0, 0.05),
    (Signal::Level(Input::Lmsv), 0.0, 0.05),
    (Signal::Level(Input::Capped(Bars3)), 0.0, 0.05),
    (Signal::Level(Input::Capped(Bars12)), 0.0, 0.05),
    (Signal::Level(Input::Capped(Bars50)), 0.0, 0.05),
    (Signal::Level(Input::Capped(Bars200)), 0.0, 0.05),
    (Signal::Level(Input::Capped(Bars800)), 0.0, 0.05),
    (Signal::Level(Input::Capped(Bars3200)), 0.0, 0.05),
    (Signal::Level(Input::Capped(Bars12800)), 0.0, 0.05),
    (Signal::Level(Input::LastBar), 0.0, 0.05),
    (Signal::Level(Input::Squares(Bars12)), 0.0, 0.05),
    (Signal::Level(Input::Squares(Bars200)), 0.0, 0.05),
    (Signal::PatternChange, 0.0, 0.1),
    (Signal::PatternHeight, -0.05, 0.1),
    (Signal::Intercept, 0.0, 0.1),
    (Signal::Volume(Bars3), 0.05, 0.08),
    (Signal::Volume(Bars12), 0.0, 0.08),
    (Signal::Volume(Bars50), -0.05, 0.08),
    (Signal::Trend(Bars50), 0.0, 0.04),
    (Signal::Trend(Bars800), 0.0, 0.04),
    (Signal::TrendSize(Bars3), 0.0, 0.06),
    (Signal::TrendSize(Bars12), 0.05, 0.06),
    (Signal::TrendSize(Bars50), 0.05, 0.06),
    (Signal::TrendSize(Bars200), 0.03, 0.06),
    (Signal::TrendSize(Bars800), 0.03, 0.06),
    (Signal::DistanceToExtreme(Bars50), -0.01, 0.05),
    (Signal::DistanceToExtreme(Bars200), -0.01, 0.05),
    (Signal::DistanceToExtreme(Bars800), -0.01, 0.05),
    (Signal::DistanceToExtreme(Bars3200), -0.01, 0.05),
    (Signal::Silence, 0.0, 0.2),
    (Signal::Reopening, 0.05, 0.05),
    (Signal::JumpShare, 0.0, 0.05),
];

/// Runs `body` for each entry of a table. Written out, each `match` on an entry is decided when it
/// is compiled.
macro_rules! for_each_entry {
    (($index:ident, $entry:ident) in $table:ident $body:block) => {
        for_each_entry!(@ $index $entry $table $body
            0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31)
    };
    (@ $index:ident $entry:ident $table:ident $body:block $($place:literal)+) => {
        const { assert!($table.len() <= 32) };
        $(if let ($index, Some($entry)) = (
            $place % $table.len(),
            const { if $place < $table.len() { Some($table[$place % $table.len()].0) } else { None } },
        ) $body)+
    };
}

pub(super) fn prior_weights() -> [f64; INPUTS] {
    INPUT_TABLE.map(|(_, weight)| weight)
}

pub(super) fn prior_coefficients() -> [(f64, f64); SIGNALS] {
    SIGNAL_TABLE.map(|(_, mean, deviation)| (mean, deviation))
}

/// What is known at a bar's close. Whatever depends on the horizon is filled in later.
pub(super) struct Features {
    pub(super) return_scale: f64,
    /// The level of the last few bars, and the share that it gets while the pattern is unknown.
    pub(super) fallback: (f64, f64),
    inputs: [f64; INPUTS],
    signals: [f64; SIGNALS],
}

impl Features {
    pub(super) fn new(levels: &Levels, mean_factor: f64, novelty: f64, silent_bars: u64) -> Self {
        let return_scale = levels.return_scale();
        // Keeps the logs of quiet spells from dominating.
        let floor = 0.02 * levels.capped[Bars800] / levels.activity();
        let trend = |over: Lookback| {
            let variance = (levels.capped[over] * return_scale + floor) / (2.0 * over.bars());
            (levels.returns[over] / variance.sqrt()).clamp(-4.0, 4.0)
        };
        // The logs are taken together. Signals without one give 1 here.
        let mut signals = [0.0; SIGNALS];
        for_each_entry!((index, signal) in SIGNAL_TABLE {
            signals[index] = match signal {
                Signal::Level(Input::Fiegarch | Input::Lmsv) => 1.0,
                Signal::Level(Input::LastBar) => levels.last + 4.0 * floor + floor,
                Signal::Level(input) => input.level(levels, return_scale) + floor,
                Signal::PatternChange => levels.factor[Bars12],
                Signal::PatternHeight => mean_factor,
                Signal::Volume(over) if levels.volume[Bars3200] > 0.0 => {
                    levels.volume[over] / levels.volume[Bars3200] + 0.05
                }
                Signal::DistanceToExtreme(over) => {
                    let reach = (over.bars() * (levels.plain[over] * return_scale + floor)).sqrt();
                    levels.to_high[over].min(levels.to_low[over]) / reach + 0.03
                }
                Signal::Silence => 1.0 + silent_bars as f64 * levels.activity(),
                Signal::JumpShare => {
                    (levels.variance[Bars50] + floor) / (levels.capped[Bars50] + floor)
                }
                _ => 1.0,
            };
        });
        vectorised!(_ => for signal in &mut signals {
            *signal = ln(*signal);
        });
        for_each_entry!((index, signal) in SIGNAL_TABLE {
            match signal {
                Signal::Intercept => signals[index] = 1.0,
                Signal::Trend(over) => signals[index] = trend(over),
                Signal::TrendSize(over) => signals[index] = trend(over).abs() - 0.8,
                Signal::DistanceToExtreme(_) => signals[index] += 1.5,
                Signal::Reopening => signals[index] = levels.reopening,
                _ => {}
            }
        });
        let mut inputs = [0.0; INPUTS];
        for_each_entry!((index, input) in INPUT_TABLE {
            inputs[index] = input.level(levels, return_scale);
        });
        let recent = 0.2 * levels.variance[Bars3] + 0.8 * levels.variance[Bars12];
        Self { return_scale, fallback: (recent, FALLBACK_SHARE * novelty), inputs, signals }
    }

    /// The candidate levels for a horizon over which the pattern's mean is `factor`.
    pub(super) fn inputs(&self, [fiegarch, lmsv]: [f64; 2], factor: f64) -> [f64; INPUTS] {
        let mut inputs = self.inputs;
        for_each_entry!((index, input) in INPUT_TABLE {
            let value = &mut inputs[index];
            match input {
                Input::Fiegarch => *value = fiegarch,
                Input::Lmsv => *value = lmsv,
                Input::Plain(_) => *value /= factor,
                _ => {}
            }
        });
        inputs
    }

    /// The signals for that horizon, where the weighted inputs add up to `sum`.
    pub(super) fn signals(&self, by_model: [f64; 2], factor: f64, sum: f64) -> [f64; SIGNALS] {
        let [log_fiegarch, log_lmsv] = by_model.map(log);
        let log_sum = log(sum);
        let log_factor = log(factor);
        let over_sum = |log_level: f64| (log_level - log_sum).clamp(-3.0, 3.0);
        let mut signals = self.signals;
        for_each_entry!((index, signal) in SIGNAL_TABLE {
            let value = &mut signals[index];
            match signal {
                Signal::Level(Input::Fiegarch) => *value = over_sum(log_fiegarch),
                Signal::Level(Input::Lmsv) => *value = over_sum(log_lmsv),
                Signal::Level(_) => *value = over_sum(*value),
                Signal::PatternChange | Signal::PatternHeight => *value = log_factor - *value,
                _ => {}
            }
        });
        signals
    }
}
