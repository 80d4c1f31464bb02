//! Puts the members' variances and their correlations together.

use std::cell::OnceCell;

use super::days::{DailyCorrelation, Panel};
use super::factors::Factors;
use super::member::{DAYS, Member, business_day};
use super::pairs::Pairs;
use super::variance::Variance;
use crate::market::{Period, Span, Timestamp};
use crate::numeric::{Matrix, dot, floor_eigenvalues, square};
use crate::settings::MAX_MATRIX;

/// A larger portfolio has factors in the place of pairs.
pub(crate) const MAX_PAIRWISE: usize = 100;
const LEAST_EIGENVALUE: f64 = 5e-4;
/// For breaks, the intraday correlation weighs as much as so many of them.
const BREAK_PRIOR: f64 = 5.0;
/// For whole days it weighs between these: without hours in common, and with the same hours.
const DAY_PRIOR: (f64, f64) = (3.0, 150.0);
/// A correlation is ready once it rests on so many windows, or so many days.
const READY: (f64, f64) = (30.0, 20.0);
/// In a large portfolio, sums of so many days take in the lags between markets.
const DAYS_SUMMED: usize = 4;

/// About what a portfolio with so many members keeps, at the most.
pub(crate) fn memory_for(members: usize) -> u64 {
    // A checkpoint copies the pairs, and then encodes the copy.
    let of_pairs = || 3 * Pairs::bytes(members);
    let of_factors = 2 * members * (DAYS + members.min(MAX_MATRIX)) * size_of::<f64>();
    (if members <= MAX_PAIRWISE { of_pairs() } else { of_factors }) as u64
}

fn day_prior(shared_hours: f64) -> f64 {
    DAY_PRIOR.0 + (DAY_PRIOR.1 - DAY_PRIOR.0) * shared_hours
}

/// What whole days have shown. It changes once a day.
#[derive(Debug, Clone)]
pub(super) enum Daily {
    Pairwise { whole: DailyCorrelation, breaks: DailyCorrelation },
    Factors { whole: Factors, breaks: Factors },
}

impl Daily {
    pub(super) fn new(members: &[&Member], now: Timestamp) -> Self {
        let whole = Panel::of_days(members, business_day(now), |own| &own.days);
        let breaks = Panel::of_days(members, business_day(now), |own| &own.breaks);
        if members.len() <= MAX_PAIRWISE {
            return Self::Pairwise { whole: whole.pairwise(true), breaks: breaks.pairwise(false) };
        }
        let [whole, breaks] =
            [whole.summed_over(DAYS_SUMMED), breaks].map(|own| Factors::new(&own, &own.weights));
        Self::Factors { whole, breaks }
    }
}

/// A positive semi-definite matrix.
pub(super) enum Covariance<'a> {
    Full(Matrix),
    /// A sum of correlation matrices, each between its own standard deviations.
    Sum(Vec<(Vec<f64>, &'a Factors)>),
}

impl Covariance<'_> {
    pub(super) fn times(&self, weights: &[f64]) -> Vec<f64> {
        match self {
            Self::Full(matrix) => (0..weights.len()).map(|i| dot(matrix.row(i), weights)).collect(),
            Self::Sum(parts) => {
                let mut sum = vec![0.0; weights.len()];
                for (sigmas, factors) in parts {
                    let scaled: Vec<f64> = sigmas.iter().zip(weights).map(|(s, w)| s * w).collect();
                    for ((sum, sigma), own) in
                        sum.iter_mut().zip(sigmas).zip(factors.times(&scaled))
                    {
                        *sum += sigma * own;
                    }
                }
                sum
            }
        }
    }

    pub(super) fn cell(&self, i: usize, j: usize) -> f64 {
        match self {
            Self::Full(matrix) => matrix[(i, j)],
            Self::Sum(parts) => {
                parts.iter().map(|(own, factors)| own[i] * own[j] * factors.matrix()[(i, j)]).sum()
            }
        }
    }
}

/// A portfolio's correlations at one time.
pub(super) enum Correlations<'a> {
    Pairwise(Pairwise<'a>),
    Factors(ByFactors<'a>),
}

impl Correlations<'_> {
    /// Over `near`, a period within a day, or else over days.
    pub(super) fn covariance(
        &self,
        variances: &[Variance],
        near: Option<Period>,
    ) -> Covariance<'_> {
        match self {
            Self::Pairwise(own) => Covariance::Full(own.covariance(variances, near)),
            Self::Factors(own) => own.covariance(variances, near.is_some()),
        }
    }

    pub(super) fn is_ready(&self) -> bool {
        match self {
            Self::Pairwise(own) => own.is_ready(),
            Self::Factors(own) => {
                own.slots.weights.len() as f64 >= READY.0 || own.whole.rows() as f64 >= READY.1
            }
        }
    }
}

