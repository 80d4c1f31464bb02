//! Streaming volatility forecasts and jump flags from market ticks.
//!
//! A [`Monitor`] follows one symbol. It has no I/O, thread or clock of its own: give it ticks,
//! and it gives back [`Event`]s.
//!
//! ```
//! use wavevol::{Monitor, Payload, Settings, Symbol, Tick, Timestamp};
//!
//! let settings = Settings::builder().market_tz("America/New_York").build()?;
//! let mut monitor = Monitor::new(Symbol::new("SPY")?, &settings);
//! let mut forecasts = Vec::new();
//! for second in 0..600 {
//!     let time = Timestamp::from_nanos((1_767_625_200 + second) * 1_000_000_000);
//!     let price = 500.0 + (second as f64).sin();
//!     monitor.handle_tick(Tick::trade(time, price, 100.0), |event| {
//!         if let Payload::Forecast(forecast) = event.payload {
//!             forecasts.push(forecast.horizons()[0].volatility);
//!         }
//!     })?;
//! }
//! assert_eq!(forecasts.len(), 9);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! An [`Event`] serialises to the same map that the `wavevol` command writes, and back.
//!
//! An [`Engine`] follows many symbols, with portfolios and alerts, and can be saved and restored.
//! [`offline`] has the fits, measures, backtests and simulations, and [`wavelet`] the transforms.
//!
//! # Features
//!
//! All are on by default. With none, there is no tokio, NATS, HTTP or Arrow.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `files` | Files of every format, and Arrow tables, as a [`Source`] |
//! | `stream` | `Engine::stream` and `Engine::live`, from a `Stream` of ticks to one of events |
//! | `feeds` | `Engine::follow`, on venues, sockets and NATS |
//! | `cli` | The `wavevol` command |

#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, unused_imports, reason = "the modules also serve those that are left out")
)]

// Each module uses only those above it.
mod error;
mod lock;
#[cfg(feature = "feeds")]
mod log;

mod cancel;
mod compact;
mod options;

mod state;

mod numeric;

mod market;

#[cfg(feature = "feeds")]
mod metrics;

mod settings;
mod wire;

pub mod wavelet;

mod model;

mod estimate;

mod alerts;

mod monitor;
mod portfolio;

mod engine;

mod resources;

#[cfg(feature = "feeds")]
mod runtime;

#[cfg(feature = "cli")]
mod history;

mod feed;
mod publish;
mod store;

mod config;

mod source;

#[cfg(feature = "cli")]
mod service;

#[cfg(feature = "cli")]
mod cluster;
#[cfg(feature = "cli")]
mod report;
mod study;

mod library;
pub mod offline;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

#[cfg(all(any(test, fuzzing), feature = "cli"))]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(test)]
mod testing;

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Manual;

pub use cancel::Cancellation;
pub use config::{AlertSpec, Config};
pub use error::{Error, ErrorKind};
pub use library::Engine;
#[cfg(feature = "stream")]
pub use library::EventStream;
#[cfg(feature = "feeds")]
pub use library::Feeds;
pub use market::{
    Alert, AlertField, AlertState, Bar, Burst, BurstState, Candle, Cojump, Covariance,
    CovarianceMatrix, Event, EventKind, Fit, Forecast, HorizonForecast, Input, Jump, JumpReason,
    JumpState, Market, Membership, Model, Outlook, Parameter, Payload, Portfolio, Reach, Rejection,
    Risk, State, Status, Symbol, SymbolError, TailIndex, TermOutlook, Tick, Timestamp, Trigger,
    Venue,
};
pub use monitor::Monitor;
pub use publish::{Subscriber, Subscription};
pub use settings::{PriceSource, Settings, SettingsBuilder, SettingsError};
#[cfg(feature = "files")]
pub use source::ReadOptions;
pub use source::Source;
