//! Encoded events on a byte stream, such as standard output.

use std::io::{self, Write};

use crate::market::{Event, EventKind, Timestamp};
use crate::runtime::Sink;
use crate::wire::Encoding;

/// Under load, output leaves in writes of about a pipe's capacity.
const WRITE_SIZE: usize = 1 << 16;

pub(crate) struct Writer<W> {
    out: W,
    encoding: Encoding,
    kinds: Vec<EventKind>,
    /// Earlier events are left out.
    pub(crate) from: Timestamp,
    buffer: Vec<u8>,
}

impl<W: Write> Writer<W> {
    pub(crate) fn new(out: W, encoding: Encoding, kinds: Vec<EventKind>) -> io::Result<Self> {
        let mut buffer = Vec::with_capacity(2 * WRITE_SIZE);
        encoding.begin(&mut buffer)?;
        Ok(Self { out, encoding, kinds, from: Timestamp::MIN, buffer })
    }
}

impl<W: Write + Send> Sink for Writer<W> {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        if self.kinds.contains(&event.kind()) && event.time >= self.from {
            self.encoding.encode(event, &mut self.buffer)?;
        }
        if self.buffer.len() >= WRITE_SIZE { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        let written = self.out.write_all(&self.buffer);
        self.buffer.clear();
        written.and_then(|()| self.out.flush())
    }
}
