//! The daily and weekly pattern of variance: a product of tables, each fitted to what the
//! earlier ones left.

use super::table::{Design, Table};
use super::{DAY_MINUTES, WEEK_MINUTES};
use crate::compact::Narrow;
use crate::market::Span;
use crate::numeric::Ewma;
use crate::state::{Persist, persist, persist_as, v2};

const TABLES: usize = DESIGNS.len() + 1;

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
const DESIGNS: [Design; 4] = [TIME_OF_DAY, HOUR_OF_WEEK, MINUTE_OF_HALF_HOUR, MINUTE_OF_DAY];

/// The spans of the two levels that a slot is measured against.
const LEVEL_MINUTES: f64 = 700.0;
const LOCAL_SLOTS: f64 = 12.0;
/// A slot raises those levels by at most this many times themselves.
const LEVEL_CAP: f64 = 30.0;

/// One slot's factor from each table.
#[derive(Debug, Clone, Copy)]
pub(super) struct Factors([f32; TABLES]);

impl Factors {
    pub(super) const NEUTRAL: Self = Self([1.0; TABLES]);

    pub(super) fn product(&self) -> f64 {
        self.0.iter().map(|factor| factor.wide()).product()
    }
}

#[derive(Debug)]
pub(super) struct Pattern {
    tables: [Table<f32>; DESIGNS.len()],
    /// The last table, and by far the largest. A cell holds a few dozen samples, so half precision
    /// is enough.
    minute_of_week: Table<u16>,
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
            minute_of_week: Table::new(MINUTE_OF_WEEK, slot_minutes),
            level: Ewma::new((LEVEL_MINUTES / slot_minutes).max(20.0)),
            local_level: Ewma::new(LOCAL_SLOTS),
            weekday: 0,
        }
    }

    /// Takes over a pattern that was learned with other slots, or on a clock `shift` minutes behind.
    pub(super) fn start_from(&mut self, other: &Self, shift: usize) {
        for (table, learned) in self.tables.iter_mut().zip(&other.tables) {
            table.start_from(learned, shift);
        }
        self.minute_of_week.start_from(&other.minute_of_week, shift);
        self.level.continue_from(&other.level);
        self.local_level.continue_from(&other.local_level);
        self.weekday = other.weekday;
    }

    pub(super) fn factors(&self, minute: usize) -> Factors {
        Factors(std::array::from_fn(|index| match self.tables.get(index) {
            Some(table) => table.factor(minute) as f32,
            None => self.minute_of_week.factor(minute) as f32,
        }))
    }

    /// The tables of single minutes have few samples in a cell, so one release can multiply a
    /// factor for months. This is the share of their product that does not rest on one sample.
    pub(super) fn recurring_share(&self, minute: usize) -> f64 {
        let [.., minute_of_day] = &self.tables;
        minute_of_day.recurring_share(minute) * self.minute_of_week.recurring_share(minute)
    }

    fn days_seen(&self, minute: usize) -> f64 {
        self.tables[0].weight(minute)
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
            self.minute_of_week.age_a_day();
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
                left /= factor.wide();
            }
            self.minute_of_week.update(minute, left / local_level);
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

persist_as!(Factors as Vec<f32>, |all| all.0.save(), |all| Persist::restore(all).map(Factors));
persist!(struct Pattern as v2::Pattern { tables, minute_of_week, level, local_level, weekday; derived });
