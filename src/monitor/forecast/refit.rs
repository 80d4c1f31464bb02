//! Re-estimation as a piece of work that can travel to another thread and back.

use std::collections::VecDeque;

use arrayvec::ArrayVec;

use super::extras::{self, CycleRefit, TAIL_HISTORY};
use super::history::{FRESH_CAPACITY, History, MAX_REFIT_INTERVAL, MIN_HISTORY, append_bounded};
use crate::estimate::{Estimate, rolling};
use crate::market::{Fit, MAX_LEVELS, Model, Symbol, TailIndex};
use crate::model::Leads;
use crate::model::fiegarch::{self, Fiegarch, Move};
use crate::model::lmsv::{self, Lmsv};
use crate::numeric::stable_hash;
use crate::settings::Settings;
use crate::state::{persist, v2};
use crate::wavelet::LevelVariance;

const FIRST_INTERVAL: u64 = 128;

/// A refit takes effect this many bars after it starts, however soon it is done.
const DELAY: u64 = 16;
/// QMLE costs time in proportion to its history, so it gets no more bars than this.
const MAX_HISTORY: usize = 16_384;

/// Runs a monitor's refits.
pub(crate) trait RefitHost {
    /// Has [`Refit::run`] called, on any thread.
    fn submit(&mut self, refit: Box<Refit>);

    /// Hands the submitted refit back.
    fn collect(&mut self, need: Need) -> Option<Box<Refit>>;
}

/// Refits on the caller's thread.
impl RefitHost for Option<Box<Refit>> {
    fn submit(&mut self, mut refit: Box<Refit>) {
        refit.run();
        *self = Some(refit);
    }

    fn collect(&mut self, _: Need) -> Option<Box<Refit>> {
        self.take()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// The refit is due after so many bars. A host that will not wait is asked again next bar.
    OnTime {
        bars: u64,
    },
    Now,
    IfDone,
}

/// When a symbol's refits start: often at first, and at bars that differ from symbol to symbol.
#[derive(Debug)]
pub(super) struct RefitSchedule {
    /// From 0 to 1, by the symbol's name.
    phase: f64,
    next: u64,
    started: u64,
}

impl RefitSchedule {
    pub(super) fn new(symbol: &Symbol) -> Self {
        let phase = (stable_hash(symbol.as_str().as_bytes()) % 1021) as f64 / 1021.0;
        Self { phase, next: FIRST_INTERVAL + (phase * FIRST_INTERVAL as f64) as u64, started: 0 }
    }

    pub(super) fn start_if_due(&mut self, bars: u64) -> bool {
        let is_due = bars >= self.next;
        if is_due {
            let interval = (bars / 2).clamp(FIRST_INTERVAL, MAX_REFIT_INTERVAL);
            // Intervals that differ a little keep symbols from falling into step.
            self.next = bars + interval - (self.phase * interval as f64 / 16.0) as u64;
            self.started = bars;
        }
        is_due
    }

    /// For a new series, which can be fitted once it has its first bars.
    pub(super) fn bring_forward(&mut self, bars: u64) {
        self.next =
            self.next.min(bars + MIN_HISTORY as u64 + (self.phase * FIRST_INTERVAL as f64) as u64);
    }

    pub(super) fn is_time_to_adopt(&self, bars: u64) -> bool {
        bars >= self.started + DELAY
    }
}

/// One symbol's estimates and history. A monitor reuses it, so starting a refit allocates nothing.
#[derive(Debug)]
pub(crate) struct Refit {
    leads: Leads,
    /// Of packed moves.
    history: VecDeque<u16>,
    history_limit: usize,
    fresh: Vec<u16>,
    levels: ArrayVec<LevelVariance, MAX_LEVELS>,
    in_use: Fiegarch,
    /// The last good estimates. They are marked as not converged after a failure.
    fiegarch: Option<Estimate<Fiegarch>>,
    lmsv: Estimate<Lmsv>,
    pub(super) new_fiegarch: Option<(fiegarch::Filter, fiegarch::Projection)>,
    pub(super) new_lmsv: Option<lmsv::Projection>,
    pub(super) cycles: Option<Box<CycleRefit>>,
    pub(super) tails: Option<History>,
    pub(in crate::monitor) tail_index: Option<TailIndex>,
}

impl Refit {
    pub(super) fn new(leads: Leads, settings: &Settings) -> Self {
        Self {
            leads,
            history: VecDeque::new(),
            history_limit: settings.window.min(MAX_HISTORY),
            fresh: Vec::with_capacity(FRESH_CAPACITY),
            levels: ArrayVec::new(),
            in_use: rolling::prior_fiegarch(),
            fiegarch: None,
            lmsv: Estimate::<Lmsv>::assumed(rolling::PRIOR_LMSV),
            new_fiegarch: None,
            new_lmsv: None,
            cycles: (settings.model == Model::Glmsv).then(|| Box::new(CycleRefit::new(settings))),
            tails: settings.tail_index.then(|| History::new(settings.window.min(TAIL_HISTORY))),
            tail_index: None,
        }
    }

