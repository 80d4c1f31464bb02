//! Splits, and rolls from one futures contract to the next.

use crate::market::{Symbol, Timestamp, log_return};
use crate::state::{persist, v2};

/// What an adjustment may multiply prices by.
pub(crate) const FACTORS: std::ops::RangeInclusive<f64> = 1e-9..=1e9;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Adjustment {
    pub(crate) time: Timestamp,
    pub(crate) symbol: Symbol,
    /// Earlier prices times this are on the scale of later ones.
    pub(crate) factor: f64,
    /// The contract whose learned state `symbol` takes over.
    pub(crate) continues: Option<Symbol>,
}

impl super::Settings {
    pub(crate) fn splits_of(&self, symbol: &Symbol) -> Vec<Adjustment> {
        let own = |split: &&Adjustment| split.symbol == *symbol && split.continues.is_none();
        self.adjustments.iter().filter(own).cloned().collect()
    }
}

impl Adjustment {
    /// The factor or its inverse, whichever carries the price `before` nearer to the one `after`.
    /// Vendors write a four-for-one split both as 0.25 and as 4. It is 1 if the prices show that
    /// they allow for the split already.
    pub(crate) fn factor_between(&self, before: f64, after: f64) -> f64 {
        let is_inverted = (after < before) != (self.factor < 1.0);
        let is_split = !(0.9..1.0 / 0.9).contains(&self.factor);
        let is_in_prices =
            3.0 * log_return(before, after).abs() < log_return(1.0, self.factor).abs();
        match is_split {
            true if is_in_prices => 1.0,
            true if is_inverted => self.factor.recip(),
            _ => self.factor,
        }
    }
}

persist!(struct Adjustment as v2::Adjustment { time, symbol, factor, continues });
