//! The seasonality of format 1.

use serde::Deserialize;

use crate::state::v2::{self, Ewma};

#[derive(Deserialize)]
pub(super) struct Seasonality {
    slots: Vec<v2::Slot>,
    grid: v2::Grid,
    hours: Hours,
    pattern: Option<v2::Pattern>,
    news: v2::News,
    lesson: Option<(f64, f64)>,
    mean_factor: Ewma,
    day: i64,
    next_break: Option<v2::Period>,
}

impl From<Seasonality> for v2::Seasonality {
    fn from(old: Seasonality) -> Self {
        Self {
            slots: old.slots,
            grid: old.grid,
            hours: old.hours.into(),
            pattern: old.pattern,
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
