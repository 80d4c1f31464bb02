//! One portfolio's covariances and risks at one time.

use super::correlation::Correlations;
use super::quantile::{LossQuantile, SHORTFALL_RATIO};
use super::variance::{Outlook, Variance};
use crate::market::{CovarianceMatrix, Membership, Period, Reach, Risk, Span, Timestamp};
use crate::numeric::{dot, exp, ln, mean};
use crate::settings::{Definition, Term, TermEnd};

/// The power of the members' mean surprise that scales their variances, up to this horizon.
const SURPRISE_POWER: (f64, Span) = (0.4, Span::MINUTE.times(30));

pub(super) struct Forecast<'a> {
    pub(super) definition: &'a Definition,
    /// None for a member that has never had a forecast.
    pub(super) outlooks: Vec<Option<Outlook<'a>>>,
    pub(super) correlations: Correlations<'a>,
    pub(super) now: Timestamp,
    pub(super) wants_matrices: bool,
}

type Estimate = (Risk, Option<CovarianceMatrix>);

/// The mean to a power that is smaller for fewer values, and zero for one.
fn shrunk_mean(values: &[f64], power: f64) -> f64 {
    let others = 1.0 - 1.0 / values.len().max(1) as f64;
    exp(power * others * ln(mean(values).max(0.1)))
}

impl Forecast<'_> {
    fn counted(&self) -> impl Iterator<Item = (usize, &Outlook<'_>)> {
        self.outlooks.iter().enumerate().filter_map(|(i, own)| Some((i, own.as_ref()?)))
    }

    pub(super) fn membership(&self) -> Membership {
        let symbols = &self.definition.symbols;
        let is_missing = |&i: &usize| self.outlooks[i].as_ref().is_none_or(|own| own.is_missing);
        let missing: Vec<_> =
            (0..symbols.len()).filter(is_missing).map(|i| symbols[i].clone()).collect();
        // A member that joined while it was closed has had no bar to say so.
        let is_warm = |own: &Outlook| own.member.is_ready || own.structure.is_outlook_ready;
        let ready = missing.is_empty()
            && self.counted().all(|(_, own)| is_warm(own))
            && self.correlations.is_ready();
        Membership {
            symbols: self.counted().map(|(i, _)| symbols[i].clone()).collect(),
            missing,
            ready,
            terms_ready: ready && self.counted().all(|(_, own)| own.structure.is_outlook_ready),
        }
    }

    /// When all members have moved more than was forecast, more is to come than each one expects.
    fn common_surprise(&self, horizon: Span) -> f64 {
        let trading = self.counted().filter(|(_, own)| own.is_trading);
        let surprises: Vec<f64> = trading.map(|(_, own)| own.member.surprise()).collect();
        let (power, span) = SURPRISE_POWER;
        shrunk_mean(&surprises, power * span.ratio(horizon).min(1.0).sqrt().sqrt())
    }

    /// One member's variance ratio is too noisy to use, so all get the mean, within a day in part.
    fn common_ratio(&self, reach: &Reach) -> f64 {
        let ratios: Vec<f64> =
            self.counted().map(|(_, own)| own.member.daily_ratio.get()).collect();
        let length = match *reach {
            Reach::Horizon(horizon) => horizon.into(),
            Reach::Term(_, until) => until.since(self.now),
        };
        shrunk_mean(&ratios, length.ratio(Span::DAY).min(1.0))
    }

    pub(super) fn over_horizon(&self, quantile: &LossQuantile) -> Estimate {
        let LossQuantile { horizon, multiple, .. } = *quantile;
        let factor = self.common_surprise(horizon);
        let near =
            (horizon < Span::DAY).then(|| Period { start: self.now, end: self.now + horizon });
        let multiples = |_: &[f64]| [multiple, SHORTFALL_RATIO * multiple];
        self.estimate(
            Reach::Horizon(horizon.into()),
            near,
            |own| own.over(horizon, factor),
            multiples,
        )
    }

    /// It ends when it has ended for every member. None if it has.
    pub(super) fn over_term(&self, term: &Term) -> Option<Estimate> {
        let tails = |own: &Outlook| {
            let found = own.structure.terms.iter().find(|own| own.name == term.name)?;
            Some((found.until, found.multiples))
        };
        // A market that is closed has had today's close.
        let counts = |own: &Outlook| term.end != TermEnd::Close || own.is_trading;
        let ends = self.counted().filter(|(_, own)| counts(own)).filter_map(|(_, own)| tails(own));
        let until = ends.map(|own| own.0).max().filter(|&until| until > self.now)?;
        // The members' own tails, each on the side that its weight loses on.
        let multiples = |contributions: &[f64]| {
            let (mut sums, mut total) = ([0.0; 2], f64::MIN_POSITIVE);
            for (i, own) in self.counted() {
                let Some((_, multiples)) = tails(own) else { continue };
                let side = usize::from(self.definition.weights[i] < 0.0);
                let share = contributions[i].abs() + f64::MIN_POSITIVE.sqrt();
                sums = [sums[0] + share * multiples[side], sums[1] + share * multiples[2 + side]];
                total += share;
            }
            sums.map(|sum| sum / total)
        };
        Some(self.estimate(
            Reach::Term(term.name.clone(), until),
            None,
            |own| own.until(until),
            multiples,
        ))
    }

    /// `multiples` gives the value at risk and the shortfall in sigmas, from all contributions.
    fn estimate(
        &self,
        reach: Reach,
        near: Option<Period>,
        variance_of: impl Fn(&Outlook) -> Variance,
        multiples: impl FnOnce(&[f64]) -> [f64; 2],
    ) -> Estimate {
        let ratio = self.common_ratio(&reach);
        let each = |own: &Option<Outlook>| {
            let Variance { open, breaks } = own.as_ref().map(&variance_of).unwrap_or_default();
            Variance { open: ratio * open, breaks: ratio * breaks }
        };
        let variances: Vec<_> = self.outlooks.iter().map(each).collect();
        let covariance = self.correlations.covariance(&variances, near);
        let weights = &self.definition.weights;
        let marginal = covariance.times(weights);
        let variance = dot(&marginal, weights).max(0.0);
        let sigma = variance.sqrt();
        let contribution = |(own, weight): (&f64, &f64)| match sigma > 0.0 {
            true => own * weight / sigma + 0.0,
            false => 0.0,
        };
        let all: Vec<f64> = marginal.iter().zip(weights).map(contribution).collect();
        let [value_at_risk_99, expected_shortfall_975] = multiples(&all).map(|own| own * sigma);
        let row = |(i, _)| self.counted().map(|(j, _)| covariance.cell(i, j)).collect();
        let matrix = self.wants_matrices.then(|| CovarianceMatrix {
            reach: reach.clone(),
            rows: self.counted().map(row).collect(),
        });
        let contributions = self.counted().map(|(i, _)| all[i]).collect();
        (
            Risk {
                reach,
                variance,
                sigma,
                value_at_risk_99,
                expected_shortfall_975,
                contributions,
            },
            matrix,
        )
    }
}
