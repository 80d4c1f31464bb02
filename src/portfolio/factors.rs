//! The correlation of many members, as factors and a diagonal.
//!
//! Each row of their weighted history is one factor. So any set of weights gets the variance that
//! it had in that history, in time and memory that are linear in the members.

use std::sync::OnceLock;

use super::days::Panel;
use super::member::{Member, SLOT, SLOTS};
use super::pairs::{FAR_WEIGHTS, MEMORIES, NEAR_WEIGHTS};
use crate::market::{Span, Timestamp};
use crate::numeric::{Matrix, dot, exp, square, vectorised};

const MAX_ROWS: usize = 1024;
/// The share that every member has to itself, which keeps the matrix invertible.
const OWN_SHARE: f64 = 0.005;
/// A new member's beta is shrunk as if it had so many rows more without one.
const BETA_PRIOR_ROWS: f64 = 5.0;

impl Panel {
    /// Over the latest slots in which any member moved. A row has at least a `step`.
    pub(super) fn of_slots(members: &[&Member], now: Timestamp, step: Span) -> Self {
        let count = step.count(SLOT).max(1);
        let end = now.floor(SLOT.times(count)).steps(SLOT);
        let is_known =
            |&first: &i64| members.iter().any(|own| own.slot_return(first, count) != 0.0);
        let starts = (1..=SLOTS as i64 / count).map(|back| end - back * count);
        let mut starts: Vec<i64> = starts.filter(is_known).take(MAX_ROWS).collect();
        starts.reverse();
        let of =
            |own: &&Member| starts.iter().map(|&first| own.slot_return(first, count)).collect();
        Self { series: members.iter().map(of).collect(), weights: vec![1.0; starts.len()] }
    }

    /// The weights of slots for a forecast within a day, or over days.
    pub(super) fn fading_weights(&self, is_near: bool) -> Vec<f64> {
        let mut all = vec![0.0; self.weights.len()];
        for (memory, share) in
            MEMORIES.into_iter().zip(if is_near { NEAR_WEIGHTS } else { FAR_WEIGHTS })
        {
            let own: Vec<f64> =
                (0..all.len()).rev().map(|age| exp(-(age as f64) / memory)).collect();
            let sum: f64 = own.iter().sum();
            all.iter_mut().zip(own).for_each(|(all, own)| *all += share * own / sum);
        }
        all
    }

    /// Makes each row the sum of the last `count`, so that a lag of a row loses little.
    pub(super) fn summed_over(mut self, count: usize) -> Self {
        for own in &mut self.series {
            for row in (0..own.len()).rev() {
                own[row] = own[(row + 1).saturating_sub(count)..=row].iter().sum();
            }
        }
        self
    }

    /// The share of the members that move in a row, on average over all moves.
    pub(super) fn shared_hours(&self) -> f64 {
        let counts = self.counts();
        dot(&counts, &counts) / (counts.iter().sum::<f64>() * self.series.len() as f64).max(1.0)
    }

    fn counts(&self) -> Vec<f64> {
        let mut counts = vec![0.0; self.weights.len()];
        for own in &self.series {
            counts.iter_mut().zip(own).for_each(|(all, &z)| *all += f64::from(u8::from(z != 0.0)));
        }
        counts
    }
}

#[derive(Debug, Clone)]
pub(super) struct Factors {
    /// By member.
    loadings: Vec<Vec<f64>>,
    own_shares: Vec<f64>,
    matrix: OnceLock<Matrix>,
}

impl Factors {
    pub(super) fn new(panel: &Panel, weights: &[f64]) -> Self {
        let total: f64 = weights.iter().sum();
        let roots: Vec<f64> = weights.iter().map(|weight| (weight / total).sqrt()).collect();
        let mut market = vec![0.0; roots.len()];
        for own in &panel.series {
            market.iter_mut().zip(own).for_each(|(sum, z)| *sum += z);
        }
        for ((sum, count), root) in market.iter_mut().zip(panel.counts()).zip(&roots) {
            *sum *= root / count.max(1.0);
        }
        let load = |series: &Vec<f64>| {
            let mut own: Vec<f64> = series.iter().zip(&roots).map(|(z, root)| z * root).collect();
            let Some(first) = own.iter().position(|&z| z != 0.0) else { return (own, 1.0) };
            let (before, since) = own.split_at_mut(first);
            let unit = (dot(&roots[first..], &roots[first..]) / dot(since, since)).sqrt();
            // Zeros for the time before a new member would hide its correlations, so it gets
            // its beta on the mean of the members there.
            let (rows, later) = (since.len() as f64, &market[first..]);
            let beta =
                dot(since, later) / dot(later, later).max(1e-300) * rows / (rows + BETA_PRIOR_ROWS);
            before.iter_mut().zip(&market).for_each(|(own, market)| *own = beta * market);
            let common = square(unit) * dot(&own, &own);
            let kept = (1.0 - OWN_SHARE) / common.max(1.0);
            own.iter_mut().for_each(|own| *own *= unit * kept.sqrt());
            (own, 1.0 - kept * common)
        };
        let (loadings, own_shares) = panel.series.iter().map(load).unzip();
        Self { loadings, own_shares, matrix: OnceLock::new() }
    }

    pub(super) fn rows(&self) -> usize {
        self.loadings.first().map_or(0, Vec::len)
    }

    /// The correlation matrix times a vector.
    pub(super) fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut exposures = vec![0.0; self.rows()];
        let mut product = vec![0.0; vector.len()];
        vectorised!(_ => {
            for (own, x) in self.loadings.iter().zip(vector) {
                for (sum, loading) in exposures.iter_mut().zip(own) {
                    *sum += x * loading;
                }
            }
            for (i, cell) in product.iter_mut().enumerate() {
                *cell = dot(&self.loadings[i], &exposures) + self.own_shares[i] * vector[i];
            }
        });
        product
    }

    pub(super) fn matrix(&self) -> &Matrix {
        let cell = |i: usize, j: usize| match i == j {
            true => 1.0,
            false => vectorised!(_ => dot(&self.loadings[i], &self.loadings[j])),
        };
        self.matrix.get_or_init(|| Matrix::symmetric(self.loadings.len(), cell))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;
    use crate::testing::gaussian_noise;

    /// Fifty members with a correlation of a half, of which the first has only the last tenth.
    fn with_new_member() -> Factors {
        let market = gaussian_noise(0, 2000);
        let of =
            |seed| gaussian_noise(seed, 2000).iter().zip(&market).map(|(a, b)| a + b).collect();
        let mut panel = Panel { series: (1..=50).map(of).collect(), weights: vec![1.0; 2000] };
        panel.series[0][..1800].fill(0.0);
        Factors::new(&panel, &panel.weights)
    }

    #[test]
    fn a_new_member_has_its_whole_correlation() {
        let factors = with_new_member();
        let mean = |i: usize| factors.matrix().row(i)[2..].iter().sum::<f64>() / 48.0;
        assert!((mean(0) - 0.5).abs() < 0.08 && (mean(1) - 0.5).abs() < 0.04);
    }

    #[test]
    fn the_product_equals_that_with_the_matrix() {
        let (factors, vector) = (with_new_member(), gaussian_noise(99, 50));
        for (i, cell) in factors.times(&vector).into_iter().enumerate() {
            assert_close(cell, dot(factors.matrix().row(i), &vector), 1e-9);
        }
    }
}
