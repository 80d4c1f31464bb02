//! What a monitor takes in.

use std::time::Duration;

use super::{Span, Timestamp};
use crate::state::packed::Packed;
use crate::state::{Malformed, persist, persist_as, v2};

/// One trade or quote, as received. The monitor checks it.
#[derive(Debug, Clone, Copy, PartialEq)]
// The time then lies where a candle's does, and an observation's is read without a branch.
#[repr(C)]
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

    /// Its stamp.
    pub fn time(&self) -> Timestamp {
        self.time
    }

    /// A trade's price, or a quote's midpoint.
    pub fn price(&self) -> f64 {
        Observation::Tick(*self).price()
    }

    /// None for a quote.
    pub fn size(&self) -> Option<f64> {
        if let Pricing::Trade { size, .. } = self.pricing { Some(size) } else { None }
    }

    /// None for a trade.
    pub fn bid_and_ask(&self) -> Option<(f64, f64)> {
        if let Pricing::Quote { bid, ask } = self.pricing { Some((bid, ask)) } else { None }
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

    pub(crate) fn prices(&self) -> [f64; 4] {
        [self.open, self.high, self.low, self.close]
    }

    /// With a range that holds its open and its close.
    pub(crate) fn widened(self) -> Self {
        let Self { open, high, low, close, .. } = self;
        Self { high: high.max(open).max(close), low: low.min(open).min(close), ..self }
    }

    /// Days have 23 hours when the clocks go forward.
    pub(crate) fn is_daily(&self) -> bool {
        self.length >= Span::HOUR.times(23)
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

    /// A trade's price, a quote's midpoint, or a candle's close.
    pub(crate) fn price(&self) -> f64 {
        match *self {
            Self::Tick(Tick { pricing: Pricing::Trade { price, .. }, .. }) => price,
            Self::Tick(Tick { pricing: Pricing::Quote { bid, ask }, .. }) => 0.5 * (bid + ask),
            Self::Candle(candle) => candle.close,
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

impl Observation {
    /// The longest [`pack`](Self::pack) can write.
    pub(crate) const PACKED_BYTES: usize = 57;

    /// Appends a tag, the nanoseconds since `before`, and the numbers, all little-endian.
    pub(crate) fn pack(&self, before: Timestamp, out: &mut Vec<u8>) {
        let mut put = |tag: u8, words: &[u64]| {
            out.push(tag);
            out.extend(self.start().as_nanos().wrapping_sub(before.as_nanos()).to_le_bytes());
            words.iter().for_each(|word| out.extend(word.to_le_bytes()));
        };
        match *self {
            Self::Tick(Tick { pricing: Pricing::Trade { price, size }, .. }) => {
                put(0, &[price, size].map(f64::to_bits));
            }
            Self::Tick(Tick { pricing: Pricing::Quote { bid, ask }, .. }) => {
                put(1, &[bid, ask].map(f64::to_bits));
            }
            Self::Candle(Candle { length, open, high, low, close, volume, .. }) => {
                let [o, h, l, c, v] = [open, high, low, close, volume].map(f64::to_bits);
                put(2, &[length.count(Span::NANOSECOND) as u64, o, h, l, c, v]);
            }
        }
    }

    pub(crate) fn unpack(before: Timestamp, input: &mut &[u8]) -> Option<Self> {
        let tag = *input.split_off_first()?;
        let mut word = || Some(u64::from_le_bytes(input.split_off(..8)?.try_into().ok()?));
        let time = Timestamp::from_nanos(before.as_nanos().wrapping_add(word()? as i64));
        let length = Span::NANOSECOND.times(if tag == 2 { word()? as i64 } else { 0 });
        let mut number = || word().map(f64::from_bits);
        Some(match (tag, number()?, number()?) {
            (0, price, size) => Self::Tick(Tick::trade(time, price, size)),
            (1, bid, ask) => Self::Tick(Tick::quote(time, bid, ask)),
            (2, open, high) => {
                let low = number()?;
                let close = number()?;
                let volume = number()?;
                Self::Candle(Candle { start: time, length, open, high, low, close, volume })
            }
            _ => return None,
        })
    }
}

persist!(struct Candle as v2::Candle { start, length, open, high, low, close, volume });
persist_as!(
    Observation as Packed<u8>,
    |observation| {
        let mut bytes = Vec::new();
        observation.pack(Timestamp::from_nanos(0), &mut bytes);
        Packed(bytes)
    },
    |Packed(bytes)| {
        Observation::unpack(Timestamp::from_nanos(0), &mut &bytes[..])
            .ok_or_else(|| Malformed::new("is no tick or candle"))
    }
);
