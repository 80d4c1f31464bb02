//! Events out.

mod board;
mod writer;

pub(crate) use board::Board;
pub(crate) use writer::Writer;
