//! Events out: to a byte stream, to subscribers, to NATS and to a webhook.

#[cfg(feature = "cli")]
mod board;
#[cfg(feature = "cli")]
mod direct;
#[cfg(feature = "cli")]
mod http;
#[cfg(feature = "cli")]
mod hub;
#[cfg(feature = "cli")]
mod nats;
#[cfg(feature = "cli")]
mod outlets;
#[cfg(feature = "cli")]
mod parquet;
#[cfg(feature = "cli")]
mod requests;
mod resumption;
mod subscriber;
#[cfg(feature = "cli")]
mod tcp;
#[cfg(feature = "cli")]
pub(crate) mod watch;
#[cfg(feature = "cli")]
mod webhook;
#[cfg(feature = "cli")]
mod writer;

#[cfg(feature = "cli")]
pub(crate) use board::{Board, flag_line, price_text, sparkline};
#[cfg(feature = "cli")]
pub(crate) use hub::{Hub, HubOptions, HubSink, Row};
#[cfg(feature = "cli")]
pub(crate) use nats::{NatsOptions, event_subject};
#[cfg(feature = "cli")]
pub(crate) use outlets::{Options, Origin, Outlets, Policy};
#[cfg(feature = "cli")]
pub(crate) use parquet::ParquetWriter;
pub use subscriber::{Subscriber, Subscription};
#[cfg(feature = "cli")]
pub(crate) use webhook::WebhookOptions;
#[cfg(feature = "cli")]
pub(crate) use writer::Writer;
