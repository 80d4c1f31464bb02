//! A client of a monitor's `--tcp` port.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use serde::Deserialize;

use crate::market::{Event, EventKind};
use crate::wire::{Received, Request};

/// Heartbeats come each second, so a longer silence is a lost connection.
const SILENCE: Duration = Duration::from_secs(10);
/// The largest portfolio's matrices, for twelve horizons and twelve terms, take 54 MB.
const MAX_MESSAGE: u64 = 1 << 26;

/// What to ask a running monitor for. By default, every symbol and the types given to `--events`.
///
/// ```no_run
/// use wavevol::{EventKind, Subscription};
///
/// let jumps = Subscription::new().symbols(["BTCUSDT"]).events([EventKind::Jump]);
/// for event in jumps.connect("127.0.0.1:7879")? {
///     println!("{:?}", event?.payload);
/// }
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Subscription(pub(crate) Request);

impl Subscription {
    /// Every symbol, and the monitor's own choice of types.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only these symbols.
    pub fn symbols(mut self, symbols: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.0.symbols = symbols.into_iter().map(Into::into).collect();
        self
    }

    /// These types of event.
    pub fn events(mut self, kinds: impl IntoIterator<Item = EventKind>) -> Self {
        self.0.events = kinds.into_iter().map(|kind| kind.name().into()).collect();
        self
    }

    /// The monitor's `WAVEVOL_TOKEN`.
    pub fn token(mut self, token: &str) -> Self {
        self.0.token = Some(token.into());
        self
    }

    /// Connects to the address that the monitor was given with `--tcp`.
    ///
    /// # Errors
    ///
    /// If nothing listens there.
    pub fn connect(&self, address: impl ToSocketAddrs) -> io::Result<Subscriber> {
        let mut socket = TcpStream::connect(address)?;
        socket.set_read_timeout(Some(SILENCE))?;
        socket.write_all(&[serde_json::to_vec(&self.0)?, b"\r\n\r\n".into()].concat())?;
        Ok(Subscriber(Some(BufReader::with_capacity(1 << 16, socket))))
    }
}

impl std::fmt::Debug for Subscription {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Subscription")
            .field("symbols", &self.0.symbols)
            .field("events", &self.0.events)
            .finish_non_exhaustive()
    }
}

/// Each symbol's status, latest forecast and unresolved jumps, and then live events.
///
/// It ends when the monitor does, or after one error: a refusal, or a lost connection.
#[derive(Debug)]
pub struct Subscriber(Option<BufReader<TcpStream>>);

impl Subscriber {
    fn read(socket: &mut BufReader<TcpStream>) -> io::Result<Option<Event>> {
        loop {
            match socket.fill_buf()? {
                [] => return Ok(None),
                [b'H', ..] => {
                    return Err(io::Error::new(
                        io::ErrorKind::Unsupported,
                        "that is the monitor's HTTP port",
                    ));
                }
                _ => {}
            }
            let mut reader = rmp_serde::Deserializer::new(socket.by_ref().take(MAX_MESSAGE));
            reader.set_max_depth(16);
            let received = Received::deserialize(&mut reader).map_err(io::Error::other)?;
            if let Some(event) = received.into_event().map_err(io::Error::other)? {
                return Ok(Some(event));
            }
        }
    }
}

impl Iterator for Subscriber {
    type Item = io::Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        Self::read(self.0.as_mut()?).inspect_err(|_| self.0 = None).transpose()
    }
}
