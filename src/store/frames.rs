//! The container of both formats: a versioned header, then compressed and checksummed frames.

use std::io::{self, Read, Write};

use crate::state::{FORMAT, Malformed};

pub(super) const HEADER_BYTES: u64 = 16;
const MAX_FRAME: usize = 256 << 20;
const FASTEST_LEVEL: i32 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Checkpoint,
    Recording,
}

impl Format {
    fn magic(self) -> &'static [u8; 8] {
        match self {
            Self::Checkpoint => b"WAVEVOLC",
            Self::Recording => b"WAVEVOLR",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Contents = 1,
    Monitor = 2,
    Entries = 3,
    LateRefit = 4,
    /// In format 1, a monitor of a fuzzy snapshot in a segment.
    FuzzyMonitor = 5,
    EventOrder = 6,
    /// A piece of the portfolio stage. The last is empty.
    Portfolios = 7,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error(
        "it has format version {0}, and this release reads only up to {FORMAT}; upgrade wavevol"
    )]
    Newer(u32),
    #[error("it is cut short")]
    Torn,
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Torn } else { Self::Io(error) }
    }
}

impl From<Malformed> for ReadError {
    fn from(error: Malformed) -> Self {
        Self::Damaged(error.to_string())
    }
}

fn checksum(parts: &[&[u8]]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    parts.iter().for_each(|part| hasher.update(part));
    hasher.finalize().to_le_bytes()
}

pub(super) struct FrameWriter<W> {
    pub(super) out: W,
    pub(super) written: u64,
    compressor: zstd::bulk::Compressor<'static>,
}

impl<W: Write> FrameWriter<W> {
    pub(super) fn new(mut out: W, format: Format) -> io::Result<Self> {
        let header = [format.magic(), &FORMAT.to_le_bytes()[..]].concat();
        out.write_all(&[&header[..], &checksum(&[&header])].concat())?;
        Ok(Self {
            out,
            written: HEADER_BYTES,
            compressor: zstd::bulk::Compressor::new(FASTEST_LEVEL)?,
        })
    }

    pub(super) fn write(&mut self, kind: Kind, payload: &[u8]) -> io::Result<()> {
        let packed = self.compressor.compress(payload)?;
        let head = [&[kind as u8][..], &(packed.len() as u32).to_le_bytes()].concat();
        let frame = [&head[..], &checksum(&[&head, &packed]), &packed].concat();
        self.written += frame.len() as u64;
        self.out.write_all(&frame)
    }
}

pub(super) struct FrameReader<R> {
    input: R,
    pub(super) version: u32,
}

/// A frame whose checksum is right.
pub(super) struct Frame {
    kind: u8,
    packed: Vec<u8>,
}

impl Frame {
    pub(super) fn is(&self, kind: Kind) -> bool {
        self.kind == kind as u8
    }

    pub(super) fn payload(&self) -> Result<Vec<u8>, ReadError> {
        let mut payload = Vec::new();
        let unpacked = zstd::Decoder::with_buffer(&self.packed[..])
            .and_then(|frame| frame.take(MAX_FRAME as u64).read_to_end(&mut payload));
        match unpacked.map_err(|error| ReadError::Damaged(error.to_string()))? {
            MAX_FRAME => Err(ReadError::Damaged("a frame is over the limit of 256 MiB".into())),
            _ => Ok(payload),
        }
    }
}

impl<R: Read> FrameReader<R> {
    pub(super) fn new(mut input: R, format: Format) -> Result<Self, ReadError> {
        let mut header = [0; HEADER_BYTES as usize];
        input.read_exact(&mut header)?;
        if !header.starts_with(format.magic()) || header[12..] != checksum(&[&header[..12]]) {
            return Err(ReadError::Damaged("the header is not ours".into()));
        }
        match u32::from_le_bytes([header[8], header[9], header[10], header[11]]) {
            version @ ..=FORMAT => Ok(Self { input, version }),
            newer => Err(ReadError::Newer(newer)),
        }
    }

    /// None at the end.
    pub(super) fn next_frame(&mut self) -> Result<Option<Frame>, ReadError> {
        let mut head = Vec::new();
        let mut packed = Vec::new();
        self.input.by_ref().take(9).read_to_end(&mut head)?;
        let [kind, a, b, c, d, ref sum @ ..] = head[..] else {
            return if head.is_empty() { Ok(None) } else { Err(ReadError::Torn) };
        };
        let length = (u32::from_le_bytes([a, b, c, d]) as usize).min(MAX_FRAME);
        // The buffer grows with what is really there, whatever the length claims.
        if self.input.by_ref().take(length as u64).read_to_end(&mut packed)? < length
            || sum.len() < 4
        {
            return Err(ReadError::Torn);
        }
        match sum == checksum(&[&head[..5], &packed]) {
            true => Ok(Some(Frame { kind, packed })),
            false => Err(ReadError::Damaged("a checksum is wrong".into())),
        }
    }
}
