//! One horizon's forecast, and how it learns once the horizon has passed.

use std::collections::VecDeque;

use super::blend::{Blend, FeatureRow};
use super::features::Features;
use super::quantiles::Quantiles;
use crate::market::{HorizonForecast, Model, Span};
use crate::numeric::{Ewma, square};
use crate::settings::Settings;
use crate::state::{Loaded, Malformed, Persist, persist, v2};

/// Overlapping forecasts carry much the same information, so only this many at a time await their outcome.
const MAX_PENDING: u64 = 6;

/// A new horizon that is `e` times its neighbour gets back this share of the prior's uncertainty.
const DOUBT_PER_LOG: f64 = 0.25;

/// The least ratio of a horizon's variance to that of the one before.
const LEAST_RISE: f64 = 1.0 + 1e-3;

/// The blend scales with the last few bars, so on intraday bars it forecasts no further than the
/// longer of these. The model of days supplies the rest of a horizon.
const HEAD: (Span, u64) = (Span::HOUR.times(2), 5);
/// On daily bars, the two weigh the same so many days past that.
const DAYS_TO_HALF: f64 = 35.0;

/// Running sums over all bars. The difference of two is a horizon's outcome.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Totals {
    pub(super) bars: u64,
    pub(super) squares: f64,

    pub(super) log_return: f64,
}

impl Totals {
    pub(super) fn add(&mut self, log_return: f64) {
        self.bars += 1;
        self.squares += square(log_return);
        self.log_return += log_return;
    }
}

#[derive(Debug)]
enum Source {
    Blend(Box<Blend>),
    /// One model, times its mean outcome over forecast.
    Alone {
        index: usize,
        scale: Ewma,
    },
}

/// A forecast that awaits its outcome.
#[derive(Debug)]
struct PendingForecast {
    opened: Totals,
    variance: f64,
    /// The variance of the horizon at a level of 1.
    unit: f64,
    model_level: f64,
    spans_break: bool,
    multiples: [f64; 3],
    row: Option<FeatureRow<f32>>,
}

#[derive(Debug)]
pub(super) struct Horizon {
    pub(super) span: Span,
    pub(super) bars: u64,
    /// The first bars, which its source forecasts and learns from. Short horizons have no others.
    pub(super) head: u64,
    /// The head that a checkpoint's state was learned on, or zero for all of the bars.
    learned_head: u64,
    /// The variance last published.
    pub(super) latest: f64,
    pending: VecDeque<PendingForecast>,
    /// If the horizon is longer than its head, these teach the quantiles.
    pending_whole: VecDeque<PendingForecast>,
    source: Source,
    /// Whether the horizon now reaches across a break. Such forecasts err differently.
    pub(super) spans_break: bool,
    /// For horizons within a session, and for those across a break.
    quantiles: [Quantiles; 2],
    /// Above that of every horizon that was there before this one was added.
    generation: u32,
}

/// Forecasts of so many bars are kept one in this many.
fn stride(bars: u64) -> u64 {
    bars.div_ceil(MAX_PENDING)
}

/// How many kept forecasts in a row share bars.
fn overlap(bars: u64) -> f64 {
    bars as f64 / stride(bars) as f64
}

fn max_pending(bars: u64) -> usize {
    (bars / stride(bars)) as usize + 2
}

fn has_room(pending: &VecDeque<PendingForecast>, bars: u64, opened: Totals) -> bool {
    pending.back().is_none_or(|last| opened.bars >= last.opened.bars + stride(bars))
        && pending.len() < max_pending(bars)
}

impl Horizon {
    pub(super) fn new(span: Span, settings: &Settings) -> Self {
        let bars = span.count(settings.bar) as u64;
        let head = match settings.model {
            Model::Blend if !settings.is_daily() => {
                bars.min(HEAD.1.max(HEAD.0.count(settings.bar) as u64))
            }
            _ => bars,
        };
        let scale = Ewma::with_prior(1.0, 20.0 * overlap(head), 500.0 * overlap(head));
        Self {
            span,
            bars,
            head,
            learned_head: head,
            latest: 0.0,
            pending: VecDeque::with_capacity(max_pending(head)),
            pending_whole: VecDeque::with_capacity(if head < bars { max_pending(bars) } else { 0 }),
            source: match settings.model {
                Model::Blend => Source::Blend(Box::new(Blend::new(stride(head), overlap(head)))),
                Model::Fiegarch => Source::Alone { index: 0, scale },
                // GLMSV's level takes the place of LMSV's once it has been fitted.
                Model::Lmsv | Model::Glmsv => Source::Alone { index: 1, scale },
            },
            spans_break: false,
            quantiles: [(); 2].map(|()| Quantiles::new(bars, overlap(bars))),
            generation: 0,
        }
    }

