//! Events as bytes, and what both ends of a connection must agree on.

mod access;
mod client;
mod csv;
mod limits;
mod map;
mod nats;
mod pacer;
mod portfolio;
mod read;
mod request;
pub(crate) mod rows;

use std::io::{self, Write};

pub(crate) use self::access::{Access, is_token};
pub(crate) use self::client::{client_tls, http_client, retry_after};
pub(crate) use self::csv::spreadsheet_text;
pub(crate) use self::limits::{ClientLimits, ConnectionLimit, Permit};
pub(crate) use self::map::{ControlMessage, Seconds};
pub(crate) use self::nats::{NatsAddress, symbol_token};
pub(crate) use self::pacer::Pacer;
pub(crate) use self::read::Received;
pub(crate) use self::request::{Filter, Request};
use crate::market::{Event, EventKind};

/// An encoding of events.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Encoding {
    JsonLines,
    MessagePack,
    /// A table has one set of columns, so it carries one type of event.
    Csv(EventKind),
}

impl Encoding {
    /// Writes whatever precedes the first event.
    pub(crate) fn begin(self, out: &mut Vec<u8>) -> io::Result<()> {
        match self {
            Self::Csv(kind) => writeln!(out, "{}", csv::header(kind)),
            Self::JsonLines | Self::MessagePack => Ok(()),
        }
    }

    pub(crate) fn encode(self, event: &Event, out: &mut Vec<u8>) -> io::Result<()> {
        match self {
            Self::JsonLines => {
                serde_json::to_writer(&mut *out, event)?;
                out.write_all(b"\n")
            }
            Self::MessagePack => rmp_serde::encode::write(out, event).map_err(io::Error::other),
            Self::Csv(_) => csv::write(event, out),
        }
    }
}
