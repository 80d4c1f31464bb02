//! Takes off whatever a file's rows are wrapped in: compression, an archive, or an encoding.

use std::fs::File;
use std::io::{self, Cursor, Read};

use anyhow::{bail, ensure};
use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;
use liblzma::read::XzDecoder;
use niffler::send::compression::Format;

use super::table::{Container, Table};
use super::zip::Member;
use crate::feed::progress::{Bytes, Progress};

pub(super) const ZIP: &[u8] = b"PK\x03\x04";
const MAGIC_BYTES: u64 = 6;
/// Some formats are read from their end, so from a pipe they go to a temporary file first.
const MAX_SPOOLED: u64 = 2 << 30;

/// What a file holds.
pub(crate) enum Content {
    /// UTF-8 text, or MessagePack.
    Text(Bytes),
    Dbn(Bytes),
    Table(Table),
}

impl Content {
    /// All of a small file, as text.
    pub(crate) fn into_text(self, limit: u64) -> anyhow::Result<Vec<u8>> {
        let mut text = Vec::new();
        match self {
            Self::Text(bytes) => _ = bytes.take(limit).read_to_end(&mut text)?,
            Self::Table(table) => text = table.text(limit)?,
            Self::Dbn(_) => bail!("it is a DBN file, which holds market data"),
        }
        ensure!((text.len() as u64) < limit, "it is over the limit of {} MiB", limit >> 20);
        Ok(text)
    }

    /// The first lines of text, which are still to be read afterwards.
    pub(crate) fn peek(&mut self, count: u64) -> io::Result<Vec<u8>> {
        match self {
            Self::Text(bytes) => peek(bytes, count),
            Self::Dbn(_) | Self::Table(_) => Ok(Vec::new()),
        }
    }
}

fn spooled(bytes: impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    match io::copy(&mut bytes.take(MAX_SPOOLED), &mut file)? {
        MAX_SPOOLED => Err(io::Error::other(
            "a zip, Parquet or Feather file within a pipe or an archive is limited to 2 GiB",
        )),
        _ => Ok(file),
    }
}

fn decompressed(bytes: Bytes) -> Result<(Bytes, Format), niffler::Error> {
    match niffler::send::sniff(bytes) {
        // niffler would stop silently after the first of several xz streams.
        Ok((bytes, Format::Xz)) => Ok((Box::new(XzDecoder::new_multi_decoder(bytes)), Format::Xz)),
        Ok((bytes, _)) => niffler::send::get_reader(bytes),
        Err(niffler::Error::FileTooShort) => Ok((Box::new(io::empty()), Format::No)),
        Err(error) => Err(error),
    }
}

/// The first bytes, which are still to be read afterwards.
fn peek(bytes: &mut Bytes, count: u64) -> io::Result<Vec<u8>> {
    let mut first = Vec::new();
    bytes.by_ref().take(count).read_to_end(&mut first)?;
    let rest = std::mem::replace(bytes, Box::new(io::empty()));
    *bytes = Box::new(Cursor::new(first.clone()).chain(rest));
    Ok(first)
}

/// `file` holds the same bytes, if they can be sought in.
pub(super) fn content(
    mut bytes: Bytes,
    mut file: Option<File>,
    encoding: Option<&'static Encoding>,
) -> anyhow::Result<Content> {
    if peek(&mut bytes, MAGIC_BYTES)?.starts_with(ZIP) {
        let archive = file.take().map_or_else(|| spooled(bytes), Ok)?;
        let [member] = &Member::list(&archive)?[..] else {
            bail!("expected one data file in the zip archive; unzip it first");
        };
        bytes = member.open(archive, &Progress::default())?;
    }
    let (mut bytes, format) = decompressed(bytes)?;
    let container = match peek(&mut bytes, MAGIC_BYTES)?[..] {
        [b'P', b'A', b'R', b'1', ..] => Container::Parquet,
        [b'A', b'R', b'R', b'O', b'W', b'1'] => Container::Feather,
        [0xff, 0xff, 0xff, 0xff, ..] => Container::Arrow,
        [b'F', b'E', b'A', b'1', ..] => bail!("it is Feather of version 1; save it as version 2"),
        [b'D', b'B', b'N', ..32, ..] => return Ok(Content::Dbn(bytes)),
        _ => {
            let text = DecodeReaderBytesBuilder::new()
                .encoding(encoding)
                .bom_override(true)
                .utf8_passthru(true)
                .strip_bom(true)
                .build(bytes);
            return Ok(Content::Text(Box::new(text)));
        }
    };
    let file = file.filter(|_| format == Format::No).map_or_else(|| spooled(bytes), Ok)?;
    Ok(Content::Table(Table::open(file, container)?))
}
