//! One connection to a venue, kept up for good: subscribing, keep-alives, timers and reconnects.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use tokio::sync::mpsc;
use tokio::time::{Instant, interval, sleep, timeout};

use super::Shared;
use super::connection::Connection;
use super::downstream::{Downstream, SessionCommand};
use super::normalizer::Normalizer;
use super::protocol::{Dialect, Update};
use super::silence::{Finding, Silence};
use super::socket::{Socket, refusal};
use crate::market::{Cause, Notice};
use crate::metrics::{Counter, FeedState};
use crate::runtime::Message;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// A timer that is this late shows that the process was paused.
const MIN_PAUSE: Duration = Duration::from_millis(500);
/// After a connection that worked, the next is tried almost at once.
const QUICK_RETRY: Duration = Duration::from_millis(60);

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Fatal(String);

/// The data has stopped on a connection that is otherwise alive.
#[derive(Debug, thiserror::Error)]
#[error("{1}")]
struct Stalled(Option<Cause>, String);

pub(super) struct Session {
    name: String,
    shared: Arc<Shared>,
    downstream: Downstream,
    silence: Silence,
    has_flowed: bool,
}

/// An update that is no market data, kept until its frame has been read.
enum ControlAction {
    Welcome,
    Reply(String),
    KeepAliveEvery(Duration),
    Refused(Option<String>, String),
    End(anyhow::Error),
}

fn sort(update: Update, normalizer: &mut Normalizer, actions: &mut Vec<ControlAction>) {
    // A venue's words go to the log, so they are kept short and on one line.
    let tame = |text: &str| {
        text.chars().take(300).map(|c| if c.is_control() { ' ' } else { c }).collect::<String>()
    };
    actions.push(match update {
        Update::Welcome => ControlAction::Welcome,
        Update::Reply(text) => ControlAction::Reply(text),
        Update::KeepAliveEvery(period) => ControlAction::KeepAliveEvery(period),
        Update::Refused { symbol, reason } => {
            ControlAction::Refused(symbol.map(String::from), tame(reason))
        }
        Update::Reconnect(reason) => ControlAction::End(anyhow!(tame(&reason))),
        Update::Fatal(reason) => ControlAction::End(Fatal(tame(&reason)).into()),
        data => return normalizer.take(&data),
    });
}

impl Session {
    pub(super) fn new(
        name: String,
        shared: Arc<Shared>,
        with_quotes: bool,
        commands: mpsc::UnboundedReceiver<SessionCommand>,
        sender: mpsc::Sender<Message>,
    ) -> Self {
        let normalizer = Normalizer::new(
            shared.protocol.venue,
            shared.options.input,
            with_quotes,
            shared.options.metrics.clone(),
        );
        let silence = Silence::new(shared.options.stale_after, with_quotes);
        let session = Self {
            name,
            shared,
            downstream: Downstream { normalizer, commands, sender },
            silence,
            has_flowed: false,
        };
        session.set_state(FeedState::Connecting);
        session
    }

    fn set_state(&self, state: FeedState) {
        self.shared.options.metrics.set_feed(&self.name, Some(state));
    }

    /// Returns only once no retry can help.
    pub(super) async fn run(mut self) {
        let shared = self.shared.clone();
        let mut failures = 0;
        let fatal = loop {
            let Err(error) = self.attempt().await;
            let refusal = refusal(&error);
            if error.is::<Fatal>() || matches!(refusal, Some((401 | 451, _))) {
                break error;
            }
            failures = if std::mem::take(&mut self.has_flowed) { 0 } else { failures + 1 };
            let usual = match failures {
                0 => QUICK_RETRY,
                _ if error.is::<Stalled>() => QUICK_RETRY,
                _ => {
                    (shared.protocol.first_retry * (1 << (failures - 1).min(8))).min(LONGEST_RETRY)
                }
            };
            let pause = match refusal {
                Some((403 | 418 | 429, asked)) => asked.unwrap_or(LONGEST_RETRY),
                _ => usual.mul_f64(1.0 + 0.5 * fastrand::f64()),
            };
            shared.options.metrics.add(Counter::Reconnects, 1);
            self.downstream.normalizer.interrupt();
            if let Some(cause) =
                error.downcast_ref::<Stalled>().map_or(Some(Cause::FeedDown), |stalled| stalled.0)
            {
                tracing::warn!("{}: {error:#}; connecting again in {pause:.1?}", self.name);
                self.set_state(FeedState::Down);
                self.downstream.normalizer.notify_all(Notice::Outage(cause));
            }
            self.downstream.serve_during(sleep(pause)).await;
        };
        tracing::error!("{}: {fatal:#}", self.name);
        self.set_state(FeedState::Failed);
        let Downstream { mut normalizer, sender, .. } = self.downstream;
        normalizer.close();
        normalizer.notify_all(Notice::Outage(Cause::FeedDown));
        while let Some(message) = normalizer.next_message() {
            // If the sequencer has gone, there is nobody left to tell.
            let _ = sender.send(message).await;
        }
    }

