//! The curves that follow from a symbol's points: outcomes, the loss saved and the scalogram.

use crate::history::SessionTotals;
use crate::market::{Timestamp, log_return};
use crate::numeric::{mean, square};
use crate::wavelet::{Wavelet, modwt};

const SCALOGRAM_LEVELS: usize = 7;
/// RiskMetrics' decay.
const EWMA_DECAY: f64 = 0.94;
/// The EWMA is scored once it has had so many returns, by when its start has a weight of 5%.
const EWMA_RETURNS: usize = 50;

/// One forecast.
#[derive(Debug, Clone)]
pub(super) struct Point {
    pub(super) time: Timestamp,
    pub(super) price: f64,
    pub(super) is_after_break: bool,
    pub(super) is_ready: bool,
    /// None for a forecast within a bar.
    pub(super) totals: Option<SessionTotals>,
    /// For each of the page's horizons, where it is known.
    pub(super) volatilities: Vec<Option<f32>>,
    /// Of the chosen horizon, with its quantiles.
    pub(super) variances: Option<[f64; 3]>,
    pub(super) year_seconds: f64,
}

/// For each point, the sum of squared returns over the next so many bars. Where the points are a
/// sample, it is the mean over the bars up to the first point that is far enough.
pub(super) fn outcomes(points: &[Point], bars: i64) -> Vec<Option<f64>> {
    let outcome = |at: usize| {
        let (count, sum) = points[at].totals?;
        let session = points[at + 1..].iter().take_while(|later| !later.is_after_break);
        let mut later = session.filter_map(|later| later.totals).take_while(|own| own.0 > count);
        let (later_count, later_sum) = later.find(|own| own.0 >= count + bars)?;
        Some((later_sum - sum).max(0.0) * bars as f64 / (later_count - count) as f64)
    };
    (0..points.len()).map(outcome).collect()
}

/// The running sum of an EWMA's QLIKE loss less ours. None unless every bar is a point.
pub(super) fn loss_saved(
    points: &[Point],
    outcomes: &[Option<f64>],
    bars: i64,
) -> Option<Vec<Option<f32>>> {
    let (mut saved, mut returns, mut per_bar) = (0.0, 0, None);
    let mut before: Option<SessionTotals> = None;
    let mut curve = Vec::new();
    for (point, outcome) in points.iter().zip(outcomes) {
        before.take_if(|_| point.is_after_break);
        if let Some((count, sum)) = point.totals
            && let Some(before) = before.replace((count, sum)).filter(|before| before.0 < count)
        {
            if count > before.0 + 1 {
                return None;
            }
            let squared = sum - before.1;
            per_bar = Some(EWMA_DECAY * per_bar.unwrap_or(squared) + (1.0 - EWMA_DECAY) * squared);
            returns += 1;
        }
        let gain = || {
            let (outcome, ours) = ((*outcome)?, point.variances?[0]);
            let loss = |variance: f64| outcome / variance + variance.ln();
            // Without a floor, a quiet spell would make the EWMA look worse than a user's would be.
            Some(loss((per_bar? * bars as f64).max(0.01 * ours)) - loss(ours))
        };
        let gain =
            gain().filter(|gain| point.is_ready && returns >= EWMA_RETURNS && gain.is_finite());
        saved += gain.unwrap_or(0.0);
        curve.push(gain.map(|_| saved as f32));
    }
    Some(curve)
}

/// For each level, the Haar MODWT energy of the returns over that level's mean. Each is smoothed
/// over its own scale, and uses no later point.
pub(super) fn scalogram(points: &[Point]) -> Vec<Vec<Option<f32>>> {
    let moved = |(at, point): (usize, &Point)| match at.checked_sub(1) {
        Some(before) if !point.is_after_break => log_return(points[before].price, point.price),
        _ => 0.0,
    };
    let returns: Vec<f64> = points.iter().enumerate().map(moved).collect();
    let levels = (returns.len().max(1).ilog2() as usize).saturating_sub(2).min(SCALOGRAM_LEVELS);
    let Ok(transform) = modwt(&returns, Wavelet::Haar, levels) else { return Vec::new() };
    let level = |level: usize| {
        let width = 1 << level;
        let energies = transform.detail(level).iter().map(|&w| square(w)).collect::<Vec<_>>();
        let usual = mean(&energies[width - 1..]).max(f64::MIN_POSITIVE);
        let smoothed = |at: usize| {
            let ratio =
                mean(&energies[(at + 1).saturating_sub(width.max(4)).max(width - 1)..=at]) / usual;
            // More digits would only lengthen the answer.
            ((100.0 * ratio).round() / 100.0) as f32
        };
        (0..returns.len()).map(|at| (at >= width - 1).then(|| smoothed(at))).collect()
    };
    (1..=levels).map(level).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each bar's squared return is 1, and so is each forecast for a bar.
    fn steady(bars: impl Iterator<Item = i64>) -> Vec<Point> {
        let point = |bar: i64| Point {
            time: Timestamp::from_nanos(bar),
            price: 1.0,
            is_after_break: bar == 0,
            is_ready: true,
            totals: Some((bar, bar as f64)),
            volatilities: Vec::new(),
            variances: Some([5.0; 3]),
            year_seconds: 1.0,
        };
        bars.map(point).collect()
    }

    #[test]
    fn an_outcome_stays_within_its_session_and_is_the_same_in_a_sample() {
        let two_sessions = outcomes(&steady((0..7).chain(0..7)), 5);
        let session = [Some(5.0), Some(5.0), None, None, None, None, None];
        assert_eq!(two_sessions, [session, session].concat());
        let sample = steady((0..100).step_by(40));
        assert_eq!(outcomes(&sample, 5), [Some(5.0), Some(5.0), None]);
        assert_eq!(loss_saved(&sample, &outcomes(&sample, 5), 5), None);
    }

    #[test]
    fn a_first_return_near_zero_is_not_held_against_the_ewma() {
        let mut points = steady(0..200);
        points[1..].iter_mut().flat_map(|point| &mut point.totals).for_each(|own| own.1 -= 1.0);
        let curve = loss_saved(&points, &outcomes(&points, 5), 5).unwrap();
        assert!(curve[..EWMA_RETURNS].iter().all(Option::is_none));
        assert!((0.0..0.05).contains(&curve[194].unwrap()), "{:?}", curve[194]);
    }
}
