//! Events as bytes, and what both ends of a connection must agree on.

#[cfg(feature = "feeds")]
mod access;
#[cfg(feature = "feeds")]
mod client;
#[cfg(feature = "cli")]
mod csv;
mod cursor;
#[cfg(feature = "cli")]
mod encoding;
#[cfg(feature = "cli")]
mod json;
#[cfg(feature = "feeds")]
mod limits;
mod map;
#[cfg(feature = "feeds")]
mod nats;
#[cfg(feature = "feeds")]
mod pacer;
mod portfolio;
mod read;
mod request;
#[cfg(feature = "cli")]
pub(crate) mod rows;
#[cfg(feature = "feeds")]
mod tunnel;

#[cfg(feature = "feeds")]
pub(crate) use self::access::{Access, is_token};
#[cfg(feature = "feeds")]
pub(crate) use self::client::{client_tls, http_client, private_tls, retry_after};
#[cfg(feature = "cli")]
pub(crate) use self::csv::spreadsheet_text;
pub(crate) use self::cursor::{Cursor, HighWaterMarks};
#[cfg(feature = "feeds")]
pub(crate) use self::limits::{ConnectionLimit, Permit};
pub(crate) use self::map::{ControlMessage, Progress, Seconds};
#[cfg(feature = "feeds")]
pub(crate) use self::nats::{NatsAddress, symbol_token};
#[cfg(feature = "feeds")]
pub(crate) use self::pacer::Pacer;
pub(crate) use self::read::Received;
pub(crate) use self::request::{Filter, Refusal, Request, Resumable};
#[cfg(feature = "feeds")]
pub(crate) use self::tunnel::connect_tcp;

#[cfg(feature = "cli")]
pub(crate) use self::encoding::Encoding;