    async fn attempt(&mut self) -> anyhow::Result<Infallible> {
        let shared = self.shared.clone();
        let connect = async {
            shared.attempts.wait().await;
            shared.spacing.wait().await;
            timeout(CONNECT_TIMEOUT, Socket::connect(&shared.url)).await.context("no answer")?
        };
        let host = shared.url.host_str().unwrap_or_default();
        let socket = self
            .downstream
            .serve_during(connect)
            .await
            .with_context(|| format!("cannot connect to {host}"))?;
        let dialect = (shared.protocol.dialect)(&shared.options.identity)?;
        let mut connection = Connection {
            socket,
            dialect,
            keep_alive: shared.protocol.keep_alive,
            is_subscribed: false,
            goes_one_by_one: false,
        };
        let mut actions = Vec::new();
        connection
            .dialect
            .open(&mut |update| sort(update, &mut self.downstream.normalizer, &mut actions));
        let mut opened = Instant::now();
        let mut checks = interval(self.silence.resolution());
        let mut heard = opened;
        let mut pinged = opened;
        self.silence.restart(opened);
        loop {
            for action in actions.drain(..) {
                self.perform(action, &mut connection).await?;
            }
            tokio::select! {
                biased;
                (names, cancels) = self.downstream.serve() => if connection.is_subscribed {
                    connection.request(&names, self.downstream.normalizer.with_quotes, cancels).await?;
                },
                now = checks.tick() => {
                    // A pause of this process says nothing of the venue, whose frames may be waiting.
                    let pause = now.elapsed();
                    if pause > MIN_PAUSE {
                        heard += pause;
                        opened += pause;
                        self.silence.discount_stall(pause);
                        checks.reset();
                        continue;
                    }
                    let now = Instant::now();
                    if now - heard > connection.keep_alive * 5 / 2 || (!connection.is_subscribed && now - opened > CONNECT_TIMEOUT) {
                        bail!("the venue has stopped answering");
                    } else if connection.is_subscribed {
                        self.check_silence(now)?;
                        if now - pinged >= connection.keep_alive {
                            let ping = connection.dialect.keep_alive();
                            connection.send(ping).await?;
                            pinged = now;
                        }
                    }
                }
                frame = connection.socket.receive() => {
                    heard = Instant::now();
                    self.read(&frame.context("lost the connection")?, &mut *connection.dialect, &mut actions, heard);
                }
            }
        }
    }

    fn read(
        &mut self,
        frame: &[u8],
        dialect: &mut dyn Dialect,
        actions: &mut Vec<ControlAction>,
        now: Instant,
    ) {
        let normalizer = &mut self.downstream.normalizer;
        if frame.is_empty() {
            return;
        }
        if let Err(problem) = dialect.decode(frame, &mut |update| sort(update, normalizer, actions))
        {
            normalizer.report_unreadable(format!("a frame cannot be read: {problem}"));
        }
        let flow = normalizer.end_frame(now.elapsed());
        self.has_flowed |= self.silence.note(flow, now);
    }

    fn check_silence(&mut self, now: Instant) -> Result<(), Stalled> {
        let normalizer = &self.downstream.normalizer;
        self.set_state(if normalizer.is_warming_up() {
            FeedState::WarmingUp
        } else {
            FeedState::Up
        });
        if normalizer.names().next().is_none() {
            self.silence.restart(now);
        }
        let followed = if normalizer.with_quotes { "quotes" } else { "trades" };
        match self.silence.check(now) {
            None => Ok(()),
            Some(Finding::NoTrades(span)) => {
                tracing::warn!(
                    "{}: quotes flow, but the trade channel has sent nothing for {span:.0?}",
                    self.name
                );
                Ok(())
            }
            // A market that closes gets a fresh connection, in case, and no alarm.
            Some(_) if self.shared.protocol.closes && self.shared.options.stale_after.is_none() => {
                self.downstream.normalizer.suspect_stall();
                Err(Stalled(None, String::new()))
            }
            Some(Finding::Silent(span)) => {
                Err(Stalled(Some(Cause::FeedSilent), format!("no {followed} for {span:.0?}")))
            }
            Some(Finding::OtherChannelOnly(span)) => Err(Stalled(
                Some(Cause::ChannelSilent),
                format!("the socket is busy, but has brought no {followed} for {span:.0?}"),
            )),
        }
    }

    async fn perform(
        &mut self,
        action: ControlAction,
        connection: &mut Connection,
    ) -> anyhow::Result<()> {
        let normalizer = &mut self.downstream.normalizer;
        match action {
            ControlAction::End(error) => return Err(error),
            ControlAction::Reply(text) => return connection.send(Some(text)).await,
            ControlAction::KeepAliveEvery(period) => {
                connection.keep_alive = connection.keep_alive.min(period);
                return Ok(());
            }
            ControlAction::Welcome if connection.is_subscribed => return Ok(()),
            ControlAction::Welcome => {
                connection.is_subscribed = true;
                normalizer.notify_all(Notice::Restored);
            }
            ControlAction::Refused(symbol, reason) => {
                let words = || reason.split(|c: char| !c.is_alphanumeric() && !"-_/".contains(c));
                let is_meant = |name: &&str| {
                    symbol.as_deref() == Some(name) || words().any(|word| word == *name)
                };
                let refused: Vec<String> =
                    normalizer.names().filter(is_meant).map(String::from).collect();
                for name in &refused {
                    tracing::error!("{}: {name} was refused: {reason}", self.name);
                    normalizer.remove(name, Cause::SymbolRefused);
                }
                if refused.is_empty() {
                    tracing::warn!("{}: the venue says: {reason}", self.name);
                } else if normalizer.names().next().is_none() {
                    bail!(Fatal("every symbol was refused".into()));
                }
                let is_settled =
                    refused.is_empty() && (connection.goes_one_by_one || self.has_flowed);
                if !self.shared.protocol.refuses_whole_requests || is_settled {
                    return Ok(());
                }
                connection.goes_one_by_one |= refused.is_empty();
            }
        }
        let names: Vec<String> = normalizer.names().map(String::from).collect();
        connection.request(&names, normalizer.with_quotes, false).await
    }
}
