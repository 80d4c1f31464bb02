//! The options of every reader.

use encoding_rs::Encoding;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::{ColumnChoice, DateOrder};
use crate::market::{Span, Symbol};
use crate::settings::PriceSource;

/// What the input does not say about itself.
#[derive(Debug, Clone)]
pub(crate) struct Options {
    /// Of rows that name none.
    pub(crate) symbol: Option<Symbol>,
    /// The same, from the file's name, if `symbol` is not given.
    pub(crate) file_symbol: Option<Symbol>,
    /// Of stamps without an offset; UTC if not given.
    pub(crate) zone: Option<TimeZone>,
    /// Of dates without a time, if `zone` is not given.
    pub(crate) market_zone: TimeZone,
    /// Of times without a date.
    pub(crate) date: Option<Date>,
    pub(crate) date_order: Option<DateOrder>,
    /// Of a file without a byte-order mark; UTF-8 if not given.
    pub(crate) encoding: Option<&'static Encoding>,
    pub(crate) layout: Option<&'static str>,
    pub(crate) columns: Vec<ColumnChoice>,
    /// What to read of rows that hold both a trade and a quote.
    pub(crate) price: PriceSource,
    /// None for the vendor's habit.
    pub(crate) stamped_at_close: Option<bool>,
    pub(crate) candle_length: Span,
    /// As on a live feed: no sample is awaited, and rows without a header are
    /// `time,symbol,price,size`.
    pub(crate) header_is_optional: bool,
    /// More bytes may be long in coming, so a sample is awaited only where it could matter.
    pub(crate) is_pipe: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            symbol: None,
            file_symbol: None,
            zone: None,
            market_zone: TimeZone::UTC,
            date: None,
            date_order: None,
            encoding: None,
            layout: None,
            columns: Vec::new(),
            price: PriceSource::Trade,
            stamped_at_close: None,
            candle_length: Span::MINUTE,
            header_is_optional: false,
            is_pipe: false,
        }
    }
}

pub(crate) fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected an encoding such as windows-1252, gbk, shift_jis or utf-16le")
}
