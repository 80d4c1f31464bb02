//! Sends messages until the server has confirmed them.
//!
//! Plain NATS acknowledges nothing, but it keeps one connection's order. So after some messages the
//! sender publishes their count to its own inbox, and the echo confirms them. Whatever is
//! unconfirmed when the connection is lost is sent again.

use std::collections::VecDeque;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::Context;
use async_nats::connection::State;
use async_nats::{Client, Subscriber};
use bytes::Bytes;
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval, timeout};
use tokio_stream::StreamExt;

use super::refusals::Refusals;
use super::spool::{Message, Spool};
use crate::metrics::{Metrics, Probe};
use crate::runtime::SyncToken;
use crate::wire::NatsAddress;

/// About 64 MiB. While the server is away, a live run drops and counts further events.
const MAX_KEPT: usize = 100_000;
/// A refusal comes before the echo, but the client passes it on by another task.
const REFUSAL_DELAY: Duration = Duration::from_millis(20);
const CHECK_EVERY: Duration = Duration::from_millis(100);
const ECHO_TIMEOUT: Duration = Duration::from_secs(2);
/// After a restart of the server, its other clients get this long to subscribe again.
const REJOINING: Duration = Duration::from_secs(1);

pub(super) enum Job {
    Publish(Message),
    Sync(SyncToken),
}

pub(super) struct Sender {
    client: Client,
    inbox: String,
    echoes: Subscriber,
    /// If the server forbids the echo, a message counts as confirmed once it is sent.
    has_echo: bool,
    /// The number of the connection in use, and from when. None while there is none.
    connection: Option<(u64, Instant)>,
    unconfirmed: VecDeque<Message>,
    /// These three count messages from the start.
    confirmed: u64,
    sent: u64,
    spooled: u64,
    /// What was confirmed at the last check, and at the one before. Any refusal of those has come.
    checked: u64,
    passed: u64,
    refusals: Refusals,
    /// When the echo that is awaited was sent.
    echo_sent: Option<Instant>,
    spool: Option<Spool>,
    /// Each with the number of messages that it waits for.
    tokens: Vec<(u64, SyncToken)>,
    may_wait: bool,
    probe: Arc<Probe>,
    metrics: Arc<Metrics>,
}

impl Sender {
    pub(super) async fn connect(
        address: &NatsAddress,
        spool: Option<PathBuf>,
        may_wait: bool,
        probe: Arc<Probe>,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        let open = |path: PathBuf| {
            Spool::open(path.clone()).with_context(|| format!("cannot read {}", path.display()))
        };
        let (spool, kept) = spool.map(open).transpose()?.unzip();
        let unconfirmed = VecDeque::from(kept.unwrap_or_default());
        if !unconfirmed.is_empty() {
            tracing::info!("sending {} events that the last run kept for NATS", unconfirmed.len());
        }
        probe.count_queued(unconfirmed.len());
        let (refusals, refused) = Refusals::new();
        let client = address.connect_with(Some(refused)).await?;
        let inbox = client.new_inbox();
        let mut echoes = client.subscribe(inbox.clone()).await?;
        client.publish(inbox.clone(), Bytes::new()).await?;
        let has_echo = timeout(ECHO_TIMEOUT, echoes.next()).await.is_ok();
        if !has_echo {
            tracing::warn!(
                "NATS does not let us use _INBOX.>, so events in flight can be lost unseen"
            );
        }
        // The server may have restarted together with this process.
        let usable_from =
            Instant::now() + if unconfirmed.is_empty() { Duration::ZERO } else { REJOINING };
        Ok(Self {
            connection: connection_of(&client).map(|number| (number, usable_from)),
            client,
            inbox,
            echoes,
            has_echo,
            confirmed: 0,
            sent: 0,
            checked: 0,
            passed: 0,
            refusals,
            spooled: unconfirmed.len() as u64,
            unconfirmed,
            echo_sent: None,
            spool,
            tokens: Vec::new(),
            may_wait,
            probe,
            metrics,
        })
    }

    /// A run that may wait loses nothing, so a refusal ends it.
    pub(super) async fn run(mut self, mut jobs: mpsc::Receiver<Job>) -> io::Result<()> {
        let mut checks = interval(CHECK_EVERY);
        checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut is_open = true;
        let mut taken_at_last_check = 0;
        let mut batch = Vec::new();
        while is_open || self.unconfirmed_end() > self.confirmed {
            let has_room = self.unconfirmed.len() < MAX_KEPT || (self.is_away() && !self.may_wait);
            tokio::select! {
                           biased;
                           Some(subject) = self.refusals.subjects.recv() => self.take_refusal(subject, &mut jobs)?,
                           Some(echo) = self.echoes.next() => self.take_echo(&echo.payload),
                           _ = checks.tick() => {
                               let is_behind = self.confirmed < taken_at_last_check;
                               taken_at_last_check = self.unconfirmed_end();
                               self.check(is_behind);
                               if !is_open && self.is_away() && self.spooled == self.unconfirmed_end() {
                                   self.probe.count_done(self.unconfirmed.len());
                                   tracing::info!("kept {} events for NATS", self.unconfirmed.len());
            return Ok(());
                               }
                           }
                           count = jobs.recv_many(&mut batch, 256), if is_open && has_room => {
                               is_open = count > 0;
                               batch.drain(..).for_each(|job| self.take(job));
                           }
                       }
            // The client's queue is full only if the server has stopped reading.
            let _ = timeout(CHECK_EVERY, self.send()).await;
            let safe = if self.may_wait { self.passed } else { self.confirmed.max(self.spooled) };
            self.tokens.retain(|(count, _)| *count > safe);
        }
        self.check(false);
        let _ = timeout(ECHO_TIMEOUT, self.client.flush()).await;
        while let Ok(Some(subject)) = timeout(REFUSAL_DELAY, self.refusals.subjects.recv()).await {
            self.take_refusal(subject, &mut jobs)?;
        }
        Ok(())
    }

