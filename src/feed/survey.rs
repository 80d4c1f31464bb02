//! An input that has been opened, and what its start has shown.

use super::trace::Trace;
use super::{Batches, Files};
use crate::market::{Span, Timestamp};

/// What the start of a file has shown.
#[derive(Debug, Clone, Default)]
pub(crate) struct Survey {
    pub(crate) name: String,
    pub(crate) layout: &'static str,
    /// None if the file holds ticks.
    pub(crate) candle_length: Option<Span>,
    /// The step between candles, if they are weekly or sparser. Each is read as one day.
    pub(crate) long_step: Option<Span>,
    pub(crate) assumed_zone: Option<&'static str>,
    pub(crate) is_adjusted: bool,
    pub(crate) is_newest_first: bool,
    pub(crate) is_grouped: bool,
    /// A time before every row, if that is known.
    pub(crate) starts_after: Option<Timestamp>,
    /// Whether the file has too few stamps to show the length of its candles.
    pub(super) is_length_assumed: bool,
    pub(super) is_named_by_file: bool,
    pub(super) has_plain_ticks: bool,
    pub(super) head: Trace,
}

/// A file that is ready to be read.
pub(crate) struct Opened {
    pub(crate) survey: Survey,
    pub(crate) batches: Batches,
}
/// What an estimator is given.
pub(crate) enum SeriesFile {
    /// With each return's time, if there is a column for it.
    Returns {
        values: Vec<f64>,
        times: Option<Vec<Timestamp>>,
    },
    Prices(Files),
}
