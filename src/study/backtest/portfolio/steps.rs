//! A portfolio's members' returns over the same steps of time.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::market::{Span, Timestamp};
use crate::numeric::{dot, square};
use crate::study::history::{History, Row};

/// A step has up to so many bars, or minutes if bars are shorter. Shorter returns hold bounce, and
/// understate the correlations of thin members.
const BARS: i64 = 5;

pub(super) struct Steps {
    pub(super) length: Span,
    /// Each step in which any member has a bar, by its last close.
    pub(super) ends: Vec<Timestamp>,
    /// By member and step. Each row has the step's return, and that of the break before it.
    pub(super) rows: Vec<Vec<Row>>,
    pub(super) weights: Vec<f64>,
    /// The portfolio's return in each step, with the breaks.
    returns: Vec<f64>,
}

impl Steps {
    /// For forecasts that come `every` so often, and look so far ahead.
    pub(super) fn length_for(members: &[(&History, f64)], every: Span, reach: Span) -> Span {
        let bar = members.iter().map(|own| own.0.settings.bar).max().unwrap_or(Span::DAY);
        if bar == Span::DAY {
            return bar;
        }
        bar.max(Span::MINUTE).times(BARS).common_step(every).common_step(reach).max(bar)
    }

    pub(super) fn new(members: &[(&History, f64)], length: Span) -> Self {
        // Daily bars end at their own markets' midnights.
        let shift = if length == Span::DAY { Span::HOUR.times(12) } else { Span::ZERO };
        let step_of = |row: &Row| (row.close - shift).ceil(length);
        let mut last_rows = BTreeMap::<Timestamp, Row>::new();
        for row in members.iter().flat_map(|own| &own.0.rows) {
            let last = last_rows.entry(step_of(row)).or_insert(*row);
            last.close = last.close.max(row.close);
        }
        let zone = &members[0].0.settings.market_zone;
        let (mut day, mut last_date) = (0, None);
        let blank = |row: &Row| {
            let local = zone.to_datetime((row.close - length).to_jiff());
            day += usize::from(
                last_date.replace(local.date()).is_some_and(|last| last != local.date()),
            );
            let minute = 60 * local.hour() as usize + local.minute() as usize;
            let minute_of_day = if length < Span::DAY { minute } else { 0 };
            Row { log_return: 0.0, gap: 0.0, day, minute_of_day, ..*row }
        };
        let blanks: Vec<Row> = last_rows.values().map(blank).collect();
        let keys: Vec<Timestamp> = last_rows.into_keys().collect();
        let of_member = |(history, _): &(&History, f64)| {
            let mut rows = blanks.clone();
            for row in &history.rows {
                let step = &mut rows[keys.partition_point(|&key| key < step_of(row))];
                (step.log_return, step.gap) =
                    (step.log_return + row.log_return, step.gap + row.gap);
            }
            rows
        };
        let mut steps = Self {
            length,
            ends: blanks.iter().map(|row| row.close).collect(),
            rows: members.iter().map(of_member).collect(),
            weights: members.iter().map(|own| own.1).collect(),
            returns: Vec::new(),
        };
        let whole = |step| dot(&steps.members_over(step..step + 1), &steps.weights);
        steps.returns = (0..blanks.len()).map(whole).collect();
        steps
    }

    /// The number that have ended by `time`.
    pub(super) fn until(&self, time: Timestamp) -> usize {
        self.ends.partition_point(|&end| end <= time)
    }

    /// Each member's return, with the breaks.
    pub(super) fn members_over(&self, steps: Range<usize>) -> Vec<f64> {
        let sum =
            |rows: &Vec<Row>| rows[steps.clone()].iter().map(|row| row.gap + row.log_return).sum();
        self.rows.iter().map(sum).collect()
    }

    /// The portfolio's return, and the sum of its steps' squares.
    pub(super) fn outcome(&self, steps: Range<usize>) -> (f64, f64) {
        let returns = &self.returns[steps];
        (returns.iter().sum(), returns.iter().copied().map(square).sum())
    }
}
