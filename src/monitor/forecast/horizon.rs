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

/// The blend scales with the last few bars, so it forecasts no further than the longer of these.
/// The model of days supplies the rest of a horizon.
const HEAD: (Span, u64) = (Span::HOUR.times(2), 5);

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

/// What the model of days expects of a horizon's bars after its head.
#[derive(Debug, Clone, Copy)]
pub(super) struct Rest {
    pub(super) variance: f64,
    /// As [`Quantiles::multiples`], for the whole horizon.
    pub(super) multiples: [f64; 3],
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
    stride: u64,
    pending: VecDeque<PendingForecast>,
    source: Source,
    /// Whether the horizon now reaches across a break. Such forecasts err differently.
    pub(super) spans_break: bool,
    /// For horizons within a session, and for those across a break.
    quantiles: [Quantiles; 2],
    /// Above that of every horizon that was there before this one was added.
    generation: u32,
}

impl Horizon {
    pub(super) fn new(span: Span, settings: &Settings) -> Self {
        let bars = span.count(settings.bar) as u64;
        let head = match settings.model {
            Model::Blend => bars.min(HEAD.1.max(HEAD.0.count(settings.bar) as u64)),
            _ => bars,
        };
        let stride = head.div_ceil(MAX_PENDING);
        let overlap = head as f64 / stride as f64;
        let scale = Ewma::with_prior(1.0, 20.0 * overlap, 500.0 * overlap);
        Self {
            span,
            bars,
            head,
            learned_head: head,
            latest: 0.0,
            stride,
            pending: VecDeque::with_capacity(Self::max_pending(head, stride)),
            source: match settings.model {
                Model::Blend => Source::Blend(Box::new(Blend::new(stride, overlap))),
                Model::Fiegarch => Source::Alone { index: 0, scale },
                // GLMSV's level takes the place of LMSV's once it has been fitted.
                Model::Lmsv | Model::Glmsv => Source::Alone { index: 1, scale },
            },
            spans_break: false,
            quantiles: [(); 2].map(|()| Quantiles::new(head, overlap)),
            generation: 0,
        }
    }

    fn max_pending(bars: u64, stride: u64) -> usize {
        (bars / stride) as usize + 2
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
                Some(new) if new.head == kept.head => {
                    (new.quantiles, new.latest) = (kept.quantiles, kept.latest)
                }
                Some(new) => new.latest = kept.latest,
                None => {}
            }
        }
        all
    }

    fn distance(&self, other: &Self) -> f64 {
        libm::log(self.head as f64 / other.head as f64).abs()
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
        let its_start = Quantiles::new(other.head, 1.0);
        for (own, learned) in self.quantiles.iter_mut().zip(&other.quantiles) {
            own.start_from(learned, &its_start);
        }
    }

    /// The variance expected of the head, given each model's level and the pattern's mean `factor`.
    /// With `opened`, the forecast may be kept to learn from.
    pub(super) fn expect(
        &mut self,
        features: &Features,
        by_model: [f64; 2],
        factor: f64,
        opened: Option<Totals>,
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
        let variance = level * unit;
        if let Some(opened) = opened
            && self.pending.back().is_none_or(|last| opened.bars >= last.opened.bars + self.stride)
            && self.pending.len() < Self::max_pending(self.head, self.stride)
        {
            let spans_break = self.spans_break;
            let multiples = self.quantiles[usize::from(spans_break)].multiples();
            self.pending.push_back(PendingForecast {
                opened,
                variance,
                unit,
                model_level,
                spans_break,
                multiples,
                row: row.map(|row| row.convert()),
            });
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
    pub(super) fn describe(
        &mut self,
        variance: f64,
        rest: Option<Rest>,
        year_seconds: f64,
    ) -> HorizonForecast {
        self.latest = variance;
        let sigma = variance.sqrt();
        let own = self.quantiles[usize::from(self.spans_break)].multiples();
        let [low, high, loss] = rest.map_or(own, |rest| {
            let share = (rest.variance / variance).min(1.0);
            std::array::from_fn(|i| own[i] + share * (rest.multiples[i] - own[i]))
        });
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
    }

    /// Learns from the forecast whose horizon ends with this bar, if one was kept.
    pub(super) fn update(&mut self, now: &Totals) {
        let Some(pending) = self.pending.front().filter(|a| a.opened.bars + self.head <= now.bars)
        else {
            return;
        };
        let outcome = now.squares - pending.opened.squares;
        let loss = pending.opened.log_return - now.log_return;
        self.quantiles[usize::from(pending.spans_break)].update(
            pending.multiples,
            outcome / pending.variance,
            loss / pending.variance.sqrt(),
        );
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

    /// Outcomes and quantiles of another length would mislead.
    fn adopt_head(&mut self) -> Loaded {
        let learned = if self.learned_head == 0 { self.bars } else { self.learned_head };
        if learned != self.head {
            self.pending.clear();
            let overlap = self.head as f64 / self.stride as f64;
            self.quantiles = [(); 2].map(|()| Quantiles::new(self.head, overlap));
        }
        self.learned_head = self.head;
        Ok(())
    }
}

persist!(struct Totals as v2::Totals { bars, squares, log_return });
persist!(struct PendingForecast as v2::PendingForecast { opened, variance, unit, model_level, spans_break, multiples, row });
persist!(struct Horizon as v2::Horizon {
    latest, pending, source, spans_break, quantiles, generation, learned_head;
    derived span, bars, head, stride; checked by Self::adopt_head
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
