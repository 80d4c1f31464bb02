//! The daily and weekly pattern of variance: a product of tables, each fitted to what the
//! earlier ones left.

use super::{DAY_MINUTES, WEEK_MINUTES};
use crate::market::Span;
use crate::numeric::{Ewma, dot};
use crate::state::{Persist, persist, persist_as, v2};

const TABLES: usize = 5;
/// The time-of-day table is smoothed over this many minutes on either side.
const SMOOTHING: usize = 15;
const KERNEL: [f64; 2 * SMOOTHING + 1] = {
    let mut weights = [0.0; 2 * SMOOTHING + 1];
    let mut i = 0;
    while i < weights.len() {
        weights[i] = 1.0 - i.abs_diff(SMOOTHING) as f64 / (SMOOTHING + 1) as f64;
        i += 1;
    }
    weights
};

/// How a table divides up the week, and how readily it believes what it sees.
#[derive(Debug, Clone, Copy)]
struct Design {
    cell_minutes: usize,
    cycle_minutes: usize,
    smoothed: bool,
    half_life_days: f64,
    /// How many minutes of evidence it takes to move a cell halfway from 1.
    prior_minutes: f64,
    /// The most that one minute can count for.
    cap: f64,
    /// Spikes are measured against the last few minutes, and broad shapes against the last day.
    local: bool,
}

const TIME_OF_DAY: Design = Design {
    cell_minutes: 1,
    cycle_minutes: DAY_MINUTES,
    smoothed: true,
    half_life_days: 30.0,
    prior_minutes: 80.0,
    cap: 15.0,
    local: false,
};
const HOUR_OF_WEEK: Design = Design {
    cell_minutes: 60,
    cycle_minutes: WEEK_MINUTES,
    smoothed: false,
    half_life_days: 90.0,
    prior_minutes: 600.0,
    ..TIME_OF_DAY
};
const MINUTE_OF_HALF_HOUR: Design = Design {
    cell_minutes: 1,
    cycle_minutes: 30,
    smoothed: false,
    half_life_days: 60.0,
    prior_minutes: 200.0,
    cap: 30.0,
    local: true,
};
/// These two catch openings, fixings and regular data releases.
const MINUTE_OF_DAY: Design = Design {
    cycle_minutes: DAY_MINUTES,
    half_life_days: 90.0,
    prior_minutes: 30.0,
    cap: 40.0,
    ..MINUTE_OF_HALF_HOUR
};
const MINUTE_OF_WEEK: Design = Design {
    cycle_minutes: WEEK_MINUTES,
    half_life_days: 180.0,
    prior_minutes: 40.0,
    ..MINUTE_OF_DAY
};
const DESIGNS: [Design; TABLES] =
    [TIME_OF_DAY, HOUR_OF_WEEK, MINUTE_OF_HALF_HOUR, MINUTE_OF_DAY, MINUTE_OF_WEEK];

/// The spans of the two levels that a slot is measured against.
const LEVEL_MINUTES: f64 = 700.0;
const LOCAL_SLOTS: f64 = 12.0;
/// A slot raises those levels by at most this many times themselves.
const LEVEL_CAP: f64 = 30.0;

/// One slot's factor from each table.
#[derive(Debug, Clone, Copy)]
pub(super) struct Factors([f64; TABLES]);

impl Factors {
    pub(super) const NEUTRAL: Self = Self([1.0; TABLES]);

    pub(super) fn product(&self) -> f64 {
        self.0.iter().product()
    }
}

#[derive(Debug)]
struct Table {
    design: Design,
    /// Both are padded by `SMOOTHING` cells at either end, copied from the other end.
    sums: Box<[f64]>,
    weights: Box<[f64]>,
    prior: f64,
}

impl Table {
    fn new(design: Design, slot_minutes: f64) -> Self {
        let empty = vec![0.0; design.cycle_minutes / design.cell_minutes + 2 * SMOOTHING];
        // Longer slots are less noisy, but bring fewer samples to a wide cell.
        let prior = (design.prior_minutes / slot_minutes).max(3.0);
        Self { design, sums: empty.clone().into(), weights: empty.into(), prior }
    }

    fn cell(&self, minute: usize) -> usize {
        minute % self.design.cycle_minutes / self.design.cell_minutes + SMOOTHING
    }

