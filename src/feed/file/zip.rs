//! Streams one file out of a zip archive.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::names::looks_like_data;
use crate::feed::progress::{Bytes, Progress};

#[derive(Debug, Clone)]
pub(super) struct Member {
    pub(super) name: String,
    pub(super) stored_size: u64,
    start: u64,
    is_deflated: bool,
    checksum: u32,
}

impl Member {
    /// The data files of an archive, by name.
    pub(super) fn list(file: &File) -> io::Result<Vec<Self>> {
        let damaged =
            |error| io::Error::other(format!("the zip archive is damaged or cut short: {error}"));
        let mut archive = ZipArchive::new(file).map_err(damaged)?;
        let mut members = Vec::new();
        let is_alone = archive.len() == 1;
        for index in 0..archive.len() {
            let entry = archive.by_index_raw(index).map_err(damaged)?;
            let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
            let method = entry.compression();
            if name.contains("[Content_Types].xml") {
                return Err(io::Error::other("it is a spreadsheet; save it as CSV"));
            } else if !is_alone && !looks_like_data(&name) {
                continue;
            }
            let is_known = [CompressionMethod::STORE, CompressionMethod::DEFLATE].contains(&method);
            let start = entry.data_start().filter(|_| is_known && !entry.encrypted());
            let start = start.ok_or_else(|| {
                io::Error::other(format!(
                    "{name:?} is encrypted or packed in an unusual way; unzip it first"
                ))
            })?;
            let is_deflated = method == CompressionMethod::DEFLATE;
            members.push(Self {
                name,
                stored_size: entry.compressed_size(),
                start,
                is_deflated,
                checksum: entry.crc32(),
            });
        }
        // Some vendors put a text report beside each table.
        let tables: Vec<String> = members
            .iter()
            .filter_map(|member| Some(member.name.strip_suffix(".csv")?.into()))
            .collect();
        members.retain(|member| {
            member
                .name
                .strip_suffix(".txt")
                .is_none_or(|stem| !tables.iter().any(|table| table == stem))
        });
        members.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(members)
    }

    pub(super) fn open(&self, mut file: File, progress: &Progress) -> io::Result<Bytes> {
        file.seek(SeekFrom::Start(self.start))?;
        let stored = progress.counting(file.take(self.stored_size));
        let plain: Bytes =
            if self.is_deflated { Box::new(DeflateDecoder::new(stored)) } else { stored };
        Ok(Box::new(Checked(CrcReader::new(plain), self.checksum)))
    }
}

struct Checked(CrcReader<Bytes>, u32);

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() && self.0.crc().sum() != self.1 => {
                Err(io::Error::other("the checksum is wrong"))
            }
            count => Ok(count),
        }
    }
}