    /// The horizons of `after`. One that `old` has keeps all that its model has learned, and
    /// another starts from the nearest in bars.
    pub(super) fn carry_over(old: Box<[Self]>, before: &Settings, after: &Settings) -> Box<[Self]> {
        let newest = old.iter().map(|each| each.generation).max().unwrap_or(0);
        let seeded = |&span: &Span| {
            let mut new = Self { generation: newest.saturating_add(1), ..Self::new(span, after) };
            let nearest = old.iter().min_by(|a, b| new.distance(a).total_cmp(&new.distance(b)));
            new.start_from(nearest.expect("there is a horizon"), before.model == after.model);
            new
        };
        let mut all: Box<[Self]> = after.horizons.iter().map(seeded).collect();
        for kept in old.into_iter().filter(|_| before.bar == after.bar) {
            match all.iter_mut().find(|new| new.span == kept.span) {
                Some(new) if before.model == after.model => *new = kept,
                Some(new) => (new.quantiles, new.latest) = (kept.quantiles, kept.latest),
                None => {}
            }
        }
        all
    }

    fn distance(&self, other: &Self) -> f64 {
        libm::log(self.bars as f64 / other.bars as f64).abs()
    }

    fn start_from(&mut self, other: &Self, is_same_model: bool) {
        let doubt = (DOUBT_PER_LOG * self.distance(other)).min(1.0);
        match (&mut self.source, &other.source) {
            (Source::Blend(own), Source::Blend(learned)) => own.start_from(learned, doubt),
            (Source::Alone { scale, .. }, Source::Alone { scale: learned, .. })
                if is_same_model =>
            {
                scale.start_from(learned)
            }
            _ => {}
        }
        let its_start = Quantiles::new(other.bars, 1.0);
        for (own, learned) in self.quantiles.iter_mut().zip(&other.quantiles) {
            own.start_from(learned, &its_start);
        }
    }

    /// The model of days' share in the variance of the head. On daily bars the blend has years to
    /// learn from, so it forecasts the whole horizon, and gives way the further that reaches.
    pub(super) fn share_of_days(&self) -> f64 {
        let beyond = self.head.saturating_sub(HEAD.1) as f64;
        match self.source {
            Source::Blend(_) => beyond / (beyond + DAYS_TO_HALF),
            Source::Alone { .. } => 0.0,
        }
    }

    /// The variance expected, given each model's level and the pattern's mean `factor` over the
    /// head. `extend` turns the head's variance into the horizon's. With `opened`, the forecast may
    /// be kept to learn from.
    pub(super) fn expect(
        &mut self,
        features: &Features,
        by_model: [f64; 2],
        factor: f64,
        opened: Option<Totals>,
        extend: impl FnOnce(f64) -> f64,
    ) -> f64 {
        let unit = self.head as f64 * factor * features.return_scale;
        let (level, model_level, row) = match &self.source {
            Source::Blend(blend) => {
                let (level, row) = blend.level(features, by_model, factor);
                (level, 0.0, Some(row))
            }
            Source::Alone { index, scale } => {
                (by_model[*index] * scale.get(), by_model[*index], None)
            }
        };
        let variance = extend(level * unit);
        let Some(opened) = opened else { return variance };
        let (spans_break, quantiles) =
            (self.spans_break, &self.quantiles[usize::from(self.spans_break)]);
        let forecast = |row| {
            let multiples = quantiles.multiples();
            PendingForecast { opened, variance, unit, model_level, spans_break, multiples, row }
        };
        if has_room(&self.pending, self.head, opened) {
            self.pending.push_back(forecast(row.map(|row| row.convert())));
        }
        if self.head < self.bars && has_room(&self.pending_whole, self.bars, opened) {
            self.pending_whole.push_back(forecast(None));
        }
        variance
    }

