//! Bytes and columns to records. A decoder does no I/O, so files, pipes and sockets share it.

mod cell;
mod context;
mod dbn;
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
mod speculation;
mod spelling;
mod split;
mod stamp;
mod symbols;
mod table;
#[cfg(test)]
mod tests;
mod vendors;

use std::sync::Arc;

pub(super) use cell::Cell;
pub(crate) use context::{AmbiguousDates, Findings};
pub(super) use dbn::{Consolidator, DbnDecoder, Interpreter, next_message};
pub(crate) use decoder::{Decoder, READ_SIZE};
pub(super) use headings::heads_symbol;
pub(super) use number::Numerals;
pub(crate) use options::{Options, encoding};
pub(super) use recognise::SAMPLE_ROWS;
pub(crate) use roles::ColumnChoice;
pub(super) use rows::SymbolColumn;
pub(super) use speculation::{ChunkParser, ParsedRows};
pub(crate) use spelling::{DateOrder, date_in_name};
pub(super) use split::{NOT_UTF_8, Splitter, is_garbled, lines};
pub(crate) use stamp::{StampParser, from_epoch};
pub(crate) use symbols::MAX_NAMES;
pub(super) use table::{
    TableDecoder, dictionary_of_text, for_each_return, readable_columns, texts,
};
pub(super) use vendors::is_continuous;
pub(crate) use vendors::layout_names;

pub(super) use super::MAX_BATCH;
use crate::engine::Batch;
use crate::market::Rejection;
pub(super) use crate::market::quoted;
use context::Context;

/// Turns a stream of bytes into batches.
pub(crate) trait Decode: Send {
    /// Room for the next read. Report how much of it was used to [`filled`](Self::filled).
    fn space(&mut self) -> &mut [u8];

    fn filled(&mut self, count: usize);

    /// The number of lines or messages decoded.
    fn line(&self) -> u32;

    fn findings(&self) -> Findings;

    /// Decodes what has arrived. The batch is empty when more bytes are needed.
    ///
    /// A bad row ends its batch. An error means that nothing further can be read.
    fn decode(&mut self, is_at_end: bool) -> anyhow::Result<Batch>;

    /// For later chunks, if the rows are of a kind that can be parsed out of turn.
    fn chunk_parser(&mut self) -> Option<Arc<ChunkParser>> {
        None
    }

    /// Takes rows in the place of the next bytes. None if it must be given those instead.
    fn adopt(&mut self, _rows: ParsedRows) -> Option<Batch> {
        None
    }
}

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