pub(super) struct Pairwise<'a> {
    pairs: &'a Pairs,
    window: Span,
    whole: &'a DailyCorrelation,
    breaks: &'a DailyCorrelation,
    /// For pairs that have never traded together.
    prior: Matrix,
    /// The correlation of trading time over days, which all terms share.
    far: OnceCell<Matrix>,
}

impl<'a> Pairwise<'a> {
    pub(super) fn new(
        pairs: &'a Pairs,
        window: Span,
        [whole, breaks]: [&'a DailyCorrelation; 2],
    ) -> Self {
        let prior = |i, j| whole.posterior((i, j), 0.0, DAY_PRIOR.0);
        let prior = Matrix::symmetric(whole.days.size(), prior);
        Self { pairs, window, whole, breaks, prior, far: OnceCell::new() }
    }

    fn is_ready(&self) -> bool {
        let is_known = |i, j| {
            self.pairs.windows(i, j, self.window) >= READY.0 || self.whole.days[(i, j)] >= READY.1
        };
        (0..self.prior.size()).all(|i| (0..i).all(|j| is_known(i, j)))
    }

    fn covariance(&self, variances: &[Variance], near: Option<Period>) -> Matrix {
        let measured = || self.pairs.correlation(near, self.window, &self.prior);
        let open = if near.is_some() { &measured() } else { self.far.get_or_init(measured) };
        let root_share = |part: f64, own: &Variance| (part / own.total().max(1e-300)).sqrt();
        let shares: Vec<_> = variances
            .iter()
            .map(|own| [own.open, own.breaks].map(|part| root_share(part, own)))
            .collect();
        let correlation = Matrix::symmetric(variances.len(), |i, j| {
            let across_breaks = self.breaks.posterior((i, j), open[(i, j)], BREAK_PRIOR);
            let by_parts = shares[i][0] * shares[j][0] * open[(i, j)]
                + shares[i][1] * shares[j][1] * across_breaks;
            let own = match near {
                _ if i == j => return 1.0,
                Some(_) => by_parts,
                None => {
                    let prior_days = day_prior(square(self.pairs.shared_hours(i, j)));
                    self.whole.posterior((i, j), by_parts, prior_days)
                }
            };
            own * (1.0 - 2.0 * LEAST_EIGENVALUE)
        });
        let correlation = floor_eigenvalues(correlation, LEAST_EIGENVALUE);
        let sigmas: Vec<f64> = variances.iter().map(|own| own.total().sqrt()).collect();
        // Adding zero turns a negative zero into a plain one.
        Matrix::symmetric(sigmas.len(), |i, j| sigmas[i] * sigmas[j] * correlation[(i, j)] + 0.0)
    }
}

pub(super) struct ByFactors<'a> {
    slots: Panel,
    /// Over days, and within a day.
    open: [OnceCell<Factors>; 2],
    whole: &'a Factors,
    breaks: &'a Factors,
    /// The share of whole days in a correlation over days.
    day_share: f64,
    has_daily_bars: bool,
}

impl<'a> ByFactors<'a> {
    pub(super) fn new(
        slots: Panel,
        [whole, breaks]: [&'a Factors; 2],
        has_daily_bars: bool,
    ) -> Self {
        let days = whole.rows() as f64;
        let shared = square(square(square(slots.shared_hours())));
        // Sums of days that overlap are worth fewer.
        let day_share = days / (days + day_prior(shared * DAYS_SUMMED as f64));
        Self { slots, open: Default::default(), whole, breaks, day_share, has_daily_bars }
    }

    fn covariance(&self, variances: &[Variance], is_near: bool) -> Covariance<'_> {
        let day_share = match is_near {
            _ if self.has_daily_bars => 1.0,
            true => 0.0,
            false => self.day_share,
        };
        let open = self.open[usize::from(is_near)]
            .get_or_init(|| Factors::new(&self.slots, &self.slots.fading_weights(is_near)));
        let breaks = self.breaks.rows() as f64;
        let (rest, break_share) = (1.0 - day_share, breaks / (breaks + BREAK_PRIOR));
        let parts = [
            (rest, 0.0, open),
            (0.0, rest * (1.0 - break_share), open),
            (0.0, rest * break_share, self.breaks),
            (day_share, day_share, self.whole),
        ];
        let part = |(of_open, of_breaks, factors): (f64, f64, _)| {
            let sigma = |own: &Variance| (of_open * own.open + of_breaks * own.breaks).sqrt();
            let sigmas: Vec<f64> = variances.iter().map(sigma).collect();
            sigmas.iter().any(|&sigma| sigma > 0.0).then_some((sigmas, factors))
        };
        Covariance::Sum(parts.into_iter().filter_map(part).collect())
    }
}
