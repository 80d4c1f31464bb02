//! Bytes and columns to records. A decoder does no I/O, so files, pipes and sockets share it.

mod cell;
mod context;
mod decoder;
mod delimited;
mod fast;
mod headings;
mod keyed;
mod layout;
mod map;
mod number;
mod options;
mod recognise;
mod roles;
mod rows;
mod spelling;
mod split;
mod stamp;
mod symbols;
#[cfg(test)]
mod tests;
mod vendors;

pub(crate) use context::{AmbiguousDates, Findings};
pub(crate) use decoder::Decoder;
pub(super) use number::Numerals;
pub(crate) use options::Options;
pub(crate) use roles::ColumnChoice;
pub(super) use rows::SymbolColumn;
pub(crate) use spelling::{DateOrder, date_in_name};
pub(super) use split::{NOT_UTF_8, Splitter, is_garbled, lines};
pub(crate) use stamp::{StampParser, from_epoch};
pub(crate) use symbols::MAX_NAMES;
pub(crate) use vendors::layout_names;

use crate::market::Rejection;
use context::Context;

const MAX_BATCH: usize = 4096;

/// Why a row is not used, if it is not.
type Row = Result<(), Unused>;

#[derive(Debug)]
enum Unused {
    Unreadable(String),
    SetAside(Rejection),
    /// The file must be read again, in another way.
    OtherSymbol(SymbolColumn),
}

impl<T: Into<String>> From<T> for Unused {
    fn from(problem: T) -> Self {
        Self::Unreadable(problem.into())
    }
}

/// User text for a message: quoted, escaped and short.
pub(super) fn quoted(text: &str) -> String {
    const LONGEST: usize = 60;
    let ellipsis = if text.chars().nth(LONGEST).is_some() { "…" } else { "" };
    format!("{:?}{ellipsis}", text.chars().take(LONGEST).collect::<String>())
}
