//! Latency from socket to socket, through the service that `wavevol run` starts.

use std::io::{self, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use futures_util::StreamExt;
use serde::Deserialize;
use tokio::sync::oneshot;

use super::client::{Listener, drive};
use super::design::{Design, Setup};
use super::load::Load;
use super::timing::Timed;
use super::warm::Walks;
use crate::feed::{self, decode};
use crate::market::EventKind;
use crate::runtime::{Message, Pipeline, Summary};
use crate::service::{Input, Service, StorageOptions};
use crate::store::Retention;
use crate::wire::{Access, ConnectionLimit, Received};

const LOOPBACK: &str = "127.0.0.1:0";
/// Far more often than the default, so that every run has some.
const CHECKPOINT_EVERY: Duration = Duration::from_secs(4);
/// What an open dashboard asks for, each second.
const DASHBOARD: [&str; 3] = ["/dashboard/overview", "/dashboard/health", "/dashboard/flags"];

impl Listener for Timed {
    fn take(&mut self, bytes: &[u8], came: Instant) -> usize {
        let mut reader = rmp_serde::Deserializer::new(io::Cursor::new(bytes));
        let mut whole = 0;
        while let Ok(received) = Received::deserialize(&mut reader) {
            received.into_event().into_iter().flatten().for_each(|event| self.note(&event, came));
            whole = reader.position() as usize;
        }
        whole
    }

    fn is_complete(&self) -> bool {
        self.ensure_complete(true).is_ok()
    }
}

/// Leaves the warm monitors in a checkpoint, from which the deployed monitor resumes.
fn deploy(
    folder: &Path,
    pipeline: &Pipeline,
    opening: Vec<Message>,
) -> anyhow::Result<StorageOptions> {
    let state = Some((folder.join("state"), CHECKPOINT_EVERY));
    let pipeline = Pipeline::new(pipeline.settings.clone(), pipeline.mode);
    let mut service = Service::new(pipeline, Input::Stream(Box::pin(tokio_stream::iter(opening))));
    service.storage.state = state.clone();
    service.run(std::future::pending())?;
    let recording = Some((folder.join("recording"), Retention::default()));
    Ok(StorageOptions { state, recording, ..StorageOptions::default() })
}

/// Returns once the monitor has stopped.
fn poll_dashboard(address: SocketAddr) -> io::Result<()> {
    loop {
        for path in DASHBOARD {
            let mut socket = TcpStream::connect(address)?;
            let request =
                format!("GET {path} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n");
            socket.write_all(request.as_bytes())?;
            io::copy(&mut socket, &mut io::sink())?;
        }
        thread::sleep(Duration::from_secs(1));
    }
}

/// Each is answered before the next connects, so the timed one is the last to be sent a flag.
fn subscribe_in_order(address: SocketAddr, count: usize) -> io::Result<Vec<TcpStream>> {
    let mut subscribers: Vec<TcpStream> = Vec::new();
    for _ in 0..count {
        if let Some(previous) = subscribers.last() {
            previous.peek(&mut [0])?;
        }
        let mut subscriber = TcpStream::connect(address)?;
        subscriber.write_all(b"{}")?;
        subscribers.push(subscriber);
    }
    Ok(subscribers)
}

pub(super) fn run(
    design: &Design,
    pipeline: Pipeline,
    walks: Walks,
    opening: [Message; 2],
) -> anyhow::Result<(Timed, Summary)> {
    let is_deployed = design.setup == Setup::Deployed;
    let folder = tempfile::tempdir()?;
    let mut opening = Vec::from(opening);
    let storage = match is_deployed {
        true => deploy(folder.path(), &pipeline, std::mem::take(&mut opening))?,
        false => StorageOptions::default(),
    };
    let listener = Access::default().bind(LOOPBACK)?;
    let feed_address = listener.local_addr()?;
    let limit = ConnectionLimit::new("senders of ticks", 2, pipeline.metrics.clone());
    let (is_listening, listening) = oneshot::channel();
    // The listener needs the pipeline's runtime, so it starts when the stream is first polled.
    let ticks = futures_util::stream::once(async move {
        let options = decode::Options { header_is_optional: true, ..Default::default() };
        let _ = is_listening.send(());
        feed::listen(listener, Access::default(), limit, 0, options)
            .unwrap_or_else(|error| Box::pin(tokio_stream::once(Message::Failed(error))))
    });
    let source = tokio_stream::iter(opening).chain(ticks.flatten());
    let mut service =
        Service { storage, ..Service::new(pipeline, Input::Stream(Box::pin(source))) };
    service.outlets.events = EventKind::DEFAULT.into();
    service.outlets.tcp = Some(LOOPBACK.into());
    service.outlets.http = is_deployed.then(|| LOOPBACK.into());
    let started = service.start()?;
    let events_address = started.outlets.tcp.context("the port is not open")?;
    let dashboard = started.outlets.http;
    let design = *design;
    let (stop, stopped) = oneshot::channel::<()>();
    let client = thread::spawn(move || {
        let _stop = stop;
        listening.blocking_recv()?;
        let senders = (0..if is_deployed { 2 } else { 1 })
            .map(|_| TcpStream::connect(feed_address))
            .collect::<io::Result<Vec<_>>>()?;
        let subscribers = subscribe_in_order(events_address, if is_deployed { 5 } else { 1 })?;
        dashboard
            .into_iter()
            .for_each(|address| drop(thread::spawn(move || poll_dashboard(address))));
        let mut timed = Timed::new(&design, &walks.order);
        drive(
            Load::new(&timed.timetable, walks, design.stall),
            &senders,
            &subscribers,
            &mut timed,
        )?;
        anyhow::Ok(timed)
    });
    let summary = started.run(async { _ = stopped.await })?;
    let timed = client.join().map_err(|_| anyhow!("internal error: the client panicked"))??;
    Ok((timed, summary))
}
