//! Events as bytes, and what both ends of a connection must agree on.

mod access;
mod client;
mod csv;
mod cursor;
mod limits;
mod map;
mod nats;
mod pacer;
mod portfolio;
mod read;
mod request;
pub(crate) mod rows;
mod tunnel;

use std::io::{self, Write};

pub(crate) use self::access::{Access, is_token};
pub(crate) use self::client::{client_tls, http_client, private_tls, retry_after};
pub(crate) use self::csv::spreadsheet_text;
pub(crate) use self::cursor::{Cursor, HighWaterMarks};
pub(crate) use self::limits::{ConnectionLimit, Permit};
use self::map::WithCursor;
pub(crate) use self::map::{ControlMessage, Progress, Seconds};
pub(crate) use self::nats::{NatsAddress, symbol_token};
pub(crate) use self::pacer::Pacer;
pub(crate) use self::read::Received;
pub(crate) use self::request::{Filter, Refusal, Request, Resumable};
pub(crate) use self::tunnel::connect_tcp;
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
        self.encode_with(event, None, out)
    }

    /// A table has no column for the cursor.
    pub(crate) fn encode_with(
        self,
        event: &Event,
        cursor: Option<Cursor>,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        let map = &WithCursor(event, cursor);
        match self {
            Self::JsonLines => {
                serde_json::to_writer(&mut *out, map)?;
                out.write_all(b"\n")
            }
            Self::MessagePack => rmp_serde::encode::write(out, map).map_err(io::Error::other),
            Self::Csv(_) => csv::write(event, out),
        }
    }
}
