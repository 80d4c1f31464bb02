//! Splits, and rolls from one futures contract to the next.

use crate::market::{Symbol, Timestamp};
use crate::state::{persist, v2};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Adjustment {
    pub(crate) time: Timestamp,
    pub(crate) symbol: Symbol,
    /// Earlier prices times this are on the scale of later ones.
    pub(crate) factor: f64,
    /// The contract whose learned state `symbol` takes over.
    pub(crate) continues: Option<Symbol>,
}

impl Adjustment {
    /// The factor or its inverse, whichever carries the price `before` nearer to the one `after`.
    /// Vendors write a four-for-one split both as 0.25 and as 4.
    pub(crate) fn factor_between(&self, before: f64, after: f64) -> f64 {
        let is_inverted = (after < before) != (self.factor < 1.0);
        let is_split = !(0.9..1.0 / 0.9).contains(&self.factor);
        if is_inverted && is_split { self.factor.recip() } else { self.factor }
    }
}

persist!(struct Adjustment as v2::Adjustment { time, symbol, factor, continues });
