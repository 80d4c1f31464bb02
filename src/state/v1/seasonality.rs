//! The seasonality of format 1.

use serde::Deserialize;

use super::{each, narrowed};
use crate::compact::Narrow;
use crate::state::packed::{self, Number};
use crate::state::v2::{self, Ewma};

#[derive(Deserialize)]
pub(super) struct Seasonality {
    slots: Vec<Slot>,
    grid: v2::Grid,
    hours: Hours,
    pattern: Option<Pattern>,
    news: v2::News,
    lesson: Option<(f64, f64)>,
    mean_factor: Ewma,
    day: i64,
    next_break: Option<v2::Period>,
}

impl From<Seasonality> for v2::Seasonality {
    fn from(old: Seasonality) -> Self {
        Self {
            slots: each(old.slots),
            grid: old.grid,
            hours: old.hours.into(),
            pattern: old.pattern.map(Into::into),
            news: old.news,
            sample: old.lesson,
            mean_factor: old.mean_factor,
            day: old.day,
            next_break: old.next_break,
        }
    }
}

#[derive(Deserialize)]
struct Hours {
    week: Vec<u8>,
    day: Vec<u8>,
    has_nights: bool,
    year_seconds: f64,
    is_fixed: bool,
}

impl From<Hours> for v2::Hours {
    fn from(old: Hours) -> Self {
        Self {
            week: old.week,
            day: old.day,
            has_nights: old.has_nights,
            year_seconds: old.year_seconds,
            is_fixed: old.is_fixed,
        }
    }
}

#[derive(Deserialize)]
struct Slot {
    period: v2::Period,
    minute: u16,
    #[serde(with = "packed")]
    factors: Vec<f64>,
    news: Option<v2::Effect>,
    factor: f64,
    sum_before: f64,
}

impl From<Slot> for v2::Slot {
    fn from(Slot { period, minute, factors, news, factor, sum_before }: Slot) -> Self {
        Self { period, minute, factors: narrowed(&factors), news, factor, sum_before }
    }
}

#[derive(Deserialize)]
struct Pattern {
    tables: [Table; 5],
    level: Ewma,
    local_level: Ewma,
    weekday: usize,
}

impl From<Pattern> for v2::Pattern {
    fn from(Pattern { tables: [tables @ .., last], level, local_level, weekday }: Pattern) -> Self {
        let tables = each(tables.into());
        Self { tables, minute_of_week: last.into(), level, local_level, weekday }
    }
}

#[derive(Deserialize)]
struct Table {
    #[serde(with = "packed")]
    sums: Vec<f64>,
    #[serde(with = "packed")]
    weights: Vec<f64>,
}

impl<T: Narrow + Number> From<Table> for v2::Table<T> {
    fn from(old: Table) -> Self {
        Self { sums: narrowed(&old.sums), weights: narrowed(&old.weights), scale: 1.0 }
    }
}
