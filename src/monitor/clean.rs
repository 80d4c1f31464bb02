//! Checks input, and picks the price to follow.

use crate::market::{Candle, Pricing, Rejection, Span, Tick, check_price};
use crate::settings::PriceSource;
use crate::state::{persist, v2};

/// How fast the typical spread follows the quotes.
const SPREAD_RATE: f64 = 1.0 / 16.0;

/// What a valid tick contributes.
pub(super) enum Cleaned {
    Price {
        price: f64,
        size: f64,
    },
    /// A tick of the kind that is not followed.
    Aside {
        size: f64,
    },
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Cleaner {
    preferred: PriceSource,
    /// Until the preferred kind appears, the other kind serves.
    preferred_seen: bool,
    spread: f64,
}

impl Cleaner {
    pub(super) fn new(preferred: PriceSource) -> Self {
        Self { preferred, preferred_seen: false, spread: 0.0 }
    }

    /// The typical distance from bid to ask; zero without quotes.
    pub(super) fn spread(&self) -> f64 {
        self.spread
    }

    pub(super) fn prefer(&mut self, source: PriceSource) {
        self.preferred_seen &= std::mem::replace(&mut self.preferred, source) == source;
    }

    pub(super) fn forget_spread(&mut self) {
        self.spread = 0.0;
    }

    pub(super) fn rescale(&mut self, factor: f64) {
        self.spread *= factor;
    }

    /// Whether a trade with a sound price would change nothing here, and be taken as it is.
    #[inline(always)]
    pub(super) fn follows_trades(&self) -> bool {
        self.preferred_seen && self.preferred == PriceSource::Trade
    }

    #[inline]
    pub(super) fn tick(&mut self, pricing: Pricing) -> Result<Cleaned, Rejection> {
        let (source, price, size) = match pricing {
            Pricing::Trade { price, size } => {
                (PriceSource::Trade, check_price(price)?, volume(size))
            }
            Pricing::Quote { bid, ask } => (PriceSource::Mid, self.midpoint(bid, ask)?, 0.0),
        };
        if source == self.preferred {
            self.preferred_seen = true;
        } else if self.preferred_seen {
            return Ok(Cleaned::Aside { size });
        }
        Ok(Cleaned::Price { price, size })
    }

    #[inline]
    fn midpoint(&mut self, bid: f64, ask: f64) -> Result<f64, Rejection> {
        if bid == 0.0 || ask == 0.0 {
            return Err(Rejection::ZeroQuote);
        }
        let spread = check_price(ask)? - check_price(bid)?;
        if spread < 0.0 {
            return Err(Rejection::CrossedQuote);
        }
        // One stub quote must not blind the jump test.
        let limit = if self.spread > 0.0 { 4.0 * self.spread } else { spread };
        self.spread += SPREAD_RATE * (spread.min(limit) - self.spread);
        Ok(0.5 * (bid + ask))
    }
}

/// The checks of a tick that need no state.
#[inline]
pub(super) fn check_tick(tick: &Tick) -> Result<(), Rejection> {
    Cleaner::new(PriceSource::Trade).tick(tick.pricing)?;
    tick.time.is_supported().then_some(()).ok_or(Rejection::TimeOutOfRange)
}

/// Volume only refines forecasts, so a bad one costs no price. Some venues sign it by side.
#[inline]
pub(super) fn volume(size: f64) -> f64 {
    if size.abs() < 1e100 { size.abs() } else { 0.0 }
}

/// Checks a candle, and widens its range to its open and close, as rounding sometimes requires.
/// Vendors write zero for a price that they lack, and only the close is needed.
pub(super) fn candle(candle: &Candle) -> Result<Candle, Rejection> {
    let [open, high, low, close] = candle.prices();
    let open = if open == 0.0 { close } else { open };
    let high = if high == 0.0 { open.max(close).max(low) } else { high };
    let low = if low == 0.0 { open.min(close).min(high) } else { low };
    for price in [open, high, low, close] {
        check_price(price)?;
    }
    if high < low {
        return Err(Rejection::InvertedCandle);
    }
    if !candle.start.is_supported() {
        return Err(Rejection::TimeOutOfRange);
    }
    if candle.length <= Span::ZERO {
        return Err(Rejection::CandleLength);
    }
    Ok(Candle { open, high, low, volume: volume(candle.volume), ..*candle }.widened())
}

persist!(struct Cleaner as v2::Cleaner { preferred_seen, spread; derived preferred });
