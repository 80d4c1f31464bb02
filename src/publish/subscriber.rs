//! A client of a monitor's `--tcp` port.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::ops::ControlFlow;
use std::time::Duration;

use rmp_serde::decode::Error::{InvalidDataRead, InvalidMarkerRead};
use serde::Deserialize;

use super::resumption::{DEFAULT_PATIENCE, Ending, Resumption, SILENCE};
use crate::market::{Event, EventKind};
use crate::wire::{Received, Request};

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
pub struct Subscription {
    pub(crate) request: Request,
    pub(crate) patience: Option<Duration>,
}

impl Subscription {
    /// Every symbol, and the monitor's own choice of types.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only these symbols.
    pub fn symbols(mut self, symbols: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.request.symbols = symbols.into_iter().map(Into::into).collect();
        self
    }

    /// These types of event.
    pub fn events(mut self, kinds: impl IntoIterator<Item = EventKind>) -> Self {
        self.request.events = kinds.into_iter().map(|kind| kind.name().into()).collect();
        self
    }

    /// The monitor's `WAVEVOL_TOKEN`.
    pub fn token(mut self, token: &str) -> Self {
        self.request.token = Some(token.into());
        self
    }

    /// Begins with what followed an earlier subscriber's [`cursor`](Subscriber::cursor), in the
    /// place of the latest state.
    pub fn after(mut self, cursor: &str) -> Self {
        self.request.after = Some(cursor.into());
        self
    }

    /// How long to try to resume once the connection is lost or the monitor has stopped.
    /// Default: 30 seconds.
    pub fn retry_for(mut self, patience: Duration) -> Self {
        self.patience = Some(patience);
        self
    }

    pub(super) fn resumption(&self) -> Resumption {
        Resumption::new(self.request.clone(), self.patience.unwrap_or(DEFAULT_PATIENCE))
    }

    /// Connects to the address that the monitor was given with `--tcp`.
    ///
    /// # Errors
    ///
    /// If nothing listens there.
    pub fn connect(&self, address: impl ToSocketAddrs) -> io::Result<Subscriber> {
        let socket = TcpStream::connect(address)?;
        let mut subscriber = Subscriber {
            address: socket.peer_addr()?,
            socket: None,
            resumption: self.resumption(),
            has_ended: false,
        };
        subscriber.begin(socket)?;
        Ok(subscriber)
    }
}

impl std::fmt::Debug for Subscription {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Subscription")
            .field("symbols", &self.request.symbols)
            .field("events", &self.request.events)
            .finish_non_exhaustive()
    }
}

/// Each symbol's status, latest forecast and unresolved jumps, and then live events.
///
/// After a lost connection, or a restart of a monitor that keeps its history on disk, it resumes
/// with no hole or repeat. It ends when the monitor does and is not back in
/// [time](Subscription::retry_for), or after one error: a refusal, or a connection that stays lost.
pub struct Subscriber {
    address: SocketAddr,
    socket: Option<BufReader<TcpStream>>,
    pub(super) resumption: Resumption,
    has_ended: bool,
}

fn read(socket: &mut BufReader<TcpStream>) -> Result<Received, Ending> {
    match socket.fill_buf().map_err(Ending::Lost)? {
        [] => return Err(Ending::Closed),
        [b'H', ..] => {
            let problem = "that is the monitor's HTTP port";
            return Err(Ending::Refused(io::Error::new(io::ErrorKind::Unsupported, problem)));
        }
        _ => {}
    }
    let mut reader = rmp_serde::Deserializer::new(socket.take(MAX_MESSAGE));
    reader.set_max_depth(16);
    Received::deserialize(&mut reader).map_err(|error| match error {
        InvalidDataRead(cause) | InvalidMarkerRead(cause) => Ending::Lost(cause),
        other => Ending::Refused(io::Error::other(other)),
    })
}

impl Subscriber {
    /// The place after the last event that it gave, for [`Subscription::after`]. None until the
    /// monitor has answered.
    pub fn cursor(&self) -> Option<&str> {
        self.resumption.cursor()
    }

    fn begin(&mut self, mut socket: TcpStream) -> io::Result<&mut BufReader<TcpStream>> {
        socket.set_read_timeout(Some(SILENCE))?;
        let request = serde_json::to_vec(&self.resumption.request())?;
        // The empty line makes an HTTP server answer at once.
        socket.write_all(&[request, b"\r\n\r\n".into()].concat())?;
        self.resumption.note_connected();
        Ok(self.socket.insert(BufReader::with_capacity(1 << 16, socket)))
    }

    /// Reads one message, after connecting again if need be.
    pub(super) fn step(&mut self) -> Result<Option<Event>, Ending> {
        let received = match &mut self.socket {
            Some(socket) => read(socket),
            None => TcpStream::connect_timeout(&self.address, SILENCE)
                .and_then(|socket| self.begin(socket))
                .map_err(Ending::Lost)
                .and_then(read),
        };
        received.and_then(|own| self.resumption.take(own)).inspect_err(|_| self.socket = None)
    }
}

impl Iterator for Subscriber {
    type Item = io::Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.has_ended {
            match self.step().map_err(|ending| self.resumption.recover(ending)) {
                Ok(Some(event)) => return Some(Ok(event)),
                Ok(None) | Err(ControlFlow::Continue(())) => {}
                Err(ControlFlow::Break(outcome)) => {
                    self.has_ended = true;
                    return outcome.err().map(Err);
                }
            }
        }
        None
    }
}

impl std::fmt::Debug for Subscriber {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Subscriber")
            .field("address", &self.address)
            .field("cursor", &self.cursor())
            .finish_non_exhaustive()
    }
}