    fn take_refusal(&mut self, subject: String, jobs: &mut mpsc::Receiver<Job>) -> io::Result<()> {
        if subject == self.inbox {
            return Ok(());
        }
        self.probe.count_loss(1);
        self.refusals.note_refused(subject);
        let Some(fault) = self.refusals.fault().filter(|_| self.may_wait) else { return Ok(()) };
        // No checkpoint may pass these events.
        jobs.close();
        std::iter::from_fn(|| jobs.try_recv().ok()).for_each(|job| self.take(job));
        self.tokens.iter().for_each(|(_, token)| token.fail());
        Err(io::Error::other(fault))
    }

    fn unconfirmed_end(&self) -> u64 {
        self.confirmed + self.unconfirmed.len() as u64
    }

    fn is_away(&self) -> bool {
        self.connection.is_none() || self.echo_sent.is_some_and(|at| at.elapsed() > ECHO_TIMEOUT)
    }

    fn take(&mut self, job: Job) {
        match job {
            Job::Sync(token) => self.tokens.push((self.unconfirmed_end(), token)),
            Job::Publish(_)
                if self.unconfirmed.len() >= MAX_KEPT && self.is_away() && !self.may_wait =>
            {
                self.probe.count_loss(1);
                self.probe.count_done(1);
            }
            Job::Publish(message) => self.unconfirmed.push_back(message),
        }
    }

    fn take_echo(&mut self, payload: &[u8]) {
        // The client sends an echo from before a reconnection after it, where it proves nothing.
        if let ([connection, count], []) = payload.as_chunks()
            && Some(u64::from_le_bytes(*connection)) == connection_of(&self.client)
        {
            self.echo_sent = None;
            self.confirm(u64::from_le_bytes(*count));
        }
    }

    fn confirm(&mut self, count: u64) {
        let newly = count.min(self.sent).saturating_sub(self.confirmed);
        self.unconfirmed.drain(..newly as usize);
        self.confirmed += newly;
        self.probe.count_done(newly as usize);
    }

    /// Loses nothing if it is cancelled.
    async fn send(&mut self) {
        let Some((connection, _)) = self.connection.filter(|&(number, usable_from)| {
            usable_from <= Instant::now() && Some(number) == connection_of(&self.client)
        }) else {
            return;
        };
        while self.sent < self.unconfirmed_end().min(self.confirmed + self.refusals.window) {
            let (subject, payload) =
                self.unconfirmed[(self.sent - self.confirmed) as usize].clone();
            self.refusals.note_sent(&subject, self.sent);
            let (size, limit) = (payload.len(), self.client.max_payload());
            if size > limit && self.probe.lost() == 0 {
                tracing::error!(
                    "an event for {subject} has {size} bytes, and the NATS server's max_payload is {limit}; raise that, or split the portfolio"
                );
            }
            self.probe.count_loss(self.client.publish(subject, payload).await.is_err().into());
            self.sent += 1;
            if !self.has_echo {
                self.confirm(self.sent);
            }
        }
        if self.sent > self.confirmed && self.echo_sent.is_none() {
            let echo = [connection, self.sent].map(u64::to_le_bytes).concat();
            // If this fails the connection is lost, which the next check finds.
            let _ = self.client.publish(self.inbox.clone(), echo.into()).await;
            self.echo_sent = Some(Instant::now());
        }
    }

    /// Follows the connection, and keeps the spool. `is_behind` if a message has waited a whole check.
    fn check(&mut self, is_behind: bool) {
        let current = connection_of(&self.client);
        if current != self.connection.map(|(number, _)| number) {
            self.connection = current.map(|number| (number, Instant::now() + REJOINING));
            self.sent = self.confirmed;
            self.echo_sent = None;
        }
        self.passed = std::mem::replace(&mut self.checked, self.confirmed);
        self.refusals.note_passed(self.passed);
        let fault = match self.is_away() {
            true => Some("the NATS server is away; events are kept for it".into()),
            false => self.refusals.fault(),
        };
        self.metrics.report("NATS", fault.map_or(Ok(()), Err));
        let end = self.unconfirmed_end();
        let is_flowing = self.sent > self.confirmed
            && self.echo_sent.is_some_and(|at| at.elapsed() < CHECK_EVERY);
        let Some(spool) = &mut self.spool else { return };
        let first = self.spooled.max(self.confirmed);
        let outcome = if self.confirmed >= self.spooled && !is_behind {
            spool.clear()
        } else if is_behind && !is_flowing && first < end {
            let new = self.unconfirmed.range((first - self.confirmed) as usize..);
            let cleared = if self.confirmed >= self.spooled { spool.clear() } else { Ok(()) };
            cleared.and_then(|()| spool.append(new)).map(|()| self.spooled = end)
        } else {
            return;
        };
        let describe = |error| format!("cannot write {}: {error}", spool.path.display());
        self.metrics.report("the spool for NATS", outcome.map_err(describe));
    }
}

/// How many connections the client has made, if it has one now.
fn connection_of(client: &Client) -> Option<u64> {
    let count = client.statistics().connects.load(Ordering::Relaxed);
    (client.connection_state() == State::Connected).then_some(count)
}
