//! What is put out. A symbol's events hold no heap memory of their own, so making one never allocates.

use std::sync::Arc;
use std::time::Duration;

use arrayvec::ArrayVec;

use super::named::named;
use super::{Alert, Cause, Cojump, Covariance, Outlook, Portfolio, Symbol, Timestamp};
use crate::state::{Malformed, persist, persist_as, v2};

pub(crate) const MAX_HORIZONS: usize = 12;
pub(crate) const MAX_LEVELS: usize = 16;
pub(crate) const MAX_PARAMETERS: usize = 12;

named! {
    /// The type of an event.
    EventKind {
        /// See [`Forecast`].
        Forecast = "forecast",
        /// See [`Jump`].
        Jump = "jump",
        /// See [`Fit`].
        Fit = "fit",
        /// See [`Bar`].
        Bar = "bar",
        /// See [`Status`].
        Status = "status",
        /// See [`TailIndex`].
        TailIndex = "tail_index",
        /// See [`Burst`].
        Burst = "burst",
        /// See [`Outlook`].
        Outlook = "outlook",
        /// See [`Covariance`].
        Covariance = "covariance",
        /// See [`Portfolio`].
        Portfolio = "portfolio",
        /// See [`Cojump`].
        Cojump = "cojump",
        /// See [`Alert`].
        Alert = "alert",
    }
}

named! {
    /// A source of forecasts.
    Model {
        /// Both models and a bank of moving averages, with weights learned online.
        Blend = "blend",
        /// Fractionally integrated exponential GARCH.
        Fiegarch = "fiegarch",
        /// Long-memory stochastic volatility.
        Lmsv = "lmsv",
        /// Generalised long-memory stochastic volatility, which finds persistent cycles.
        Glmsv = "glmsv",
    }
}

named! {
    /// What caused a forecast or an outlook.
    Trigger {
        /// A bar closed.
        Bar = "bar",
        /// A jump was confirmed within a bar.
        Jump = "jump",
        /// A session closed.
        Close = "close",
        /// A warm-up ended, or the monitor restarted.
        Start = "start",
    }
}

named! {
    /// How far a jump flag has got.
    JumpState {
        /// The price has just crossed the threshold.
        Provisional = "provisional",
        /// The move was abrupt, and held.
        Confirmed = "confirmed",
        /// It was no jump after all.
        Retracted = "retracted",
    }
}

named! {
    /// Why a jump was confirmed or retracted.
    JumpReason {
        /// The wavelet coefficient across the move stayed large.
        Held = "held",
        /// No further tick came to check it against.
        Unverified = "unverified",
        /// A candle closed beyond the threshold.
        Candle = "candle",
        /// The price came straight back.
        Reverted = "reverted",
        /// The price did move, but not abruptly.
        Gradual = "gradual",
        /// A crash lost the ticks that would have decided it.
        Lost = "lost",
        /// Less of the move was left than the floor that was set.
        Faded = "faded",
    }
}

named! {
    /// How far a burst has got.
    BurstState {
        /// The move has just become large.
        Started = "started",
        /// It has stalled or turned.
        Ended = "ended",
    }
}

named! {
    /// Whether a symbol is trading.
    State {
        /// Ticks flow.
        Live = "live",
        /// The session ended.
        Closed = "closed",
        /// The feed is down or silent.
        Stale = "stale",
        /// No tick has come for a while, though the market is open and the feed is healthy.
        Halted = "halted",
        /// Ticks were lost.
        Gap = "gap",
    }
}

named! {
    /// Where a live symbol's ticks come from.
    Venue {
        /// Binance spot.
        Binance = "binance",
        /// Binance USD-margined futures.
        BinanceFutures = "binance-futures",
        /// Coinbase Exchange.
        Coinbase = "coinbase",
        /// Kraken spot.
        Kraken = "kraken",
        /// OKX.
        Okx = "okx",
        /// Bybit spot.
        Bybit = "bybit",
        /// Bybit linear contracts.
        BybitLinear = "bybit-linear",
        /// Alpaca's US stocks.
        Alpaca = "alpaca",
        /// A FIX counterparty.
        Fix = "fix",
        /// Massive's US stocks.
        Massive = "massive",
        /// Massive's futures.
        MassiveFutures = "massive-futures",
        /// Any of Databento's datasets.
        Databento = "databento",
    }
}