    /// Makes one of the values of `all` rise, since a longer horizon contains the shorter ones. The
    /// longer one is raised, unless the shorter was added later: that has learned less, and is lowered.
    pub(super) fn make_rising(all: &[Self], values: &mut [f64]) {
        for longer in 1..all.len() {
            let mut least = 0.0_f64;
            for shorter in 0..longer {
                if all[shorter].generation <= all[longer].generation {
                    least = least.max(values[shorter]);
                }
                least *= LEAST_RISE;
            }
            values[longer] = values[longer].max(least);
        }
        for longer in (1..all.len()).rev() {
            if values[longer - 1] >= values[longer] {
                values[longer - 1] = values[longer] / LEAST_RISE;
            }
        }
    }

    /// Adds the quantiles to a forecast that is about to be published.
    pub(super) fn describe(&mut self, variance: f64, year_seconds: f64) -> HorizonForecast {
        self.latest = variance;
        let sigma = variance.sqrt();
        let [low, high, loss] = self.quantiles[usize::from(self.spans_break)].multiples();
        HorizonForecast {
            horizon: self.span.into(),
            variance,
            sigma,
            volatility: (variance * year_seconds / self.span.seconds()).sqrt(),
            variance_q05: low * variance,
            variance_q95: high * variance,
            value_at_risk_99: loss * sigma,
        }
    }

    /// Drops forecasts that were made at empty bars beyond the end of a session.
    pub(super) fn forget_after(&mut self, bars: u64) {
        self.pending.retain(|pending| pending.opened.bars <= bars);
        self.pending_whole.retain(|pending| pending.opened.bars <= bars);
    }

    /// Learns from the forecasts whose head or horizon ends with this bar, if any were kept.
    pub(super) fn update(&mut self, now: &Totals) {
        let has_ended = |pending: &&PendingForecast, bars| pending.opened.bars + bars <= now.bars;
        let whole = if self.head < self.bars { &self.pending_whole } else { &self.pending };
        if let Some(pending) = whole.front().filter(|own| has_ended(own, self.bars)) {
            self.quantiles[usize::from(pending.spans_break)].update(
                pending.multiples,
                (now.squares - pending.opened.squares) / pending.variance,
                (pending.opened.log_return - now.log_return) / pending.variance.sqrt(),
            );
            self.pending_whole.pop_front();
        }
        let Some(pending) = self.pending.front().filter(|own| has_ended(own, self.head)) else {
            return;
        };
        let outcome = now.squares - pending.opened.squares;
        match (&mut self.source, &pending.row) {
            (Source::Blend(blend), Some(row)) => {
                blend.update(&row.convert(), outcome / pending.unit)
            }
            (Source::Alone { scale, .. }, _) => {
                scale.push((outcome / pending.unit / pending.model_level).clamp(1e-3, 50.0));
            }
            (Source::Blend(_), None) => {}
        }
        self.pending.pop_front();
    }

    /// Earlier files await whole horizons only, which can teach the quantiles but not the head.
    fn adopt_head(&mut self) -> Loaded {
        if self.learned_head == 0 && self.head < self.bars {
            self.pending_whole.extend(self.pending.drain(..));
        }
        self.learned_head = self.head;
        Ok(())
    }
}

persist!(struct Totals as v2::Totals { bars, squares, log_return });
persist!(struct PendingForecast as v2::PendingForecast { opened, variance, unit, model_level, spans_break, multiples, row });
persist!(struct Horizon as v2::Horizon {
    latest, pending, pending_whole, source, spans_break, quantiles, generation, learned_head;
    derived span, bars, head; checked by Self::adopt_head
});

impl Persist for Source {
    type State = v2::Source;

    fn save(&self) -> v2::Source {
        match self {
            Self::Blend(blend) => v2::Source::Blend(blend.save().into()),
            Self::Alone { scale, .. } => v2::Source::Alone(scale.save()),
        }
    }

    fn load(&mut self, state: v2::Source) -> Loaded {
        match (self, state) {
            (Self::Blend(blend), v2::Source::Blend(state)) => blend.load(*state),
            (Self::Alone { scale, .. }, v2::Source::Alone(state)) => scale.load(state),
            _ => Err(Malformed::new("is of another model")),
        }
    }
}
