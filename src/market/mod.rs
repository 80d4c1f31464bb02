//! The vocabulary: time, symbols, ticks, candles and events.

mod alert;
mod event;
mod exchange;
mod flag;
mod input;
mod named;
mod notice;
mod outlook;
mod portfolio;
mod rejection;
mod sample;
mod symbol;
mod tick;
mod time;
mod wording;

pub use alert::{Alert, AlertField, AlertState};
pub use event::{
    Bar, Burst, BurstState, Event, EventKind, Fit, Forecast, HorizonForecast, Jump, JumpReason,
    JumpState, Model, Parameter, Payload, State, Status, TailIndex, Trigger, Venue,
};
pub(crate) use event::{MAX_HORIZONS, MAX_LEVELS, MAX_PARAMETERS};
pub use exchange::Market;
pub(crate) use flag::FlagSummary;
pub use input::Input;
pub(crate) use named::named;
pub(crate) use notice::{Cause, Notice};
pub(crate) use outlook::{MAX_TERMS, StoredTerm};
pub use outlook::{Outlook, TermOutlook};
pub use portfolio::{Cojump, Covariance, CovarianceMatrix, Membership, Portfolio, Reach, Risk};
pub use rejection::Rejection;
pub(crate) use rejection::{PRICES, RejectionCounts, check_price};
pub(crate) use sample::{
    BarSample, Hours, Knot, Sample, SampleKind, TermStructure, TermTails, window_for,
};
pub use symbol::{Symbol, SymbolError};
pub use tick::{Candle, Tick};
pub(crate) use tick::{Observation, Pricing, log_return};
pub use time::Timestamp;
pub(crate) use time::{Period, Span, time_zone};
pub(crate) use wording::{counted, listed, quoted, thousands};
