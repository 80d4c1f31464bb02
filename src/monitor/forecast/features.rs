//! What the blend looks at: candidate levels to add up, and signals that correct their sum.

use libm::log;

use super::levels::{Levels, SPANS};

pub(super) const INPUTS: usize = 24;
pub(super) const SIGNALS: usize = 32;
/// The first signals are logs of levels, and are taken relative to the sum.
const LEVEL_SIGNALS: usize = 12;
/// The last inputs have the pattern left in.
const PLAIN_INPUTS: usize = 4;
/// Until the pattern is learned it passes for level, which makes the last few bars count for more.
const FALLBACK_SHARE: f64 = 0.3;

/// The starting weight of each input: the two models, and then the moving averages.
pub(super) const PRIOR_WEIGHTS: [f64; INPUTS] = {
    let mut weights = [0.6 / (INPUTS - 2) as f64; INPUTS];
    weights[0] = 0.2;
    weights[1] = 0.2;
    weights
};

/// The prior mean and deviation of each signal's coefficient, in the order of [`Features::new`].
/// A mean is other than zero only where markets of every kind agree on the sign.
pub(super) fn prior_coefficients() -> [(f64, f64); SIGNALS] {
    let levels = [(0.0, 0.05); LEVEL_SIGNALS];
    let pattern = [(0.0, 0.1), (-0.05, 0.1)];
    let bias = [(0.0, 0.1)];
    let volume = [(0.05, 0.08), (0.0, 0.08), (-0.05, 0.08)];
    let trend = [(0.0, 0.04); 2];
    let trend_size = [(0.0, 0.06), (0.05, 0.06), (0.05, 0.06), (0.03, 0.06), (0.03, 0.06)];
    let room = [(-0.01, 0.05); 4];
    let silence = (0.0, 0.2);
    let reopening = (0.05, 0.05);
    let jumpiness = (0.0, 0.05);
    let groups: [&[_]; 8] = [
        &levels,
        &pattern,
        &bias,
        &volume,
        &trend,
        &trend_size,
        &room,
        &[silence, reopening, jumpiness],
    ];
    groups.concat().try_into().expect("there is a prior for each signal")
}

/// Copies groups of values one after another into an array that they fill.
fn joined<const N: usize>(groups: &[&[f64]]) -> [f64; N] {
    let mut all = [0.0; N];
    let mut filled = 0;
    for group in groups {
        all[filled..][..group.len()].copy_from_slice(group);
        filled += group.len();
    }
    debug_assert_eq!(filled, N);
    all
}

/// What is known at a bar's close, whatever the horizon.
pub(super) struct Features {
    pub(super) return_scale: f64,
    /// The level of the last few bars, and the share that it gets while the pattern is unknown.
    pub(super) fallback: (f64, f64),
    inputs: [f64; INPUTS],
    signals: [f64; SIGNALS],
    /// The logs of the pattern's factor just past, and of its mean.
    log_factors: [f64; 2],
}

impl Features {
    pub(super) fn new(levels: &Levels, mean_factor: f64, novelty: f64, silent_bars: u64) -> Self {
        let return_scale = levels.return_scale();
        let squares = [1, 2, 3].map(|i| levels.squares[i] / return_scale);
        let by_model = [0.0; 2];
        let by_horizon = [0.0; 2];
        let plain: [f64; PLAIN_INPUTS] = [1, 2, 3, 6].map(|i| levels.plain[i]);
        let inputs = joined(&[
            &by_model,
            &[levels.last],
            &levels.variance[1..7],
            &levels.capped,
            &squares,
            &plain,
        ]);

        // Keeps the logs of quiet spells from dominating.
        let floor = 0.02 * levels.capped[4] / levels.activity();
        let log_level = |level: f64| log(level + floor);
        let volume = |i: usize| {
            if levels.volume[5] > 0.0 {
                log(levels.volume[i] / levels.volume[5] + 0.05)
            } else {
                0.0
            }
        };
        // Each trend in its own standard deviations.
        let trends = [0, 1, 2, 3, 4].map(|i| {
            let variance = (levels.capped[i] * return_scale + floor) / (2.0 * SPANS[i]);
            (levels.returns[i] / variance.sqrt()).clamp(-4.0, 4.0)
        });
        // Orders cluster at recent highs and lows, so prices move more near them.
        let room = |i: usize| {
            let reach = (SPANS[i] * (levels.plain[i] * return_scale + floor)).sqrt();
            log(levels.to_high[i].min(levels.to_low[i]) / reach + 0.03) + 1.5
        };
        let signals = joined(&[
            &by_model,
            &[0, 1, 2, 3, 4, 5, 6].map(|i| log_level(levels.capped[i])),
            &[levels.last + 4.0 * floor, squares[0], squares[2]].map(log_level),
            &by_horizon,
            &[1.0],
            &[0, 1, 2].map(volume),
            &[trends[2], trends[4]],
            &trends.map(|trend| trend.abs() - 0.8),
            &[2, 3, 4, 5].map(room),
            &[log(1.0 + silent_bars as f64 * levels.activity())],
            &[levels.reopening, log((levels.variance[2] + floor) / (levels.capped[2] + floor))],
        ]);
        let fallback =
            (0.2 * levels.variance[0] + 0.8 * levels.variance[1], FALLBACK_SHARE * novelty);
        Self {
            return_scale,
            fallback,
            inputs,
            signals,
            log_factors: [levels.factor[1], mean_factor].map(log),
        }
    }

    /// The candidate levels for a horizon over which the pattern's mean is `factor`.
    pub(super) fn inputs(&self, by_model: [f64; 2], factor: f64) -> [f64; INPUTS] {
        let mut inputs = self.inputs;
        inputs[..2].copy_from_slice(&by_model);
        inputs[INPUTS - PLAIN_INPUTS..].iter_mut().for_each(|plain| *plain /= factor);
        inputs
    }

    /// The signals for that horizon, where the weighted inputs add up to `sum`.
    pub(super) fn signals(&self, by_model: [f64; 2], factor: f64, sum: f64) -> [f64; SIGNALS] {
        let mut signals = self.signals;
        let log_sum = log(sum);
        let log_factor = log(factor);
        signals[..2].copy_from_slice(&by_model.map(log));
        signals[..LEVEL_SIGNALS]
            .iter_mut()
            .for_each(|signal| *signal = (*signal - log_sum).clamp(-3.0, 3.0));
        signals[LEVEL_SIGNALS..][..2]
            .copy_from_slice(&self.log_factors.map(|other| log_factor - other));
        signals
    }
}
