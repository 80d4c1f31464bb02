//! One connection to a venue: its socket, and the messages that wait for their turn on it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use bytes::Bytes;
use tokio::time::{Instant, sleep_until, timeout};

use super::Shared;
use super::protocol::{Dialect, Outgoing, Update};
use super::socket::{Socket, host_and_port};
use super::trace::Trace;
use crate::wire::client_tls;

pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const SEND_TIMEOUT: Duration = Duration::from_secs(10);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Connection {
    socket: Socket,
    outbox: VecDeque<Outgoing>,
    spacing: Duration,
    next_send: Instant,
    /// Frames that were read ahead, while another connection was still in use.
    backlog: VecDeque<Bytes>,
}

impl Connection {
    pub(super) async fn open(shared: Arc<Shared>) -> anyhow::Result<Self> {
        shared.attempts.wait().await;
        shared.spacing.wait().await;
        let Shared { protocol, url, options, .. } = &*shared;
        let tls = options.identity.fix.tls.clone().unwrap_or_else(client_tls);
        let connect = Socket::connect(url, protocol.framing, tls);
        let (began, address) = (Instant::now(), host_and_port(url));
        let connected = timeout(CONNECT_TIMEOUT, connect).await;
        let (socket, proxy) = connected
            .context("no answer in 15 s; a firewall may block the port")
            .and_then(|connected| connected)
            .with_context(|| format!("cannot connect to {address}"))?;
        shared.trace(|| Trace::Connected { address, proxy, took: began.elapsed() });
        Ok(Self {
            socket,
            outbox: VecDeque::new(),
            spacing: protocol.message_spacing,
            next_send: Instant::now(),
            backlog: VecDeque::new(),
        })
    }

    pub(super) fn queue(&mut self, message: Outgoing) {
        self.outbox.push_back(message);
    }

    /// When [`flush`](Self::flush) next has something to do.
    pub(super) fn next_send(&self) -> Option<Instant> {
        (!self.outbox.is_empty()).then_some(self.next_send)
    }

    /// Sends what the venue's limit on the rate allows by now.
    pub(super) async fn flush(&mut self) -> anyhow::Result<()> {
        while self.next_send().is_some_and(|at| at <= Instant::now())
            && let Some(message) = self.outbox.pop_front()
        {
            let sent = timeout(SEND_TIMEOUT, self.socket.send(message)).await;
            sent.context("the venue has stopped reading")?.context("lost the connection")?;
            self.next_send = Instant::now() + self.spacing;
        }
        Ok(())
    }

    /// Loses nothing if it is cancelled.
    pub(super) async fn receive(&mut self) -> anyhow::Result<Bytes> {
        match self.backlog.pop_front() {
            Some(frame) => Ok(frame),
            None => self.socket.receive().await.context("lost the connection"),
        }
    }

    /// Keeps the frames that come until then for [`receive`](Self::receive).
    pub(super) async fn read_ahead(&mut self, until: Instant) -> anyhow::Result<()> {
        loop {
            tokio::select! {
                biased;
                () = sleep_until(until) => return Ok(()),
                frame = self.socket.receive() => self.backlog.push_back(frame?),
            }
        }
    }

    /// Logs out, and closes as the transport asks.
    pub(super) async fn close(mut self, dialect: &mut dyn Dialect) {
        let logout = dialect.log_out();
        let mut awaits_answer = logout.is_some();
        self.outbox.extend(logout.map(Outgoing::Text));
        let close = async move {
            awaits_answer &= self.flush().await.is_ok();
            while awaits_answer && let Ok(frame) = self.socket.receive().await {
                let mut note = |update: Update| awaits_answer &= !matches!(update, Update::End(..));
                let _ = dialect.decode(&frame, &mut note);
            }
            self.socket.close().await;
        };
        let _ = timeout(CLOSE_TIMEOUT, close).await;
    }

    /// The same for a protocol that has no logout, without waiting.
    pub(super) fn close_in_background(self) {
        tokio::spawn(timeout(CLOSE_TIMEOUT, self.socket.close()));
    }
}
