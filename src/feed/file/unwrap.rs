//! Takes off whatever a file's rows are wrapped in: compression, an archive, or an encoding.

use std::fs::File;
use std::io::{self, Cursor, Read};

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;
use liblzma::read::XzDecoder;
use niffler::send::compression::Format;

use super::bytes::{Bytes, Progress};
use super::zip::Member;
use super::{dbn, parquet};

pub(super) const ZIP: &[u8] = b"PK\x03\x04";
/// Some formats are read from their end, so from a pipe they go to a temporary file first.
const MAX_SPOOLED: u64 = 2 << 30;

fn spooled(bytes: impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    match io::copy(&mut bytes.take(MAX_SPOOLED), &mut file)? {
        MAX_SPOOLED => Err(io::Error::other(
            "a zip or Parquet file within a pipe or an archive is limited to 2 GiB",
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

/// The first bytes, and all of them.
fn peeked(mut bytes: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut magic = Vec::new();
    bytes.by_ref().take(6).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(bytes))))
}

/// UTF-8 text, and the name of the binary format that it was made from, if any.
/// `file` holds the same bytes, if they can be sought in.
pub(super) fn text(
    bytes: Bytes,
    mut file: Option<File>,
    encoding: Option<&'static Encoding>,
) -> io::Result<(Bytes, Option<&'static str>)> {
    let (magic, mut bytes) = peeked(bytes)?;
    if magic.starts_with(ZIP) {
        let archive = file.take().map_or_else(|| spooled(bytes), Ok)?;
        let [member] = &Member::list(&archive)?[..] else {
            return Err(io::Error::other(
                "expected one data file in the zip archive; unzip it first",
            ));
        };
        bytes = member.open(archive, &Progress::default())?;
    }
    let (plain, format) = decompressed(bytes).map_err(io::Error::other)?;
    let file = file.filter(|_| format == Format::No);
    let (magic, bytes) = peeked(plain)?;
    Ok(match magic[..] {
        [b'P', b'A', b'R', b'1', ..] => {
            (parquet::text(file.map_or_else(|| spooled(bytes), Ok)?)?, Some("parquet"))
        }
        [b'D', b'B', b'N', ..32, ..] => (dbn::text(bytes)?, Some("dbn")),
        _ => {
            let text = DecodeReaderBytesBuilder::new()
                .encoding(encoding)
                .bom_override(true)
                .utf8_passthru(true)
                .strip_bom(true)
                .build(bytes);
            (Box::new(text), None)
        }
    })
}
