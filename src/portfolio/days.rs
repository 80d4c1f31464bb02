//! Correlations of whole days, and of the breaks between them.

use super::member::{DAYS, Member};
use super::ring::Ring;
use crate::compact::Narrow;
use crate::numeric::{Matrix, dot, exp, square};

/// Half of the weight has each of these memories, in days.
const MEMORIES: [f64; 2] = [40.0, 250.0];
/// RiskMetrics' decay, by which a day's return is standardised.
const DECAY: f64 = 0.94;
const CLIP: f64 = 4.0;
/// A lagged correlation of fewer standard errors is taken as zero.
const LAG_THRESHOLD: f64 = 2.0;

/// Each member's standardised returns over the same rows, oldest first. Zero stands for none.
pub(super) struct Panel {
    pub(super) series: Vec<Vec<f64>>,
    pub(super) weights: Vec<f64>,
}

impl Panel {
    /// Over the business days before `today` on which any member has a return.
    pub(super) fn of_days(
        members: &[&Member],
        today: i64,
        ring: fn(&Member) -> &Ring<f32, DAYS>,
    ) -> Self {
        let is_known = |&day: &i64| members.iter().any(|member| ring(member).get(day) != 0.0);
        let days: Vec<i64> = (today - DAYS as i64..today).filter(is_known).collect();
        let standardised = |member: &&Member| {
            let mut returns: Vec<f64> =
                days.iter().map(|&day| ring(member).get(day).wide()).collect();
            let count = returns.iter().filter(|&&own| own != 0.0).count();
            let mut variance = dot(&returns, &returns) / count.max(1) as f64;
            for own in returns.iter_mut().filter(|own| **own != 0.0) {
                let value = (*own / variance.sqrt()).clamp(-CLIP, CLIP);
                variance += (1.0 - DECAY) * (square(*own) - variance);
                *own = value;
            }
            returns
        };
        let weight =
            |age: usize| MEMORIES.iter().map(|span| exp(-(age as f64) / span) / span).sum();
        Self {
            series: members.iter().map(standardised).collect(),
            weights: (0..days.len()).rev().map(weight).collect(),
        }
    }

    /// Each pair's correlation over the rows that both have, and the number of those.
    ///
    /// With `has_lags` it includes that with the day before and the day after, since a market that
    /// closes earlier shows the other's news a day later.
    pub(super) fn pairwise(&self, has_lags: bool) -> DailyCorrelation {
        let each = |value: &dyn Fn(f64, f64) -> f64| -> Vec<Vec<f64>> {
            let of = |own: &Vec<f64>| {
                own.iter().zip(&self.weights).map(|(&z, &w)| value(z, w)).collect()
            };
            self.series.iter().map(of).collect()
        };
        let present = each(&|z, _| f64::from(u8::from(z != 0.0)));
        let (weighted, squares) = (each(&|z, w| w * z), each(&|z, w| w * z * z));
        let size = self.series.len();
        let most_days = square(self.weights.iter().sum()) / dot(&self.weights, &self.weights);
        let days = Matrix::symmetric(size, |i, j| dot(&present[i], &present[j]).min(most_days));
        let correlation = Matrix::symmetric(size, |i, j| {
            let norm = (dot(&squares[i], &present[j]) * dot(&squares[j], &present[i])).sqrt();
            if i == j || norm == 0.0 {
                return f64::from(u8::from(i == j));
            }
            let lagged = |later: usize, earlier: usize| {
                let own =
                    dot(&weighted[later][1..], &self.series[earlier][..self.weights.len() - 1])
                        / norm;
                let noise = square(LAG_THRESHOLD) / days[(i, j)];
                if square(own) > noise { own * (1.0 - square(noise / square(own))) } else { 0.0 }
            };
            let same_day = dot(&weighted[i], &self.series[j]) / norm;
            let all = if has_lags { same_day + lagged(i, j) + lagged(j, i) } else { same_day };
            all.clamp(-1.0, 1.0)
        });
        DailyCorrelation { correlation, days }
    }
}

#[derive(Debug, Clone)]
pub(super) struct DailyCorrelation {
    correlation: Matrix,
    pub(super) days: Matrix,
}

impl DailyCorrelation {
    /// A pair's correlation, given a prior that weighs so many days.
    pub(super) fn posterior(&self, pair: (usize, usize), prior: f64, prior_days: f64) -> f64 {
        prior + (self.correlation[pair] - prior) * self.days[pair] / (self.days[pair] + prior_days)
    }
}
