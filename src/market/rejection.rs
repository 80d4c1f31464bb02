//! Why input is turned away.

use std::ops::RangeInclusive;

/// Ratios and sums of prices in this range cannot overflow.
pub(crate) const PRICES: RangeInclusive<f64> = 1e-100..=1e100;

/// Why a tick or candle, or part of one, was not used.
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
    /// A candle has the period of the last one.
    #[error("the bar is a duplicate of one already used")]
    DuplicateCandle,
    /// A later row of the file is a newer version of this candle.
    #[error("the bar has a duplicate further on, which is used in its place")]
    Superseded,
    /// A candle without trades only repeats the last price, as vendors fill an outage.
    #[error("the bar has no trades, and only repeats the last price")]
    FillerCandle,
    /// A candle's prices are a hundred or a thousand times too large or too small.
    #[error("the bar's prices are in another unit than the last")]
    WrongUnit,
    /// A candle's high or low is a bad print. The rest of it is used.
    #[error("the bar's high or low is far from its other prices")]
    BadWick,
    /// A candle has undone the huge move of the one before, which no model then learns.
    #[error("the bar undoes the huge move of the one before")]
    UndoneCandle,
    /// A trade's conditions say that it sets no price.
    #[error("the trade's conditions say that it sets no price")]
    SaleCondition,
    /// A trade is marked as cancelled or as an error.
    #[error("the trade is marked as cancelled or as an error")]
    Cancelled,
}

impl Rejection {
    pub(crate) const ALL: [Self; 21] = [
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
        Self::DuplicateCandle,
        Self::Superseded,
        Self::FillerCandle,
        Self::WrongUnit,
        Self::BadWick,
        Self::UndoneCandle,
        Self::SaleCondition,
        Self::Cancelled,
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
            Self::DuplicateCandle => "duplicate",
            Self::Superseded => "superseded",
            Self::FillerCandle => "filler_bar",
            Self::WrongUnit => "wrong_unit",
            Self::BadWick => "bad_wick",
            Self::UndoneCandle => "undone_bar",
            Self::SaleCondition => "sale_condition",
            Self::Cancelled => "cancelled",
        }
    }

    /// False for what was left out by request, and for what sound input is known to hold.
    pub(crate) fn is_fault(self) -> bool {
        self != Self::OutsideHours && !self.is_cleaning()
    }

    /// Whether the input was understood, and the right thing to do with it was to leave it out.
    pub(crate) fn is_cleaning(self) -> bool {
        use Rejection::*;
        matches!(
            self,
            Superseded
                | FillerCandle
                | WrongUnit
                | BadWick
                | UndoneCandle
                | SaleCondition
                | Cancelled
        )
    }

    /// Whether the rest of the row was used.
    pub(crate) fn is_repair(self) -> bool {
        matches!(self, Self::BadWick | Self::UndoneCandle)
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

    pub(crate) fn count_of(&self, is_wanted: impl Fn(Rejection) -> bool) -> u64 {
        self.iter().filter(|(cause, _)| is_wanted(*cause)).map(|(_, count)| count).sum()
    }

    /// The causes that occurred, with their counts.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Rejection, u64)> {
        Rejection::ALL.into_iter().zip(self.0).filter(|(_, count)| *count > 0)
    }
}
