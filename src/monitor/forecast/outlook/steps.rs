//! Bars gathered into steps of five minutes, and the ratios that put their measures on one scale.

use crate::market::{Span, Timestamp};
use crate::monitor::bar::Measured;
use crate::numeric::square;
use crate::state::{persist, v2};

/// Returns over this long are nearly free of the bounce between bid and ask.
const STEP: Span = Span::MINUTE.times(5);
/// The samples that a ratio's prior weighs.
const PRIOR_SAMPLES: f64 = 5.0;

#[derive(Debug, Clone, Copy)]
pub(super) struct Step {
    pub(super) start: Timestamp,
    pub(super) length: Span,
    /// The sum of the bars' variances.
    pub(super) measure: f64,
    pub(super) log_return: f64,
    /// The sum of the bars' squared returns.
    pub(super) squares: f64,
    /// The sum of the bars' lengths, each times its factor for scheduled news.
    pub(super) with_news: Span,
}

impl Step {
    pub(super) fn new(start: Timestamp) -> Self {
        let (length, with_news) = (Span::ZERO, Span::ZERO);
        Self { start, length, measure: 0.0, log_return: 0.0, squares: 0.0, with_news }
    }

    pub(super) fn end(&self) -> Timestamp {
        self.start.floor(STEP) + STEP
    }

    pub(super) fn add(&mut self, length: Span, bar: Measured, news_factor: f64) {
        self.length = self.length + length;
        self.with_news = self.with_news + length * news_factor;
        self.measure += bar.variance;
        self.log_return += bar.log_return;
        self.squares += square(bar.log_return);
    }
}

/// The ratio of two fading sums.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Ratio {
    top: f64,
    bottom: f64,
    samples: f64,
}

impl Ratio {
    /// `kept` is what remains of the earlier samples.
    pub(super) fn push(&mut self, top: f64, bottom: f64, kept: f64) {
        if top + bottom > 0.0 {
            self.top = kept * self.top + top;
            self.bottom = kept * self.bottom + bottom;
            self.samples = kept * self.samples + 1.0;
        }
    }

    pub(super) fn get(&self, prior: f64) -> f64 {
        let seen = if self.bottom > 0.0 { (self.top / self.bottom).min(1e3) } else { prior };
        (seen * self.samples + prior * PRIOR_SAMPLES) / (self.samples + PRIOR_SAMPLES)
    }
}

persist!(struct Step as v2::Step { start, length, measure, log_return, squares, with_news });
persist!(struct Ratio as v2::Ratio { top, bottom, samples });
