//! Reads what a TCP subscriber asks for.

use serde::Deserialize;
use tokio::io::AsyncReadExt;
use tokio::net::tcp::OwnedReadHalf;

use crate::wire::Request;

const MAX_REQUEST: usize = 1 << 19;

/// What a client sends: maps in JSON or MessagePack.
pub(super) struct Requests {
    input: OwnedReadHalf,
    buffer: Vec<u8>,
    has_ended: bool,
}

impl Requests {
    pub(super) fn new(input: OwnedReadHalf) -> Self {
        Self { input, buffer: Vec::new(), has_ended: false }
    }

    /// Loses nothing if it is cancelled. A client may stop sending and still listen.
    pub(super) async fn next(&mut self) -> Result<Request, String> {
        loop {
            self.buffer.drain(..self.buffer.len() - self.buffer.trim_ascii_start().len());
            if let Some((request, length)) = self.first().map_err(|problem| {
                format!("expected a map with symbols, events, after and token: {problem}")
            })? {
                self.buffer.drain(..length);
                return Ok(request);
            } else if self.buffer.len() > MAX_REQUEST {
                return Err("the request is over the limit of 512 KiB".into());
            } else if self.has_ended {
                std::future::pending::<()>().await;
            }
            self.has_ended = !matches!(self.input.read_buf(&mut self.buffer).await, Ok(1..));
        }
    }

    fn first(&self) -> Result<Option<(Request, usize)>, String> {
        use rmp_serde::decode::Error::{InvalidDataRead, InvalidMarkerRead};
        if self.buffer.starts_with(b"{") {
            let mut values = serde_json::Deserializer::from_slice(&self.buffer).into_iter();
            return match values.next().transpose() {
                Err(error) if !error.is_eof() => Err(error.to_string()),
                found => Ok(found.ok().flatten().map(|request| (request, values.byte_offset()))),
            };
        }
        let mut reader = rmp_serde::Deserializer::new(std::io::Cursor::new(&self.buffer));
        reader.set_max_depth(8);
        match Request::deserialize(&mut reader) {
            Ok(request) => Ok(Some((request, reader.position() as usize))),
            Err(InvalidDataRead(_) | InvalidMarkerRead(_)) => Ok(None),
            Err(error) => Err(error.to_string()),
        }
    }
}
