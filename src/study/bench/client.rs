//! The other end of a benchmark's sockets. One thread both sends and listens, to leave a core free.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use super::load::Load;
use crate::market::Observation;

/// After the last tick, answers are awaited no longer than this.
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_UNSENT: usize = 1 << 16;

fn without_blocking(outcome: io::Result<usize>) -> io::Result<usize> {
    outcome
        .or_else(|error| if error.kind() == io::ErrorKind::WouldBlock { Ok(0) } else { Err(error) })
}

/// Takes what comes back.
pub(super) trait Listener {
    /// Returns how much of it was whole.
    fn take(&mut self, bytes: &[u8], came: Instant) -> usize;

    fn is_complete(&self) -> bool;
}

/// Sends the load as CSV lines, each symbol always on one of `senders`. The last of `subscribers`
/// is listened to, and the others are only read.
pub(super) fn drive(
    mut load: Load,
    senders: &[TcpStream],
    subscribers: &[TcpStream],
    listener: &mut impl Listener,
) -> io::Result<()> {
    for socket in senders.iter().chain(subscribers) {
        socket.set_nodelay(true)?;
        socket.set_nonblocking(true)?;
    }
    let Some((mut timed, others)) = subscribers.split_last() else { return Ok(()) };
    let mut unsent = vec![Vec::new(); senders.len()];
    let mut unread = Vec::new();
    let mut buffer = vec![0; 1 << 16];
    let mut last_sent = Instant::now();
    let mut to_drain = others.iter().cycle();
    let mut owed_reads = 0;
    loop {
        let now = Instant::now();
        while unsent.iter().all(|bytes| bytes.len() < MAX_UNSENT)
            && let Some((_, symbol, tick)) = load.take(now)
        {
            let ten_thousandths = (1e4 * Observation::Tick(tick).price()) as u64;
            let (whole, part) = (ten_thousandths / 10_000, ten_thousandths % 10_000);
            let out = &mut unsent[symbol as usize % senders.len()];
            writeln!(out, "{},S{symbol},{whole}.{part:04},1", tick.time.as_nanos())?;
        }
        for (mut socket, bytes) in
            senders.iter().zip(&mut unsent).filter(|(_, bytes)| !bytes.is_empty())
        {
            bytes.drain(..without_blocking(socket.write(bytes))?);
            last_sent = now;
        }
        match without_blocking(timed.read(&mut buffer))? {
            0 if owed_reads > 0 => {
                // One read each time round, so that the other subscribers delay no tick much.
                let count = to_drain.next().map_or(Ok(0), |mut other| other.read(&mut buffer));
                owed_reads =
                    if without_blocking(count)? > 0 { others.len() } else { owed_reads - 1 };
            }
            0 => std::thread::yield_now(),
            count => {
                let came = Instant::now();
                unread.extend(&buffer[..count]);
                unread.drain(..listener.take(&unread, came));
                owed_reads = others.len();
            }
        }
        let is_sent = load.next_due().is_none() && unsent.iter().all(Vec::is_empty);
        if is_sent && (listener.is_complete() || last_sent.elapsed() > TIMEOUT) {
            return Ok(());
        }
    }
}
