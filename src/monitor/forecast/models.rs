//! FIEGARCH and LMSV as a monitor runs them: filtered each bar, and refitted on a schedule.

use arrayvec::ArrayVec;

use super::extras::Cycles;
use super::history::{FRESH_CAPACITY, PendingBars, push_fresh};
use super::levels::{Adjusted, Levels, Lookback};
use super::refit::{Need, Refit, RefitHost, RefitSchedule};
use crate::estimate::rolling;
use crate::market::{MAX_HORIZONS, Model, Symbol};
use crate::model::fiegarch::{self, Move};
use crate::model::{Leads, lmsv};

use crate::numeric::{Ewma, exp};
use crate::settings::Settings;
use crate::state::{Loaded, Malformed, persist, v2};
use crate::wavelet::SlidingEnergy;

/// The share of the mean variance that is added before taking logs, so that zeros have one.
const ZERO_OFFSET: f64 = 0.05;
/// The models share their say with a moving average until they have seen several times this.
const BURN_IN_BARS: f64 = 8.0;
/// Each model's scale follows this many bars, each of which counts as at most `SCALE_CAP`.
const SCALE_BARS: f64 = 600.0;
const SCALE_CAP: f64 = 20.0;
/// No model strays further than this factor from the moving averages.
const MAX_DEPARTURE: f64 = 30.0;

fn plausible(level: f64, levels: &Levels) -> f64 {
    let recent = levels.recent();
    let long_run = levels.long_run();
    level.max(recent.min(long_run) / MAX_DEPARTURE).min(recent.max(long_run) * MAX_DEPARTURE)
}

/// The part of the models that changes with each bar.
#[derive(Debug, Clone, Copy)]
pub(super) struct Filters {
    fiegarch: fiegarch::Filter,
    fiegarch_is_fitted: bool,
    lmsv: lmsv::Filter,
    /// The last bar's log variance, and the pattern's factor that was divided out of it.
    last: (f64, f64),
    bars: u64,
}

impl Filters {
    /// Returns what the two models took in.
    pub(super) fn push(&mut self, bar: Adjusted, levels: &Levels) -> (Move, f64) {
        if !self.fiegarch_is_fitted {
            self.fiegarch.centre = libm::log(levels.capped[Lookback::Bars3200]);
            self.fiegarch.model.omega = self.fiegarch.centre;
        }
        let observed = Move { size: bar.variance.sqrt() as f32, signed: bar.log_return as f32 };
        let log_variance = libm::log(
            bar.variance + ZERO_OFFSET * levels.capped[Lookback::Bars800] / levels.activity(),
        );
        self.fiegarch.push(observed);
        self.lmsv.push(log_variance);
        self.last = (log_variance, bar.factor);
        self.bars += 1;
        (observed, log_variance)
    }

