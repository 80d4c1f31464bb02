//! Why input is turned away.

use std::ops::RangeInclusive;

/// Ratios and sums of prices in this range cannot overflow.
const PRICES: RangeInclusive<f64> = 1e-100..=1e100;

/// Why a tick or candle was not used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    /// A price is zero or negative.
    #[error("the price is not positive")]
    NonPositivePrice,
    /// A price is NaN or infinite.
    #[error("the price is not a finite number")]
    NonFinitePrice,
    /// A price lies outside 1e-100 to 1e100.
    #[error("the price is outside the limits of 1e-100 to 1e100")]
    PriceOutOfRange,
    /// The bid or the ask is zero.
    #[error("the bid or the ask is zero")]
    ZeroQuote,
    /// The bid is above the ask.
    #[error("the bid is above the ask")]
    CrossedQuote,
    /// A candle's high is below its low.
    #[error("the high is below the low")]
    InvertedCandle,
    /// A candle is empty in time, or longer than the bars that it should fill.
    #[error("the candle's length does not fit the bar")]
    CandleLength,
    /// The stamp is much older than input already seen.
    #[error("the time is earlier than input already seen")]
    Late,
    /// The stamp jumps ahead, and the input after it does not follow.
    #[error("the time leaps ahead of the input around it")]
    Future,
    /// The stamp lies outside the years 1800 to 2199.
    #[error("the time is outside the years 1800 to 2199")]
    TimeOutOfRange,
    /// The row or message could not be decoded.
    #[error("the row cannot be read")]
    Unreadable,
    /// The symbol is new, and the limit on symbols has been reached.
    #[error("the symbol is past the limit of --max-symbols")]
    TooManySymbols,
    /// The stamp lies outside the trading hours that were set.
    #[error("the market is closed at that time")]
    OutsideHours,
}

impl Rejection {
    pub(crate) const ALL: [Self; 13] = [
        Self::NonPositivePrice,
        Self::NonFinitePrice,
        Self::PriceOutOfRange,
        Self::ZeroQuote,
        Self::CrossedQuote,
        Self::InvertedCandle,
        Self::CandleLength,
        Self::Late,
        Self::Future,
        Self::TimeOutOfRange,
        Self::Unreadable,
        Self::TooManySymbols,
        Self::OutsideHours,
    ];

    /// The stable name under which this cause is counted.
    pub fn name(self) -> &'static str {
        match self {
            Self::NonPositivePrice => "non_positive_price",
            Self::NonFinitePrice => "non_finite_price",
            Self::PriceOutOfRange => "price_out_of_range",
            Self::ZeroQuote => "zero_quote",
            Self::CrossedQuote => "crossed_quote",
            Self::InvertedCandle => "inverted_candle",
            Self::CandleLength => "candle_length",
            Self::Late => "late",
            Self::Future => "future",
            Self::TimeOutOfRange => "time_out_of_range",
            Self::Unreadable => "unreadable",
            Self::TooManySymbols => "too_many_symbols",
            Self::OutsideHours => "outside_hours",
        }
    }
}

#[inline]
pub(crate) fn check_price(price: f64) -> Result<f64, Rejection> {
    if PRICES.contains(&price) {
        Ok(price)
    } else if !price.is_finite() {
        Err(Rejection::NonFinitePrice)
    } else if price <= 0.0 {
        Err(Rejection::NonPositivePrice)
    } else {
        Err(Rejection::PriceOutOfRange)
    }
}

/// Rejections counted by cause.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct RejectionCounts([u64; Rejection::ALL.len()]);

impl RejectionCounts {
    pub(crate) fn record(&mut self, cause: Rejection) {
        self.0[cause as usize] += 1;
    }

    pub(crate) fn of(&self, cause: Rejection) -> u64 {
        self.0[cause as usize]
    }

    pub(crate) fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    /// Those that show a fault in the input. Ticks outside the hours are left out by request.
    pub(crate) fn faults(&self) -> u64 {
        self.total() - self.of(Rejection::OutsideHours)
    }

    /// The causes that occurred, with their counts.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Rejection, u64)> {
        Rejection::ALL.into_iter().zip(self.0).filter(|(_, count)| *count > 0)
    }
}
