//! FIEGARCH and LMSV as a monitor runs them: filtered each bar, and refitted on a schedule.

use arrayvec::ArrayVec;

use super::levels::{Adjusted, Levels};
use super::refit::{Refit, Schedule};
use crate::estimate::rolling;
use crate::market::{Fit, MAX_HORIZONS, Symbol};
use crate::model::fiegarch::{self, Move};
use crate::model::{Leads, lmsv};
use crate::monitor::host::Host;
use crate::numeric::{FadingMean, exp};
use crate::settings::Settings;
use crate::wavelet::SlidingEnergy;

/// The share of the mean variance that is added before taking logs, so that zeros have one.
const ZERO_OFFSET: f64 = 0.05;
/// The models share their say with a moving average until they have seen several times this.
const SETTLING_BARS: f64 = 8.0;
/// Each model's scale follows this many bars, each of which counts as at most `SCALE_CAP`.
const SCALE_BARS: f64 = 600.0;
const SCALE_CAP: f64 = 20.0;
/// No model strays further than this factor from the moving averages.
const MAX_DEPARTURE: f64 = 30.0;
/// Room for the bars between two refits, and for a refit that is very late.
const FRESH_CAPACITY: usize = 4096;

/// The part of the models that changes with each bar.
#[derive(Debug, Clone, Copy)]
pub(super) struct Filters {
    fiegarch: fiegarch::Filter,
    fiegarch_is_fitted: bool,
    lmsv: lmsv::Filter,
    bars: u64,
}

impl Filters {
    /// Returns what the two models took in.
    pub(super) fn push(&mut self, bar: Adjusted, levels: &Levels) -> (Move, f64) {
        if !self.fiegarch_is_fitted {
            self.fiegarch.centre = libm::log(levels.capped[5]);
            self.fiegarch.model.omega = self.fiegarch.centre;
        }
        let observed = Move { size: bar.variance.sqrt() as f32, signed: bar.log_return as f32 };
        let log_variance =
            libm::log(bar.variance + ZERO_OFFSET * levels.capped[4] / levels.activity());
        self.fiegarch.push(observed);
        self.lmsv.push(log_variance);
        self.bars += 1;
        (observed, log_variance)
    }
}

#[derive(Debug)]
pub(super) struct Models {
    pub(super) filters: Filters,
    leads: Leads,
    fiegarch: fiegarch::Projection,
    lmsv: lmsv::Projection,
    /// Each model's own level for the next bar.
    next: [f64; 2],
    /// For each model, the mean outcome over its own level.
    scales: [FadingMean; 2],
    energy: SlidingEnergy,
    /// The bars since the last refit began.
    fresh: Vec<Move>,
    schedule: Schedule,
    /// None while the host has it.
    refit: Option<Box<Refit>>,
}

impl Models {
    pub(super) fn new(symbol: &Symbol, settings: &Settings) -> Self {
        let leads = Leads::new(&settings.horizon_bars());
        let fiegarch = fiegarch::Filter::new(rolling::prior_fiegarch(), 0.0);
        Self {
            filters: Filters {
                fiegarch,
                fiegarch_is_fitted: false,
                lmsv: lmsv::Filter::default(),
                bars: 0,
            },
            fiegarch: fiegarch::Projection::new(&fiegarch.model, leads.iter()),
            lmsv: lmsv::Projection::new(&rolling::PRIOR_LMSV, leads.iter())
                .expect("the prior is a process"),
            next: [0.0; 2],
            scales: [1.0, 1.3].map(|prior| FadingMean::with_prior(prior, 10.0, SCALE_BARS)),
            energy: SlidingEnergy::new(rolling::WAVELET, rolling::LEVELS, settings.window),
            fresh: Vec::with_capacity(FRESH_CAPACITY),
            schedule: Schedule::new(symbol),
            refit: Some(Box::new(Refit::new(leads.clone(), settings.window, FRESH_CAPACITY))),
            leads,
        }
    }

    pub(super) fn push(&mut self, bar: Adjusted, levels: &Levels) {
        if self.filters.bars > 0 {
            for (scale, own) in self.scales.iter_mut().zip(self.next) {
                let cap = SCALE_CAP * scale.get().max(0.01) / levels.activity();
                scale.push((bar.variance / own).min(cap));
            }
        }
        let (observed, log_variance) = self.filters.push(bar, levels);
        self.energy.push(log_variance);
        if self.fresh.len() == FRESH_CAPACITY {
            self.fresh.drain(..FRESH_CAPACITY / 2);
        }
        self.fresh.push(observed);
        self.next = self.own_next(&self.filters);
    }

    fn own_next(&self, filters: &Filters) -> [f64; 2] {
        let lmsv = self.lmsv.variances(&filters.lmsv).next();
        [exp(filters.fiegarch.log_variance()), lmsv.expect("the next bar is always a lead")]
    }

    /// Puts the models' own levels on the scale of the bars, and keeps them plausible.
    fn calibrated(&self, own: [f64; 2], filters: &Filters, levels: &Levels) -> [f64; 2] {
        let (recent, settled) = (levels.recent(), levels.settled());
        let trust = filters.bars as f64 / (filters.bars as f64 + SETTLING_BARS);
        let (low, high) =
            (recent.min(settled) / MAX_DEPARTURE, recent.max(settled) * MAX_DEPARTURE);
        [0, 1]
            .map(|m| recent + trust * ((own[m] * self.scales[m].get()).max(low).min(high) - recent))
    }

    /// The level of the next bar, from both models.
    pub(super) fn next_level(&self, levels: &Levels) -> f64 {
        0.5 * self.calibrated(self.next, &self.filters, levels).iter().sum::<f64>()
    }

    pub(super) fn next_level_of(&self, filters: &Filters, levels: &Levels) -> f64 {
        0.5 * self.calibrated(self.own_next(filters), filters, levels).iter().sum::<f64>()
    }

    /// For each horizon, the mean level under FIEGARCH and under LMSV.
    pub(super) fn horizon_levels(
        &self,
        filters: &Filters,
        levels: &Levels,
    ) -> ArrayVec<[f64; 2], MAX_HORIZONS> {
        let fiegarch = self.leads.means(self.fiegarch.variances(&filters.fiegarch));
        let lmsv = self.leads.means(self.lmsv.variances(&filters.lmsv));
        fiegarch
            .into_iter()
            .zip(lmsv)
            .map(|own| self.calibrated(own.into(), filters, levels))
            .collect()
    }

    pub(super) fn tend_refits(&mut self, host: &mut dyn Host) -> Option<[Fit; 2]> {
        let bars = self.filters.bars;
        if self.refit.is_none() && self.schedule.is_time_to_adopt(bars) {
            let mut refit = host.collect()?;
            self.adopt(&mut refit);
            return Some(self.refit.insert(refit).fits());
        }
        if let Some(mut refit) = self.refit.take_if(|_| self.schedule.start_if_due(bars)) {
            refit.load(&mut self.fresh, self.energy.variances(), &self.filters.fiegarch.model);
            host.submit(refit);
        }
        None
    }

    /// The old projections go back in the refit, so that the worker frees them.
    fn adopt(&mut self, refit: &mut Refit) {
        if let Some((filter, projection)) = &mut refit.new_fiegarch {
            std::mem::swap(&mut self.fiegarch, projection);
            self.fresh.iter().for_each(|&observed| filter.push(observed));
            (self.filters.fiegarch, self.filters.fiegarch_is_fitted) = (*filter, true);
        }
        if let Some(projection) = &mut refit.new_lmsv {
            std::mem::swap(&mut self.lmsv, projection);
        }
        self.next = self.own_next(&self.filters);
    }
}
