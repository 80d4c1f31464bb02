//! How the forecaster feeds the model of days, and asks it.

use arrayvec::ArrayVec;

use super::levels::MIN_VARIANCE;
use super::outlook::{Moment, TrainingRow};
use super::{Forecaster, PRIOR_VOLATILITY, opening};
use crate::market::{MAX_TERMS, Span, StoredTerm, TermStructure, Timestamp, log_return};
use crate::monitor::bar::Measured;
use crate::numeric::square;
use crate::settings::Term;

impl Forecaster {
    /// The first bars may yet turn out to hold bad prints, so the model begins after them, from the
    /// levels. So does one that a checkpoint lacks. Returns whether it was seeded now.
    fn seed_days(&mut self, now: Timestamp) -> bool {
        let is_due = self.days.is_empty() && self.moving_bars > opening::BARS as u64;
        if is_due {
            // On long bars the mean factor remembers months, and the pattern's scale drifts in less.
            // Looking ahead fixes the day's factors, which a new symbol has yet to learn.
            let is_new = self.moving_bars <= 2 * opening::BARS as u64;
            let factor = match self.bar > Span::MINUTE && !is_new {
                true => self.seasonality.ahead(now, self.seasonality.trading_day().max(self.bar)),
                false => self.seasonality.mean_factor(),
            };
            let variance = |bars| self.levels.mean_over(bars) * factor;
            self.days.seed(self.levels.bars(), self.bar, variance, &self.seasonality);
        }
        is_due
    }

    /// Call this when the levels have learned the bar.
    pub(super) fn learn_for_days(&mut self, start: Timestamp, length: Span, measured: Measured) {
        if self.seed_days(start) || self.days.is_empty() {
            return;
        }
        if self.bar == Span::DAY {
            self.learn_day(start, measured);
        } else if self.moving_bars > opening::BARS as u64 {
            self.days.learn_bar(start, length, measured, &mut self.seasonality);
        }
    }

    pub(in crate::monitor) fn has_seen_day(&mut self, start: Timestamp) -> bool {
        self.days.has_seen(start)
    }

    pub(in crate::monitor) fn learn_day(&mut self, start: Timestamp, measured: Measured) {
        self.days.learn_day(start, measured, &mut self.seasonality);
    }

    /// Takes a daily bar's open and close, and its return from the close before.
    pub(in crate::monitor) fn learn_overnight(&mut self, open: f64, close: f64, whole: f64) {
        // Otherwise the file has closes alone.
        if open != close && !self.days.is_empty() {
            let day = log_return(open, close);
            self.days.learn_overnight(whole - day, day);
        }
    }

    pub(in crate::monitor) fn trading_day(&self) -> Span {
        self.seasonality.trading_day()
    }

    pub(in crate::monitor) fn has_ready_outlook(&self) -> bool {
        self.days.is_ready()
    }

    /// When the terms begin, and each that has time left.
    pub(in crate::monitor) fn outlook(
        &mut self,
        moment: Moment,
        terms: &[Term],
    ) -> (Timestamp, ArrayVec<StoredTerm, MAX_TERMS>) {
        self.seed_days(moment.last_tick);
        let guess = self.guessed_minute();
        self.days.outlook(moment, terms, guess, &self.seasonality)
    }

    pub(in crate::monitor) fn term_structure(
        &mut self,
        moment: Moment,
        terms: &[Term],
    ) -> TermStructure {
        let guess = self.guessed_minute();
        self.days.term_structure(moment, terms, guess, &self.seasonality)
    }

    /// The variance of a trading minute, for a model of days that has seen nothing.
    fn guessed_minute(&self) -> f64 {
        match self.moving_bars {
            0 => square(PRIOR_VOLATILITY) * Span::MINUTE.seconds() / self.year_seconds(),
            _ => self.levels.mean_over(50.0).max(MIN_VARIANCE) * Span::MINUTE.ratio(self.bar),
        }
    }

    pub(in crate::monitor) fn training_row(
        &mut self,
        now: Timestamp,
        terms: &[Term],
    ) -> Option<TrainingRow> {
        self.days.training_row(now, terms, &self.seasonality)
    }
}
