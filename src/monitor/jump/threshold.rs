//! The prices beyond which a move may be a jump.

use crate::market::{Span, log_return};
use crate::monitor::price_step::PriceStep;
use crate::numeric::exp;
use crate::settings::Settings;
use crate::state::{persist, v2};

/// A move is under way while it exceeds this share of the threshold for its length.
const UNDER_WAY_SHARE: f64 = 0.5;
/// A move over several bars this short is still abrupt. Longer ones add up only to the ceiling.
const SHORT_BAR: Span = Span::SECOND.times(5);
/// After so many bars, a move is the market's new level of volatility.
const MAX_MOVE_BARS: u32 = 10;
/// A move that is under way must add this share of its threshold within one bar.
const LAST_LEG_SHARE: f64 = 0.5;

/// Forecasts sink during a silence, so the move across one must also reach this share of the
/// threshold by plain history.
const SILENCE_SHARE: f64 = 0.8;

/// The size of an ordinary move just now.
#[derive(Debug, Clone, Copy)]
pub(in crate::monitor) struct Scale {
    /// The local standard deviation of a log return.
    pub(in crate::monitor) sigma: f64,
    /// Widens the threshold while `sigma` rests on few bars. Infinite while it is a guess.
    pub(in crate::monitor) inflation: f64,
    /// No smaller log return is a jump, whatever `sigma` is.
    pub(in crate::monitor) floor: f64,
    /// The deviation, by plain history, of the move across the silence since the last price.
    pub(in crate::monitor) across_silence: f64,
}

/// What a move is measured from, and against.
#[derive(Debug, Clone, Copy)]
pub(super) struct Baseline {
    pub(super) price: f64,
    pub(super) sigma: f64,
    /// The threshold as a log return.
    pub(super) reach: f64,
}

/// A move that has passed its threshold.
#[derive(Debug, Clone, Copy)]
pub(super) struct Crossed {
    pub(super) baseline: Baseline,
    /// Where its last leg began. That is the baseline, unless the move has taken several bars.
    pub(super) leg_from: f64,
}

impl Crossed {
    pub(super) fn has_several_legs(&self) -> bool {
        self.leg_from != self.baseline.price
    }
}

impl From<Baseline> for Crossed {
    fn from(baseline: Baseline) -> Self {
        Self { baseline, leg_from: baseline.price }
    }
}

#[derive(Debug)]
pub(super) struct Threshold {
    pub(super) low: f64,
    pub(super) high: f64,
    /// From the last accepted price.
    pub(super) current: Baseline,
    /// From before a move that is under way, with the bars that it has lasted. The move has raised
    /// the forecast, and must not be judged by that.
    pub(super) before_move: Option<(Baseline, u32)>,
    pub(super) price_step: PriceStep,
    has_short_bars: bool,
    pub(super) deviations: f64,
    pub(super) floor: f64,
    pub(super) ceiling: f64,
}

impl Threshold {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            low: 0.0,
            high: f64::INFINITY,
            current: Baseline { price: 1.0, sigma: 1.0, reach: f64::INFINITY },
            before_move: None,
            price_step: PriceStep::default(),
            has_short_bars: settings.bar <= SHORT_BAR,
            deviations: settings.jump_threshold,
            floor: settings.jump_floor,
            ceiling: settings.jump_ceiling,
        }
    }

    pub(super) fn reconfigure(&mut self, settings: &Settings) {
        let Self { low, high, current, price_step, .. } = *self;
        *self = Self { low, high, current, price_step, ..Self::new(settings) };
    }

    /// Notes that the bar has closed at `price`, and raised no jump.
    pub(super) fn follow_move(&mut self, price: f64) {
        let is_under_way = |(baseline, bars): &(Baseline, u32)| {
            let least = UNDER_WAY_SHARE * baseline.reach * f64::from(*bars).sqrt();
            *bars <= MAX_MOVE_BARS && (price / baseline.price - 1.0).abs() >= least
        };
        let longer = self.before_move.map(|(baseline, bars)| (baseline, bars + 1));
        self.before_move = longer.into_iter().chain([(self.current, 1)]).find(is_under_way);
    }

    pub(super) fn note_price(&mut self, price: f64) {
        self.price_step.note(price, LAST_LEG_SHARE * self.current.reach);
    }

    /// Sets the bounds around `price`.
    pub(super) fn arm(&mut self, price: f64, scale: Scale) {
        let Scale { sigma, inflation, floor, across_silence } = scale;
        let floor = floor.max(SILENCE_SHARE * self.deviations * across_silence);
        let reach = (self.deviations * sigma * inflation).max(floor);
        let reach = reach.max(self.floor).min(self.ceiling);
        self.current = Baseline { price, sigma, reach };
        let factor = exp(reach);
        (self.low, self.high) = (price / factor, price * factor);
        if let Some((before, bars)) = self.before_move {
            let so_far = log_return(before.price, price);
            let growth =
                if self.has_short_bars { f64::from(bars + 1).sqrt() } else { f64::INFINITY };
            let whole = (before.reach * growth).min(self.ceiling);
            let rest = (whole - so_far.abs()).clamp(LAST_LEG_SHARE * before.reach, before.reach);
            let factor = exp(rest.max(floor).min(reach));
            if so_far > 0.0 {
                self.high = price * factor;
            } else {
                self.low = price / factor;
            }
        }
    }

    /// The move to `price`, if it is too large. `last` is the price before it.
    pub(super) fn crossed(&self, price: f64, last: f64) -> Option<Crossed> {
        if (self.low..=self.high).contains(&price) {
            // A swing from one bound to the other can pass the ceiling.
            let passes = self.ceiling.is_finite() && log_return(last, price).abs() > self.ceiling;
            return passes.then(|| Baseline { price: last, ..self.current }.into());
        }
        let leg_from = self.current.price;
        let leg = log_return(leg_from, price).abs();
        if leg <= self.ceiling && self.price_step.explains(leg_from, price) {
            return None;
        }
        Some(match self.before_move.filter(|_| leg < self.current.reach) {
            None => self.current.into(),
            Some((before, _)) if leg >= before.reach => {
                Baseline { price: leg_from, ..before }.into()
            }
            Some((baseline, _)) => Crossed { baseline, leg_from },
        })
    }
}

persist!(struct Baseline as v2::Baseline { price, sigma, reach });