    fn factor(&self, minute: usize) -> f64 {
        let cell = self.cell(minute);
        let read = |values: &[f64]| match self.design.smoothed {
            true => dot(&values[cell - SMOOTHING..=cell + SMOOTHING], &KERNEL),
            false => values[cell],
        };
        let (sum, weight) = (read(&self.sums), read(&self.weights));
        // A broad shape far from 1 is no accident, and is believed sooner.
        let raw = (sum + 1.0) / (weight + 1.0);
        let prior =
            if self.design.smoothed { self.prior / (raw + raw.recip() - 1.0) } else { self.prior };
        (sum + prior) / (weight + prior)
    }

    fn update(&mut self, minute: usize, ratio: f64) {
        let cell = self.cell(minute);
        let cells = self.sums.len() - 2 * SMOOTHING;
        for copy in [cell.wrapping_sub(cells), cell, cell + cells] {
            if let (Some(sum), Some(weight)) = (self.sums.get_mut(copy), self.weights.get_mut(copy))
            {
                *sum += ratio.min(self.design.cap);
                *weight += 1.0;
            }
        }
    }

    fn age_a_day(&mut self) {
        let kept = libm::exp2(-1.0 / self.design.half_life_days);
        self.sums.iter_mut().chain(&mut self.weights).for_each(|value| *value *= kept);
    }
}

#[derive(Debug)]
pub(super) struct Pattern {
    tables: [Table; TABLES],
    /// Variance with the pattern taken out, over about a day and over the last few slots.
    level: Ewma,
    local_level: Ewma,
    weekday: usize,
}

impl Pattern {
    pub(super) fn new(slot: Span) -> Self {
        let slot_minutes = slot.ratio(Span::MINUTE);
        Self {
            tables: DESIGNS.map(|design| Table::new(design, slot_minutes)),
            level: Ewma::new((LEVEL_MINUTES / slot_minutes).max(20.0)),
            local_level: Ewma::new(LOCAL_SLOTS),
            weekday: 0,
        }
    }

    pub(super) fn factors(&self, minute: usize) -> Factors {
        Factors(self.tables.each_ref().map(|table| table.factor(minute)))
    }

    fn days_seen(&self, minute: usize) -> f64 {
        self.tables[0].weights[self.tables[0].cell(minute)]
    }

    pub(super) fn novelty(&self, minute: usize) -> f64 {
        1.0 / (1.0 + self.days_seen(minute))
    }

    /// Learns from a slot's `variance`, given the factors that were expected of it.
    pub(super) fn update(
        &mut self,
        minute: usize,
        expected: &Factors,
        variance: f64,
        mean_factor: f64,
    ) {
        if std::mem::replace(&mut self.weekday, minute / DAY_MINUTES) != self.weekday {
            self.tables.iter_mut().for_each(Table::age_a_day);
        }
        let level = self.level.get();
        let adjusted = variance / expected.product();
        let local_level = 0.9 * self.local_level.get() + 0.1 * level;
        if level > 0.0 {
            let mut left = variance;
            for (table, factor) in self.tables.iter_mut().zip(expected.0) {
                // Scaling by the mean factor holds that mean near 1.
                table.update(
                    minute,
                    left / if table.design.local { local_level } else { level * mean_factor },
                );
                left /= factor;
            }
        }
        let capped =
            if level > 0.0 { adjusted.min(LEVEL_CAP * local_level.max(level)) } else { adjusted };
        if level > 0.0 || capped > 0.0 {
            self.level.push(capped);
            self.local_level.push(capped);
        }
    }

    /// The factor of each minute of the day that has been seen, without the weekly tables.
    pub(super) fn by_time_of_day(&self) -> Vec<(usize, f64)> {
        let daily = || self.tables.iter().filter(|table| table.design.cycle_minutes <= DAY_MINUTES);
        let seen = |&minute: &usize| self.days_seen(minute) > 0.0;
        let factor = |minute| (minute, daily().map(|table| table.factor(minute)).product());
        (0..DAY_MINUTES).filter(seen).map(factor).collect()
    }
}

persist_as!(Factors as Vec<f64>, |all| all.0.save(), |all| Persist::restore(all).map(Factors));
persist!(struct Table as v2::Table { sums, weights; derived design, prior });
persist!(struct Pattern as v2::Pattern { tables, level, local_level, weekday; derived });
