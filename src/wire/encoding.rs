//! Events as a stream of bytes.

use std::io::{self, Write};

use serde::Serialize;

use super::json::Json;
use super::map::WithCursor;
use super::{Cursor, csv};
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
                map.serialize(Json(out))?;
                out.write_all(b"\n")
            }
            Self::MessagePack => rmp_serde::encode::write(out, map).map_err(io::Error::other),
            Self::Csv(_) => csv::write(event, out),
        }
    }
}
