//! Events out: to a byte stream, to subscribers, to NATS and to a webhook.

mod board;
mod direct;
mod http;
mod hub;
mod nats;
mod outlets;
mod parquet;
mod requests;
mod resumption;
mod subscriber;
mod tcp;
pub(crate) mod watch;
mod webhook;
mod writer;

pub(crate) use board::{Board, flag_line, price_text, sparkline};
pub(crate) use hub::{Hub, HubOptions, HubSink, Row};
pub(crate) use nats::{NatsOptions, event_subject};
pub(crate) use outlets::{Options, Origin, Outlets, Policy};
pub(crate) use parquet::ParquetWriter;
pub use subscriber::{Subscriber, Subscription};
pub(crate) use webhook::WebhookOptions;
pub(crate) use writer::Writer;