    /// Takes new horizons and a new window. Returns the latest LMSV fit, projected over them.
    pub(super) fn reconfigure(&mut self, leads: &Leads, settings: &Settings) -> lmsv::Projection {
        self.leads = leads.clone();
        self.history_limit = settings.window.min(MAX_HISTORY);
        self.tails.iter_mut().for_each(|tails| tails.limit = settings.window.min(TAIL_HISTORY));
        if let Some((filter, projection)) = &mut self.new_fiegarch {
            *projection = fiegarch::Projection::new(&filter.model, leads.iter());
        }
        self.new_lmsv = None;
        let project = |model| lmsv::Projection::new(model, leads.iter());
        project(&self.lmsv.model)
            .or_else(|| project(&rolling::PRIOR_LMSV))
            .expect("the prior is a process")
    }

    pub(super) fn has_run(&self) -> bool {
        self.fiegarch.is_some()
    }

    /// Takes the bars since the last refit, and leaves `fresh` empty.
    pub(super) fn load(
        &mut self,
        fresh: &mut Vec<u16>,
        levels: ArrayVec<LevelVariance, MAX_LEVELS>,
        in_use: &Fiegarch,
    ) {
        std::mem::swap(&mut self.fresh, fresh);
        self.levels = levels;
        self.in_use = *in_use;
    }

    /// Fits the models. This is the slow part.
    pub(crate) fn run(&mut self) {
        append_bounded(&mut self.history, &mut self.fresh, self.history_limit);
        self.cycles.iter_mut().for_each(|cycles| cycles.run());
        self.tail_index = self.tails.as_mut().and_then(extras::estimate_tail_index);

        let fit = rolling::lmsv(&self.levels, &self.lmsv.model).filter(|fit| fit.converged);
        self.new_lmsv =
            fit.as_ref().and_then(|fit| lmsv::Projection::new(&fit.model, self.leads.iter()));
        match fit.filter(|_| self.new_lmsv.is_some()) {
            Some(fit) => self.lmsv = fit,
            None => self.lmsv.converged = false,
        }

        let moves: Vec<_> = self.history.iter().copied().map(Move::unpack).collect();
        let fit = rolling::fiegarch(&self.levels, &moves, &self.in_use);
        self.new_fiegarch = None;
        match (fit.filter(|(fit, _)| fit.converged), &mut self.fiegarch) {
            (Some((fit, filter)), last) => {
                self.new_fiegarch =
                    Some((filter, fiegarch::Projection::new(&fit.model, self.leads.iter())));
                *last = Some(fit);
            }
            (None, Some(last)) if last.model == self.in_use => last.converged = false,
            (None, last) => *last = Some(Estimate::<Fiegarch>::assumed(self.in_use)),
        }
    }

    pub(in crate::monitor) fn fits(&self) -> impl Iterator<Item = Fit> {
        let fit = |model, converged, parameters: &[_]| Fit {
            model,
            converged,
            parameters: parameters.iter().copied().collect(),
            wavelet_variance: self.levels.iter().map(|level| level.variance).collect(),
        };
        let fiegarch = self.fiegarch.as_ref().expect("the host has run this refit");
        let lmsv = fit(Model::Lmsv, self.lmsv.converged, &self.lmsv.parameters);
        let glmsv = self.cycles.as_ref().and_then(|cycles| cycles.fit(&lmsv));
        [fit(Model::Fiegarch, fiegarch.converged, &fiegarch.parameters), lmsv]
            .into_iter()
            .chain(glmsv)
    }
}

persist!(struct RefitSchedule as v2::RefitSchedule { next, started; derived phase });
persist!(struct Refit as v2::Refit {
    history, fresh, levels, in_use, fiegarch, lmsv, new_fiegarch, new_lmsv, cycles, tails,
    tail_index; derived leads, history_limit
});
