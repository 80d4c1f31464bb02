//! The length of a file's candles, from the steps between their stamps.

use std::collections::HashMap;

use crate::market::{Span, Timestamp};

/// A fixed number, so that the answer does not depend on how much one read brings.
const STEPS_TO_JUDGE: usize = 64;
const SHORTEST_DAY: Span = Span::HOUR.times(23);

/// The first steps from a symbol's stamp to its next.
#[derive(Debug, Default)]
pub(super) struct Steps {
    latest: HashMap<u32, Timestamp>,
    /// Shortest first.
    steps: Vec<Span>,
}

impl Steps {
    pub(super) fn note(&mut self, symbol: u32, time: Timestamp) {
        if self.are_enough() {
            return;
        }
        let step = self.latest.insert(symbol, time).map(|before| time.since(before).abs());
        if let Some(step) = step.filter(|&step| step > Span::ZERO) {
            self.steps.insert(self.steps.partition_point(|&own| own < step), step);
        }
    }

    pub(super) fn are_enough(&self) -> bool {
        self.steps.len() >= STEPS_TO_JUDGE
    }

    fn share(&self, test: impl Fn(Span) -> bool) -> f64 {
        self.steps.iter().filter(|&&step| test(step)).count() as f64 / self.steps.len() as f64
    }

    /// The usual step, if the rows are weekly or sparser.
    pub(super) fn beyond_days(&self) -> Option<Span> {
        let median = *self.steps.get(self.steps.len() / 2)?;
        let days = (median.ratio(Span::DAY).round() as i64).max(7);
        // A week may begin late for a holiday, and a download may end in a live row.
        (self.steps.len() >= 3 && self.share(|step| step > Span::HOUR.times(84)) >= 0.8)
            .then(|| Span::DAY.times(days))
    }

    /// At most a day. Candles without trades may be missing, and a break may shift the rest.
    pub(super) fn candle_length(&self) -> Option<Span> {
        let shortest = *self.steps.first()?;
        if self.share(|step| step >= SHORTEST_DAY) > 0.9 {
            return Some(Span::DAY);
        }
        let mut steps = self.steps.iter().copied().filter(|&step| step < SHORTEST_DAY);
        let divides_most = |&unit: &Span| self.share(|step| step.is_multiple_of(unit)) >= 0.9;
        let common = || self.steps.iter().fold(shortest, |common, &step| common.common_step(step));
        let unit = steps.clone().rfind(divides_most).unwrap_or_else(common);
        let share_of = |length| self.share(|step| step == length);
        let usual = steps.find(|&step| share_of(step) >= 0.4);
        Some(usual.filter(|_| share_of(unit) < 0.25).unwrap_or(unit))
    }
}
