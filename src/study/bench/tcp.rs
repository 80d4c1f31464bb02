//! Latency from socket to socket. One thread both sends and listens, to leave the cores free.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use serde::Deserialize;

use super::latency::{Delays, Design, Timed};
use super::load::{Load, Timetable};
use super::warm::Walks;
use crate::feed::{self, decode};
use crate::market::Observation;
use crate::pipeline::{Message, Pipeline, Summary};
use crate::service::{Input, Service};
use crate::wire::{Access, Received};

const LOOPBACK: &str = "127.0.0.1:0";
/// After the last tick, answers are awaited until they pause for this long.
const QUIET: Duration = Duration::from_millis(100);
const MAX_UNSENT: usize = 1 << 16;

fn without_blocking(outcome: io::Result<usize>) -> io::Result<usize> {
    outcome
        .or_else(|error| if error.kind() == io::ErrorKind::WouldBlock { Ok(0) } else { Err(error) })
}

/// Sends the load as CSV lines. `take` gets what has come, and says how much of it was whole.
fn drive(
    mut load: Load,
    [mut out, mut input]: [&TcpStream; 2],
    mut take: impl FnMut(&[u8], Instant) -> usize,
) -> io::Result<()> {
    [out, input].into_iter().try_for_each(|socket| {
        socket.set_nodelay(true).and_then(|()| socket.set_nonblocking(true))
    })?;
    let mut unsent = Vec::new();
    let mut unread = Vec::new();
    let mut buffer = vec![0; 1 << 16];
    let mut last_news = Instant::now();
    while load.next_due().is_some() || !unsent.is_empty() || last_news.elapsed() < QUIET {
        let now = Instant::now();
        while let Some((_, symbol, tick)) =
            (unsent.len() < MAX_UNSENT).then(|| load.take(now)).flatten()
        {
            let ten_thousandths = (1e4 * Observation::Tick(tick).price()) as u64;
            writeln!(
                unsent,
                "{},S{symbol},{}.{:04},1",
                tick.time.as_nanos(),
                ten_thousandths / 10_000,
                ten_thousandths % 10_000
            )?;
        }
        if !unsent.is_empty() {
            unsent.drain(..without_blocking(out.write(&unsent))?);
            last_news = now;
        }
        match without_blocking(input.read(&mut buffer))? {
            0 => std::thread::yield_now(),
            count => {
                last_news = Instant::now();
                unread.extend(&buffer[..count]);
                unread.drain(..take(&unread, last_news));
            }
        }
    }
    Ok(())
}

pub(super) fn run(
    design: &Design,
    pipeline: Pipeline,
    walks: Walks,
    opening: [Message; 2],
) -> anyhow::Result<(Timed, Summary)> {
    let listener = Access::default().bind(LOOPBACK)?;
    let ticks = TcpStream::connect(listener.local_addr()?)?;
    let options = decode::Options { header_is_optional: true, ..Default::default() };
    // The listener needs the pipeline's runtime, so it starts when the stream is first polled.
    let listening = futures_util::stream::once(async move {
        feed::listen(listener, Access::default(), 0, options)
            .unwrap_or_else(|error| Box::pin(tokio_stream::once(Message::Failed(error))))
    });
    let source = futures_util::StreamExt::chain(
        tokio_stream::iter(opening),
        futures_util::StreamExt::flatten(listening),
    );
    let mut service = Service::new(pipeline, Input::Stream(Box::pin(source)));
    service.outlets.tcp = Some(LOOPBACK.into());
    let started = service.start()?;
    let mut events = TcpStream::connect(started.outlets.tcp.context("the port is not open")?)?;
    events.write_all(b"{}")?;
    let design = *design;
    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let client = std::thread::spawn(move || {
        let _stop = stop;
        let mut timed = Timed::new(&design, &walks.order);
        drive(Load::new(timed.timetable, walks, design.stall), [&ticks, &events], |bytes, came| {
            let mut reader = rmp_serde::Deserializer::new(io::Cursor::new(bytes));
            let mut whole = 0;
            while let Ok(received) = Received::deserialize(&mut reader) {
                received
                    .into_event()
                    .into_iter()
                    .flatten()
                    .for_each(|event| timed.note(&event, came));
                whole = reader.position() as usize;
            }
            whole
        })
        .map(|()| timed)
    });
    let summary = started.run(async { _ = stopped.await })?;
    let timed = client.join().map_err(|_| anyhow!("internal error: the client panicked"))??;
    ensure!(
        summary.rows == timed.timetable.ticks,
        "only {} of {} ticks arrived; this rate cannot be sustained",
        summary.rows,
        timed.timetable.ticks
    );
    Ok((timed, summary))
}

/// The same lines go through a thread that sleeps until there are bytes, as the feed's does.
pub(super) fn floor(design: &Design, walks: Walks) -> io::Result<Delays> {
    let listener = TcpListener::bind(LOOPBACK)?;
    let pair =
        || io::Result::Ok((TcpStream::connect(listener.local_addr()?)?, listener.accept()?.0));
    let (ticks, mut from) = pair()?;
    let (echoes, mut to) = pair()?;
    to.set_nodelay(true)?;
    let relay = std::thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            to.write_all(&buffer[..count])?;
        }
        io::Result::Ok(())
    });
    let mut delays = Delays::new(design);
    let timetable = Timetable::new(design);
    let mut numbers = 0..;
    drive(Load::new(timetable, walks, None), [&ticks, &echoes], |bytes, came| {
        let probes = memchr::memchr_iter(b'\n', bytes)
            .zip(&mut numbers)
            .filter(|&(_, number)| timetable.is_probe(number));
        probes.for_each(|(_, number)| delays.record(&timetable, timetable.due(number), came));
        bytes.len()
    })?;
    ticks.shutdown(Shutdown::Write)?;
    relay.join().map_err(|_| io::Error::other("the relay panicked"))?.map(|()| delays)
}
