//! GLMSV and the tail index in a running monitor. Neither exists unless it is asked for.

use arrayvec::ArrayVec;

use super::history::{History, PendingBars};
use crate::estimate::glmsv::{Options, fit_log_series};
use crate::estimate::tail::{MIN_PERMUTATIONS, Variant, tail_index};
use crate::estimate::{Estimate, rolling};
use crate::market::{Fit, MAX_HORIZONS, Model, Span, TailIndex};
use crate::model::glmsv::{Glmsv, ORDER, Projection};
use crate::model::{Leads, Random};
use crate::numeric::{mean, square, variance};
use crate::settings::Settings;
use crate::state::{persist, v2};

/// The search for cycles is slow, so it gets a shorter history than the other fits.
const CYCLE_HISTORY: usize = 8192;
pub(super) const TAIL_HISTORY: usize = 16_384;

/// The tail index of the squares of a series.
pub(super) fn estimate_tail_index(returns: &mut History) -> Option<TailIndex> {
    let squares: Vec<f64> = returns.series()?.iter().map(|&r| square(r)).collect();
    // The same shuffles every time, so that the index moves only when the data does.
    let found = tail_index(&squares, Variant::Direct, 1, MIN_PERMUTATIONS, &mut Random::new(0))?;
    found.calibrated.map(|[alpha_low, alpha_high]| TailIndex {
        alpha: found.alpha,
        alpha_low,
        alpha_high,
    })
}

/// GLMSV's forecasts.
#[derive(Debug)]
pub(super) struct Cycles {
    /// Whether the daily pattern is left in, for the model to find. It can only forecast cycles
    /// that fit well within its memory, so with short bars the pattern is divided out as usual.
    pub(super) keeps_pattern: bool,
    leads: Leads,
    recent: [f64; ORDER],
    pub(super) pending: PendingBars,
    /// With the mean of the series; none before the first fit.
    projection: Option<(Projection, f64)>,
}

impl Cycles {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            keeps_pattern: Span::DAY.count(settings.bar) <= ORDER as i64 * 3 / 5,
            leads: Leads::dense(&settings.horizon_bars()),
            recent: [0.0; ORDER],
            pending: PendingBars::new(),
            projection: None,
        }
    }

    fn shifted(&self, log_variance: f64) -> [f64; ORDER] {
        std::array::from_fn(|i| self.recent.get(i + 1).copied().unwrap_or(log_variance))
    }

    pub(super) fn push(&mut self, log_variance: f64) {
        self.recent = self.shifted(log_variance);
        self.pending.push(log_variance);
    }

    /// The mean variance over each horizon, supposing one more bar if that is given.
    pub(super) fn means(&self, supposing: Option<f64>) -> Option<ArrayVec<f64, MAX_HORIZONS>> {
        let (projection, mean) = self.projection.as_ref()?;
        let recent = supposing.map_or(self.recent, |log_variance| self.shifted(log_variance));
        Some(self.leads.means(projection.variances(&recent, *mean)))
    }

    /// Takes new horizons and a new window, and projects the latest fit over them.
    pub(super) fn reconfigure(&mut self, refit: &mut CycleRefit, settings: &Settings) {
        refit.history.limit = settings.window.min(CYCLE_HISTORY);
        self.leads = Leads::dense(&settings.horizon_bars());
        refit.leads = self.leads.clone();
        let spare = refit.projection.take();
        let mean = self.projection.take().or(spare).map(|(_, mean)| mean);
        let project = |fit: &Estimate<Glmsv>| Projection::new(&fit.model, self.leads.iter());
        self.projection = refit.last_good.as_ref().and_then(project).zip(mean);
    }

    pub(super) fn adopt(&mut self, refit: &mut CycleRefit) {
        if refit.projection.is_some() {
            std::mem::swap(&mut self.projection, &mut refit.projection);
        }
    }
}

/// The worker's side of [`Cycles`].
#[derive(Debug)]
pub(super) struct CycleRefit {
    pub(super) history: History,
    leads: Leads,
    last_good: Option<Estimate<Glmsv>>,
    projection: Option<(Projection, f64)>,
}

impl CycleRefit {
    pub(super) fn new(settings: &Settings) -> Self {
        let history = History::new(settings.window.min(CYCLE_HISTORY));
        let leads = Leads::dense(&settings.horizon_bars());
        Self { history, leads, last_good: None, projection: None }
    }

    pub(super) fn run(&mut self) {
        let options = Options { ar: Some(1), ma: Some(0), free_noise: true, ..Options::default() };
        let series =
            self.history.series().filter(|series| variance(series) > rolling::MIN_VARIANCE);
        let fit = series.and_then(|series| {
            let estimate = Some(fit_log_series(series, &options).ok()?.estimate)
                .filter(|estimate| estimate.converged)?;
            Some(((Projection::new(&estimate.model, self.leads.iter())?, mean(series)), estimate))
        });
        let (projection, estimate) = fit.unzip();
        self.projection = projection;
        self.last_good =
            estimate.or_else(|| Some(Estimate { converged: false, ..self.last_good.take()? }));
    }

    /// None until a fit has succeeded.
    pub(super) fn fit(&self, like: &Fit) -> Option<Fit> {
        let Estimate { parameters, converged, .. } = self.last_good.as_ref()?;
        Some(Fit {
            model: Model::Glmsv,
            converged: *converged,
            parameters: parameters.iter().copied().collect(),
            ..like.clone()
        })
    }
}

persist!(struct Cycles as v2::Cycles { recent, pending, projection; derived keeps_pattern, leads });
persist!(struct CycleRefit as v2::CycleRefit { history, last_good, projection; derived leads });
