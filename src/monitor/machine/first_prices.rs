//! Bad prints that came before there was anything to test them against.

use super::Machine;
use crate::market::{Period, log_return};
use crate::monitor::Host;

/// A tick that leaves less than this share of the move across a break shows that move to be false.
const UNDONE_SHARE: f64 = 0.25;

impl Machine {
    /// Call this whenever a bar has been learned.
    pub(super) fn forget_early_outliers(&mut self, host: &mut dyn Host) {
        let symbol = &self.stamper.symbol;
        if let Some(variance) = self.forecaster.forget_outliers(symbol, &self.settings, host) {
            self.builder.forget_closed_bars(variance);
            self.cleaner.forget_spread();
        }
    }

    /// Drops the first tick after a break, if the second is back at the price from `before` it.
    pub(super) fn check_reopening(&mut self, before: f64, second: f64, bar: Period) {
        let first = self.builder.price();
        let is_back =
            log_return(before, second).abs() < UNDONE_SHARE * log_return(before, first).abs();
        if is_back && !self.jumps.is_ordinary(second, first) {
            self.builder.replace_first_tick(second);
            self.arm(bar, None);
        }
    }
}