    /// What GLMSV takes in from the last bar.
    fn cyclic_input(&self, cycles: &Cycles) -> f64 {
        self.last.0 + if cycles.keeps_pattern { libm::log(self.last.1) } else { 0.0 }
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
    scales: [Ewma; 2],
    energy: SlidingEnergy<i16, f32>,
    /// The packed moves of the bars since the last refit began.
    fresh: Vec<u16>,
    cycles: Option<Box<Cycles>>,
    /// The returns since the last refit began, if the tail index is wanted.
    tails: Option<PendingBars>,
    schedule: RefitSchedule,
    /// None while the host has it.
    refit: Option<Box<Refit>>,
    /// A refit has been started, and has not taken effect yet.
    awaits_adoption: bool,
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
                last: (0.0, 1.0),
                bars: 0,
            },
            fiegarch: fiegarch::Projection::new(&fiegarch.model, leads.iter()),
            lmsv: lmsv::Projection::new(&rolling::PRIOR_LMSV, leads.iter())
                .expect("the prior is a process"),
            next: [0.0; 2],
            scales: [1.0, 1.3].map(|prior| Ewma::with_prior(prior, 10.0, SCALE_BARS)),
            energy: SlidingEnergy::new(rolling::WAVELET, rolling::LEVELS, settings.window),
            fresh: Vec::with_capacity(FRESH_CAPACITY),
            schedule: RefitSchedule::new(symbol),
            cycles: (settings.model == Model::Glmsv).then(|| Box::new(Cycles::new(settings))),
            tails: settings.tail_index.then(PendingBars::new),
            refit: Some(Box::new(Refit::new(leads.clone(), settings))),
            awaits_adoption: false,
            leads,
        }
    }

    /// Keeps the fits and the filters, unless the bar has changed. Waits for a refit if it must.
    pub(super) fn reconfigure(
        &mut self,
        symbol: &Symbol,
        before: &Settings,
        after: &Settings,
        host: &mut dyn RefitHost,
    ) {
        let is_reshaped = before.horizons != after.horizons || before.window != after.window;
        let wants_cycles = after.model == Model::Glmsv;
        let has_same_parts =
            self.cycles.is_some() == wants_cycles && self.tails.is_some() == after.tail_index;
        if before.bar == after.bar && !is_reshaped && has_same_parts {
            return;
        }
        self.collect_refit(Need::Now, host);
        let Some(refit) = self.refit.as_mut().filter(|_| before.bar == after.bar) else {
            return *self = Self::new(symbol, after);
        };
        let unfitted = Refit::new(self.leads.clone(), after);
        if self.tails.is_some() != after.tail_index {
            self.tails = after.tail_index.then(PendingBars::new);
            refit.tails = unfitted.tails;
        }
        if self.cycles.is_some() != wants_cycles {
            self.cycles = wants_cycles.then(|| Box::new(Cycles::new(after)));
            refit.cycles = unfitted.cycles;
            self.schedule.bring_forward(self.filters.bars);
        }
        if is_reshaped {
            self.leads = Leads::new(&after.horizon_bars());
            self.fiegarch =
                fiegarch::Projection::new(&self.filters.fiegarch.model, self.leads.iter());
            self.lmsv = refit.reconfigure(&self.leads, after);
            if let (Some(own), Some(theirs)) = (&mut self.cycles, &mut refit.cycles) {
                own.reconfigure(theirs, after);
            }
        }
        if before.window != after.window {
            self.energy.resize(after.window);
        }
    }

    fn check(&self) -> Loaded {
        let is_whole =
            self.refit.as_ref().is_some_and(|refit| refit.has_run() || !self.awaits_adoption);
        Malformed::unless(is_whole, "has no refit")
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
        push_fresh(&mut self.fresh, observed.pack());
        if let Some(cycles) = &mut self.cycles {
            cycles.push(self.filters.cyclic_input(cycles));
        }
        if let Some(tails) = &mut self.tails {
            tails.push(bar.whole_return);
        }
        self.next = self.own_next(&self.filters);
    }

    fn own_next(&self, filters: &Filters) -> [f64; 2] {
        let lmsv = self.lmsv.variances(&filters.lmsv).next();
        [exp(filters.fiegarch.log_variance()), lmsv.expect("the next bar is always a lead")]
    }

    /// Puts the models' own levels on the scale of the bars, and keeps them plausible.
    fn calibrated(&self, own: [f64; 2], filters: &Filters, levels: &Levels) -> [f64; 2] {
        let recent = levels.recent();
        let trust = filters.bars as f64 / (filters.bars as f64 + BURN_IN_BARS);
        [0, 1].map(|m| recent + trust * (plausible(own[m] * self.scales[m].get(), levels) - recent))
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

    /// GLMSV's mean variance over each horizon, if it is in use and has been fitted.
    pub(super) fn cyclic_means(&self, filters: &Filters) -> Option<ArrayVec<f64, MAX_HORIZONS>> {
        let cycles = self.cycles.as_ref()?;
        cycles.means((filters.bars > self.filters.bars).then(|| filters.cyclic_input(cycles)))
    }

    /// Such a mean as a level, over a horizon in which the pattern's mean is `factor`.
    pub(super) fn cyclic_level(&self, mean: f64, factor: f64, levels: &Levels) -> f64 {
        let has_pattern = self.cycles.as_ref().is_some_and(|cycles| cycles.keeps_pattern);
        plausible(self.scales[1].get() * if has_pattern { mean / factor } else { mean }, levels)
    }

    pub(super) fn poll_refit(&mut self, host: &mut dyn RefitHost) -> Option<&Refit> {
        let bars = self.filters.bars;
        if self.awaits_adoption {
            if !self.schedule.is_time_to_adopt(bars) {
                return None;
            }
            let mut refit = self.refit.take().or_else(|| host.collect(Need::OnTime { bars }))?;
            self.adopt(&mut refit);
            self.awaits_adoption = false;
            return Some(self.refit.insert(refit));
        }
        if let Some(mut refit) = self.refit.take_if(|_| self.schedule.start_if_due(bars)) {
            self.awaits_adoption = true;
            refit.load(&mut self.fresh, self.energy.variances(), &self.filters.fiegarch.model);
            if let (Some(own), Some(theirs)) = (&mut self.cycles, &mut refit.cycles) {
                theirs.history.load(&mut own.pending);
            }
            if let (Some(own), Some(theirs)) = (&mut self.tails, &mut refit.tails) {
                theirs.load(own);
            }
            host.submit(refit);
        }
        None
    }

    /// Fetches a refit that is under way, so that the whole state is at hand. False if it is not.
    pub(super) fn collect_refit(&mut self, need: Need, host: &mut dyn RefitHost) -> bool {
        self.refit = self.refit.take().or_else(|| host.collect(need));
        self.refit.is_some()
    }

    /// The old projections go back in the refit, so that the worker frees them.
    fn adopt(&mut self, refit: &mut Refit) {
        if let Some((filter, projection)) = &mut refit.new_fiegarch {
            std::mem::swap(&mut self.fiegarch, projection);
            self.fresh.iter().for_each(|&packed| filter.push(Move::unpack(packed)));
            self.filters.fiegarch = *filter;
            self.filters.fiegarch_is_fitted = true;
        }
        if let (Some(own), Some(theirs)) = (&mut self.cycles, &mut refit.cycles) {
            own.adopt(theirs);
        }
        if let Some(projection) = &mut refit.new_lmsv {
            std::mem::swap(&mut self.lmsv, projection);
        }
        self.next = self.own_next(&self.filters);
    }
}

persist!(struct Filters as v2::Filters { fiegarch, fiegarch_is_fitted, lmsv, last, bars });
persist!(struct Models as v2::Models {
    filters, fiegarch, lmsv, next, scales, energy, fresh, cycles, tails, schedule, refit,
    awaits_adoption; derived leads; checked by Self::check
});
