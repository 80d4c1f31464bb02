//! Tells the candles that a market made from those that a vendor did.

use crate::market::{Candle, Rejection, Span, log_return};
use crate::state::{persist, v2};

/// Without volumes, a flat candle may be a quiet one. A run of them is not once it is longer than
/// the first of these plus twice the longest quiet run so far, or than the second.
const FLAT_RUN: (u32, u32) = (2, 15);
/// Prices that differ by one of these are in different units, such as pounds and pence. A factor
/// of ten could be a crash.
const UNITS: [f64; 4] = [100.0, 0.01, 1000.0, 0.001];
const UNIT_TOLERANCE: f64 = 0.25;
/// A daily candle that overlaps the last by more than this is of the same day. Less is a half day.
const SAME_DAY: Span = Span::HOUR.times(4);
/// A wick is a bad print if it is this many deviations long, and this many times the candle's move.
const BAD_WICK: (f64, f64) = (15.0, 4.0);

#[derive(Debug, Default)]
pub(super) struct CandleFilter {
    /// The last one accepted.
    last: Option<Candle>,
    has_volumes: bool,
    has_ranges: bool,
    flat_run: u32,
    longest_quiet_run: u32,
    /// The factor by which the last candle's unit was wrong, if it was.
    wrong_unit: Option<f64>,
}

impl CandleFilter {
    pub(super) fn is_duplicate(&self, candle: &Candle) -> bool {
        self.last.is_some_and(|last| match candle.is_daily() && last.is_daily() {
            true => (last.start..last.end() - SAME_DAY).contains(&candle.start),
            false => (last.start, last.length) == (candle.start, candle.length),
        })
    }

    /// Checks a candle that follows `price`. If a new unit has lasted, returns its factor.
    pub(super) fn check(&mut self, candle: &Candle, price: f64) -> Result<Option<f64>, Rejection> {
        let Some(last) = self.last else {
            self.accept(candle);
            return Ok(None);
        };
        let is_flat = candle.high == candle.low && log_return(price, candle.close) == 0.0;
        let allowed_run = (FLAT_RUN.0 + 2 * self.longest_quiet_run).min(FLAT_RUN.1);
        if !is_flat && self.flat_run <= allowed_run {
            self.longest_quiet_run = self.longest_quiet_run.max(self.flat_run);
        }
        self.flat_run = if is_flat { self.flat_run.saturating_add(1) } else { 0 };
        let is_filler = match self.has_volumes {
            true => is_flat || candle.prices() == last.prices(),
            false => self.has_ranges && self.flat_run > allowed_run,
        };
        if is_filler && candle.volume == 0.0 {
            return Err(Rejection::FillerCandle);
        }
        let fits = |unit: &f64| {
            [candle.open, candle.close]
                .iter()
                .all(|own| (own / price / unit - 1.0).abs() < UNIT_TOLERANCE)
        };
        let unit = UNITS.into_iter().find(fits);
        if unit.is_some() && std::mem::replace(&mut self.wrong_unit, unit) != unit {
            return Err(Rejection::WrongUnit);
        }
        self.accept(candle);
        Ok(unit)
    }

    fn accept(&mut self, candle: &Candle) {
        self.last = Some(*candle);
        self.has_volumes |= candle.volume > 0.0;
        self.has_ranges |= candle.high > candle.low;
        self.wrong_unit = None;
    }
}

/// Cuts off a high or a low that is far beyond both the `price` before and the close, given the
/// deviation of a move. Returns the farthest price that was cut.
pub(super) fn trim_wicks(candle: &mut Candle, price: f64, sigma: f64) -> Option<f64> {
    let (low, high) = (price.min(candle.close), price.max(candle.close));
    // Most candles are spared the logarithms.
    if candle.high / candle.low * low / high < 1.0 + BAD_WICK.0 * sigma {
        return None;
    }
    let limit = (BAD_WICK.0 * sigma).max(BAD_WICK.1 * log_return(low, high));
    let excess = |price: f64| log_return(high, price).max(log_return(price, low));
    let cut = [candle.high, candle.low].into_iter().filter(|&price| excess(price) > limit);
    let farthest = cut.max_by(|a, b| excess(*a).total_cmp(&excess(*b)))?;
    if excess(candle.open) > limit {
        candle.open = price;
    }
    if excess(candle.high) > limit {
        candle.high = candle.open.max(candle.close);
    }
    if excess(candle.low) > limit {
        candle.low = candle.open.min(candle.close);
    }
    *candle = candle.widened();
    Some(farthest)
}

persist!(struct CandleFilter as v2::CandleFilter {
    last, has_volumes, has_ranges, flat_run, longest_quiet_run, wrong_unit
});