impl EventKind {
    /// What is published unless other types are asked for.
    pub(crate) const DEFAULT: [Self; 8] = [
        Self::Forecast,
        Self::Outlook,
        Self::Jump,
        Self::Burst,
        Self::Status,
        Self::Portfolio,
        Self::Cojump,
        Self::Alert,
    ];

    /// Whether it marks a move, and so is published ahead of other work.
    pub(crate) fn is_flag(self) -> bool {
        matches!(self, Self::Jump | Self::Burst)
    }

    pub(crate) fn is_of_portfolio(self) -> bool {
        matches!(self, Self::Covariance | Self::Portfolio | Self::Cojump)
    }
}

/// Something that became known about a symbol. `(symbol, epoch, seq)` identifies it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// The instrument, or the portfolio's name.
    pub symbol: Symbol,
    /// Where its ticks come from, if that is a venue.
    pub venue: Option<Venue>,
    /// The second of the first tick that the monitor saw, or of a portfolio's first event.
    pub epoch: i64,
    /// Counts this symbol's events from 1.
    pub seq: u64,
    /// The market's time at which the event became known.
    pub time: Timestamp,
    /// What happened.
    pub payload: Payload,
}

/// The body of an [`Event`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Payload {
    /// The variance ahead.
    Forecast(Forecast),
    /// A jump flag.
    Jump(Jump),
    /// A re-estimation.
    Fit(Fit),
    /// A closed bar.
    Bar(Bar),
    /// A change of state.
    Status(Status),
    /// How heavy the tails are.
    TailIndex(TailIndex),
    /// A large move.
    Burst(Burst),
    /// The variance and the risk over days.
    Outlook(Outlook),
    /// The covariances of a portfolio's members.
    Covariance(Arc<Covariance>),
    /// A portfolio's risk.
    Portfolio(Arc<Portfolio>),
    /// Several members moved together.
    Cojump(Arc<Cojump>),
    /// A rule was raised or cleared.
    Alert(Alert),
}

impl Event {
    /// The type of this event.
    pub fn kind(&self) -> EventKind {
        match self.payload {
            Payload::Forecast(_) => EventKind::Forecast,
            Payload::Jump(_) => EventKind::Jump,
            Payload::Fit(_) => EventKind::Fit,
            Payload::Bar(_) => EventKind::Bar,
            Payload::Status(_) => EventKind::Status,
            Payload::TailIndex(_) => EventKind::TailIndex,
            Payload::Burst(_) => EventKind::Burst,
            Payload::Outlook(_) => EventKind::Outlook,
            Payload::Covariance(_) => EventKind::Covariance,
            Payload::Portfolio(_) => EventKind::Portfolio,
            Payload::Cojump(_) => EventKind::Cojump,
            Payload::Alert(_) => EventKind::Alert,
        }
    }
}

/// The variance expected over each horizon.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// What caused it.
    pub trigger: Trigger,
    /// The last accepted price.
    pub price: f64,
    /// The time of the last tick.
    pub last_tick: Timestamp,
    /// False while the monitor is warming up.
    pub ready: bool,
    /// Whether a jump is undecided, or was confirmed in this bar.
    pub jump_active: bool,
    /// The instrument's trading time in a year.
    pub year_seconds: f64,
    /// The expected squared return across the next break, once the market is known to have one.
    pub gap_variance: Option<f64>,
    /// The shortest horizon's volatility over what is normal for this time of day, once ready.
    pub relative_volatility: Option<f64>,
    pub(crate) horizons: ArrayVec<HorizonForecast, MAX_HORIZONS>,
}

impl Forecast {
    /// One forecast for each horizon, shortest first.
    pub fn horizons(&self) -> &[HorizonForecast] {
        &self.horizons
    }
}

/// The forecast for one horizon.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct HorizonForecast {
    /// The trading time that it covers.
    pub horizon: Duration,
    /// The expected sum of squared log bar returns, jumps included and breaks left out.
    pub variance: f64,
    /// The root of the variance.
    pub sigma: f64,
    /// Sigma, annualised.
    pub volatility: f64,
    /// The sum falls below this 5% of the time.
    pub variance_q05: f64,
    /// The sum exceeds this 5% of the time.
    pub variance_q95: f64,
    /// The loss, as a positive log return, that is exceeded 1% of the time.
    pub value_at_risk_99: f64,
}

