//! Takes off whatever a file's text is wrapped in: compression, an encoding, or a binary format.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use super::bytes::{Bytes, Progress};
use super::zip::Member;
use super::{dbn, parquet};

pub(super) const ZIP: &[u8] = b"PK\x03\x04";
const MAX_LAYERS: usize = 4;
/// Zip and Parquet are read from their end, so from a pipe they go to a temporary file first.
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

/// UTF-8 text, and the name of the binary format that it was made from, if any.
/// `file` holds the same bytes, if they can be sought in.
pub(super) fn text(
    mut bytes: Bytes,
    mut file: Option<File>,
) -> io::Result<(Bytes, Option<&'static str>)> {
    for _ in 0..MAX_LAYERS {
        let mut magic = Vec::new();
        bytes.by_ref().take(4).read_to_end(&mut magic)?;
        let whole = Cursor::new(magic.clone()).chain(bytes);
        let file = file.take();
        let decoded = |encoding, whole| {
            Box::new(
                DecodeReaderBytesBuilder::new()
                    .encoding(Some(encoding))
                    .strip_bom(true)
                    .build(whole),
            )
        };
        bytes = match magic[..] {
            [0x1f, 0x8b, ..] => {
                Box::new(MultiGzDecoder::new(BufReader::with_capacity(1 << 16, whole)))
            }
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
                Box::new(zstd::Decoder::new(whole)?)
            }
            _ if magic == ZIP => {
                let file = file.map_or_else(|| spooled(whole), Ok)?;
                let [member] = &Member::list(&file)?[..] else {
                    return Err(io::Error::other(
                        "expected one data file in the zip archive; unzip it first",
                    ));
                };
                member.open(file, &Progress::default())?
            }
            [b'P', b'A', b'R', b'1'] => {
                return Ok((
                    parquet::text(file.map_or_else(|| spooled(whole), Ok)?)?,
                    Some("parquet"),
                ));
            }
            [b'D', b'B', b'N', ..32] => return Ok((dbn::text(Box::new(whole))?, Some("dbn"))),
            [0xff, 0xfe, ..] | [1..0x80, 0, 1..0x80, 0] => {
                return Ok((decoded(UTF_16LE, whole), None));
            }
            [0xfe, 0xff, ..] | [0, 1..0x80, 0, 1..0x80] => {
                return Ok((decoded(UTF_16BE, whole), None));
            }
            _ => return Ok((Box::new(whole), None)),
        };
    }
    Err(io::Error::other(format!("it is wrapped more than the limit of {} times", MAX_LAYERS - 1)))
}
