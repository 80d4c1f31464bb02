//! Takes a stream of bytes through its decoder: directly at first, and then from chunks read ahead.

use std::io::{self, Read};

use anyhow::{Context, anyhow};

use super::read_ahead::{Chunk, ReadAhead, Threads};
use crate::engine::Batch;
use crate::feed::decode::Decode;
use crate::feed::progress::Bytes;

/// After each so many reads, a file looks for spare cores. A short one never starts a thread.
const READS_PER_ATTEMPT: u32 = 16;

enum Supply {
    Direct { bytes: Bytes, reads: u32 },
    Ahead { chunks: ReadAhead, chunk: Chunk, used: usize },
    Ended,
}

pub(crate) struct Stream {
    pub(super) decoder: Box<dyn Decode>,
    supply: Supply,
    /// A thread could wait on a pipe for ever.
    is_pipe: bool,
}

impl Stream {
    pub(crate) fn new(bytes: Bytes, decoder: Box<dyn Decode>, is_pipe: bool) -> Self {
        Self { decoder, supply: Supply::Direct { bytes, reads: 0 }, is_pipe }
    }

    /// Errors begin with the file's `name`.
    pub(crate) fn next_batch(&mut self, name: &str) -> anyhow::Result<Option<Batch>> {
        loop {
            let is_at_end = matches!(self.supply, Supply::Ended);
            let batch = self.decoder.decode(is_at_end).with_context(|| name.to_owned())?;
            if !batch.is_empty() || is_at_end {
                return Ok(Some(batch).filter(|batch| !batch.is_empty()));
            }
            match self.refill() {
                Ok(None) => {}
                Ok(parsed) => return Ok(parsed),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    let line = self.decoder.line();
                    return Err(anyhow!(
                        "{name} is damaged or cut short after line {line}: {error}"
                    ));
                }
            }
        }
    }

    fn read_ahead(&mut self, threads: Threads) {
        if let Supply::Direct { bytes, .. } = std::mem::replace(&mut self.supply, Supply::Ended) {
            let chunks = ReadAhead::start(bytes, self.decoder.chunk_parser(), threads);
            self.supply = Supply::Ahead { chunks, chunk: Chunk::default(), used: 0 };
        }
    }

    /// Gives the decoder more bytes, or returns rows that are parsed already.
    fn refill(&mut self) -> io::Result<Option<Batch>> {
        let decoder = &mut self.decoder;
        match &mut self.supply {
            Supply::Ended => {}
            Supply::Direct { bytes, reads } => match bytes.read(decoder.space())? {
                0 => self.supply = Supply::Ended,
                count => {
                    decoder.filled(count);
                    *reads = (*reads + 1) % READS_PER_ATTEMPT;
                    let is_due = *reads == 0 && !self.is_pipe;
                    if let Some(threads) = is_due.then(Threads::spare).flatten() {
                        self.read_ahead(threads);
                    }
                }
            },
            Supply::Ahead { chunks, chunk, used } if *used == chunk.bytes().len() => {
                *used = 0;
                *chunk = chunks.next(std::mem::take(chunk), decoder.chunk_parser())?;
                if chunk.bytes().is_empty() {
                    self.supply = Supply::Ended;
                }
            }
            Supply::Ahead { chunk, used, .. } => {
                if chunk.parsed.front().is_some_and(|rows| rows.bytes.start == *used)
                    && let Some(rows) = chunk.parsed.pop_front()
                    && let (end, Some(batch)) = (rows.bytes.end, decoder.adopt(rows))
                {
                    *used = end;
                    return Ok(Some(batch));
                }
                let end = chunk.parsed.front().map_or(chunk.bytes().len(), |rows| rows.bytes.start);
                let space = decoder.space();
                let count = space.len().min(end - *used);
                space[..count].copy_from_slice(&chunk.bytes()[*used..][..count]);
                decoder.filled(count);
                *used += count;
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use std::fmt::Write;
    use std::time::Duration;

    use proptest::prelude::*;

    use super::*;
    use crate::engine::{Record, SourcePosition};
    use crate::feed::decode::{Decoder, Options};
    use crate::market::{Symbol, time_zone};
    use crate::testing::seeded;

    /// Gives so many bytes a read, and then fails if it is damaged.
    struct Pieces {
        text: io::Cursor<String>,
        size: usize,
        is_damaged: bool,
    }

    impl Read for Pieces {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let size = self.size.min(buffer.len());
            match self.text.read(&mut buffer[..size])? {
                0 if self.is_damaged => Err(io::Error::other("bad checksum")),
                count => Ok(count),
            }
        }
    }

    #[derive(Debug, Default, PartialEq)]
    struct Decoded {
        symbols: Vec<Symbol>,
        records: Vec<Record>,
        unreadable: Vec<(SourcePosition, String)>,
        failure: Option<String>,
    }

    /// With the number of records that were parsed ahead. Their batches report no time.
    fn decode(pieces: Pieces, threads: Option<usize>) -> (Decoded, usize) {
        let options = Options { zone: time_zone("America/New_York").ok(), ..Options::default() };
        let mut stream = Stream::new(Box::new(pieces), Box::new(Decoder::new(3, options)), true);
        threads.into_iter().for_each(|count| stream.read_ahead(Threads::exactly(count)));
        let (mut all, mut adopted) = (Decoded::default(), 0);
        while let Some(batch) = stream.next_batch("f").transpose() {
            let Ok(batch) = batch.map_err(|error| all.failure = Some(error.to_string())) else {
                break;
            };
            adopted += batch.records.len() * usize::from(batch.decoded_in == Duration::ZERO);
            all.symbols.extend(batch.new_symbols);
            all.records.extend(batch.records);
            all.unreadable.extend(batch.unreadable);
        }
        (all, adopted)
    }

    /// Six hours on the wall clock, over the night in which one comes twice.
    fn ticks(header: &str, oddities: &[(usize, usize)], ending: &str) -> String {
        let mut text = format!("{header}{ending}");
        for row in 0..7200 {
            let (hour, second) = ([0, 1, 1, 2, 3, 4][row / 1200], 3 * (row % 1200));
            let time = format!("2024-11-03 0{hour}:{:02}:{:02}.5", second / 60, second % 60);
            let line = match oddities.iter().find(|own| own.0 == row).map(|own| own.1) {
                Some(0) => format!("{time},NEW{row},10,1"),
                Some(1) => format!("{time},\"A\",10,1"),
                Some(2) => format!("{time},A,oops,1"),
                Some(3) => header.into(),
                Some(4) => format!("{},A,10,1", 1_730_610_000 + row),
                Some(_) => String::new(),
                None => format!(
                    "{time},{},{}.25,{}",
                    ["A", "BB"][row % 2],
                    100 + row % 7,
                    107 + row % 3
                ),
            };
            write!(text, "{line}{ending}").unwrap();
        }
        text
    }

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn chunks_that_are_parsed_ahead_give_the_same_rows_and_lines(
            oddities in prop::collection::vec((1100..7200_usize, 0..6_usize), 0..12),
            header in prop::sample::select(&["time,symbol,price,size", "time,symbol,bid,ask"][..]),
            ending in prop::sample::select(&["\n", "\r\n"][..]),
            size in 300..4000_usize,
            threads in 0..4_usize,
            is_damaged: bool,
        ) {
            let text = ticks(header, &oddities, ending);
            let pieces = || Pieces { text: io::Cursor::new(text.clone()), size, is_damaged };
            let (ahead, adopted) = decode(pieces(), Some(threads));
            prop_assert_eq!(ahead.failure.is_some(), is_damaged);
            prop_assert!(ahead == decode(pieces(), None).0);
            prop_assert!(adopted > 1500, "only {adopted} rows were parsed ahead");
        }
    }
}