/// A flag on an abrupt move. Each provisional flag is later confirmed or retracted, once.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Jump {
    /// Ties a provisional flag to its outcome. Counts this symbol's flags from 1.
    pub id: u64,
    /// How far the flag has got.
    pub state: JumpState,
    /// Why it was confirmed or retracted.
    pub reason: Option<JumpReason>,
    /// When the price moved.
    pub at: Timestamp,
    /// The move, as a log return.
    pub log_return: f64,
    /// The size of the move in local standard deviations.
    pub score: f64,
    /// The price moved to.
    pub price: f64,
}

/// A move that is large by the instrument's plain history, whatever the models expected.
/// Each burst that has started later ends, once.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Burst {
    /// Ties a start to its end. Counts this symbol's bursts from 1.
    pub id: u64,
    /// How far the burst has got.
    pub state: BurstState,
    /// When the move began.
    pub from: Timestamp,
    /// The window over which it was found to be large.
    pub window: Duration,
    /// The move since `from`, as a log return. At the end, the move to its farthest price.
    pub log_return: f64,
    /// The size of the move in typical moves over the window. At the end, the highest so far.
    pub score: f64,
    /// The price moved to.
    pub price: f64,
    /// Whether the daily pattern or the calendar foresaw a large move.
    pub expected: bool,
}

/// The outcome of re-estimating one model.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The model.
    pub model: Model,
    /// If false, the fit failed and the parameters are the last good ones.
    pub converged: bool,
    pub(crate) parameters: ArrayVec<Parameter, MAX_PARAMETERS>,
    pub(crate) wavelet_variance: ArrayVec<f64, MAX_LEVELS>,
}

impl Fit {
    /// The parameters now in use. The memory parameter `d` comes first.
    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    /// The wavelet variance of the log bar variances, finest level first.
    pub fn wavelet_variance(&self) -> &[f64] {
        &self.wavelet_variance
    }
}

/// One estimated quantity.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name in the literature.
    pub name: &'static str,
    /// The estimate.
    pub value: f64,
    /// Its standard error, where there is one.
    pub stderr: Option<f64>,
}

/// One bar, stamped with its close. An empty bar repeats the last price.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Bar {
    /// The first price.
    pub open: f64,
    /// The highest price.
    pub high: f64,
    /// The lowest price.
    pub low: f64,
    /// The last price.
    pub close: f64,
    /// How many ticks or candles it holds.
    pub ticks: u64,
    /// The measure of its variance that the models learn from.
    pub variance: f64,
}

/// A change in whether a symbol is trading.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// The new state.
    pub state: State,
    pub(crate) cause: Cause,
    /// On going live after a break, the log return across it.
    pub log_return: Option<f64>,
    /// The size of that return in standard deviations of such a break.
    pub score: Option<f64>,
}

impl Status {
    /// The cause, for people.
    pub fn detail(&self) -> &str {
        self.cause.text()
    }
}

/// The wavelet tail index of recent squared returns, with the daily pattern divided out.
///
/// Lower is heavier. Normal returns give about 1.8, so a value below 2 does not by itself show
/// that the fourth moment is infinite.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct TailIndex {
    /// The estimate.
    pub alpha: f64,
    /// The lower end of its 95% interval.
    pub alpha_low: f64,
    /// The upper end.
    pub alpha_high: f64,
}

/// The parameters of the models that a monitor fits.
const PARAMETER_NAMES: [&str; 20] = [
    "d",
    "omega",
    "alpha",
    "beta",
    "theta",
    "gamma",
    "m",
    "phi",
    "phi2",
    "theta2",
    "sigma",
    "sigma_eps2",
    "sigma_eta2",
    "frequency",
    "d2",
    "frequency2",
    "d3",
    "frequency3",
    "d4",
    "frequency4",
];

impl Parameter {
    pub(crate) fn named(name: &str, value: f64, stderr: Option<f64>) -> Option<Self> {
        Some(Self {
            name: PARAMETER_NAMES.into_iter().find(|known| *known == name)?,
            value,
            stderr,
        })
    }
}

persist!(struct Jump as v2::Jump { id, state, reason, at, log_return, score, price });
persist!(struct Burst as v2::Burst { id, state, from, window, log_return, score, price, expected });
persist!(struct TailIndex as v2::TailIndex { alpha, alpha_low, alpha_high });
persist_as!(
    Parameter as (String, f64, Option<f64>),
    |parameter| (parameter.name.into(), parameter.value, parameter.stderr),
    |(name, value, stderr)| Parameter::named(&name, value, stderr)
        .ok_or_else(|| Malformed::new("is no parameter"))
);
