//! A file of the messages that the server has not confirmed.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use bytes::Bytes;

use crate::state::packed::Packed;
use crate::state::{decode, encode};

/// A subject and a payload.
pub(super) type Message = (String, Bytes);

pub(super) struct Spool {
    pub(super) path: PathBuf,
    /// The length of its whole messages, if it exists.
    length: Option<u64>,
}

impl Spool {
    /// With what an earlier run left in it, up to any message that a crash tore.
    pub(super) fn open(path: PathBuf) -> io::Result<(Self, Vec<Message>)> {
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Ok((Self { path, length: None }, Vec::new()));
            }
            bytes => bytes?,
        };
        let mut rest = &bytes[..];
        let mut messages = Vec::new();
        let mut length = 0;
        while let Ok((subject, Packed(payload))) = decode::<(String, Packed<u8>)>(&mut rest) {
            messages.push((subject, payload.into()));
            length = (bytes.len() - rest.len()) as u64;
        }
        Ok((Self { path, length: Some(length) }, messages))
    }

    pub(super) fn append<'a>(
        &mut self,
        messages: impl Iterator<Item = &'a Message>,
    ) -> io::Result<()> {
        let mut bytes = Vec::new();
        messages.for_each(|(subject, payload)| {
            encode(&(subject, Packed(payload.to_vec())), &mut bytes)
        });
        let mut file = File::options().create(true).append(true).open(&self.path)?;
        let length = self.length.get_or_insert(0);
        // An earlier write may have been torn.
        file.set_len(*length)?;
        file.write_all(&bytes)?;
        file.sync_data()?;
        *length += bytes.len() as u64;
        Ok(())
    }

    pub(super) fn clear(&mut self) -> io::Result<()> {
        self.length.take().map_or(Ok(()), |_| fs::remove_file(&self.path))
    }
}
