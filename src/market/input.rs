//! A tick or a candle with its symbol.

use super::{Candle, Observation, Symbol, Tick};

/// What an [`Engine`](crate::Engine) takes in. It is made from `(Symbol, Tick)` or `(Symbol, Candle)`.
#[derive(Debug, Clone, PartialEq)]
pub struct Input {
    pub(crate) symbol: Symbol,
    pub(crate) observation: Observation,
}

impl From<(Symbol, Tick)> for Input {
    fn from((symbol, tick): (Symbol, Tick)) -> Self {
        Self { symbol, observation: Observation::Tick(tick) }
    }
}

impl From<(Symbol, Candle)> for Input {
    fn from((symbol, candle): (Symbol, Candle)) -> Self {
        Self { symbol, observation: Observation::Candle(candle) }
    }
}
