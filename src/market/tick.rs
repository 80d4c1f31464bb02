//! What a monitor takes in.

use std::time::Duration;

use super::{Span, Timestamp};

/// One trade or quote, as received. The monitor checks it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tick {
    pub(crate) time: Timestamp,
    pub(crate) pricing: Pricing,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Pricing {
    Trade { price: f64, size: f64 },
    Quote { bid: f64, ask: f64 },
}

impl Tick {
    /// A trade. Give a size of zero if it is unknown.
    pub fn trade(time: Timestamp, price: f64, size: f64) -> Self {
        let pricing = Pricing::Trade { price, size };
        Self { time, pricing }
    }

    /// The best bid and ask.
    pub fn quote(time: Timestamp, bid: f64, ask: f64) -> Self {
        let pricing = Pricing::Quote { bid, ask };
        Self { time, pricing }
    }
}

/// A bar that someone else has built.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Candle {
    pub(crate) start: Timestamp,
    pub(crate) length: Span,
    pub(crate) open: f64,
    pub(crate) high: f64,
    pub(crate) low: f64,
    pub(crate) close: f64,
    pub(crate) volume: f64,
}

impl Candle {
    /// The candle covering `length` from `start`. Give a volume of zero if it is unknown.
    pub fn new(
        start: Timestamp,
        length: Duration,
        [open, high, low, close]: [f64; 4],
        volume: f64,
    ) -> Self {
        let length = length.into();
        Self { start, length, open, high, low, close, volume }
    }

    pub(crate) fn end(&self) -> Timestamp {
        self.start + self.length
    }
}

/// Either kind of input.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Observation {
    Tick(Tick),
    Candle(Candle),
}

impl Observation {
    /// The time that the market has certainly reached for every symbol. Other symbols' candles
    /// of the same period may still follow a candle, so that is its start.
    pub(crate) fn start(&self) -> Timestamp {
        match self {
            Self::Tick(tick) => tick.time,
            Self::Candle(candle) => candle.start,
        }
    }

    /// When this became known.
    pub(crate) fn end(&self) -> Timestamp {
        match self {
            Self::Tick(tick) => tick.time,
            Self::Candle(candle) => candle.end(),
        }
    }
}

/// `ln(to / from)`, and exactly zero where the prices differ only by rounding, as equal midpoints
/// of different quotes can.
pub(crate) fn log_return(from: f64, to: f64) -> f64 {
    let ratio = to / from;
    if (ratio - 1.0).abs() < 1e-13 { 0.0 } else { libm::log(ratio) }
}
