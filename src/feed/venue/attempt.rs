//! A session's time on one connection: its frames, timers and keep-alives.

use std::convert::Infallible;
use std::future::pending;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{anyhow, bail};
use tokio::time::{Instant, interval, sleep_until};

use super::absence::Hours;
use super::connection::{CONNECT_TIMEOUT, Connection};
use super::downstream::Change;
use super::handover::Handover;
use super::normalizer::Normalizer;
use super::protocol::{Ending, Outgoing, Protocol, Update};
use super::retry::Failure;
use super::session::Session;
use super::silence::Finding;
use super::subscriber::Subscriber;
use super::trace::Trace;
use crate::market::Notice;
use crate::metrics::FeedState;

/// A timer that is this late shows that the process was paused.
const MIN_PAUSE: Duration = Duration::from_millis(500);
const HANDOVER_RETRY: Duration = Duration::from_secs(5);
/// A market that is trading shows it this soon after a login.
const FIRST_TICK: Duration = Duration::from_secs(20);

/// An update that is no market data, kept until its frame has been read.
enum Action {
    Welcome,
    Reply(String),
    KeepAliveEvery(Duration),
    Refused(Option<String>, String),
    Warning(String),
    CaughtUp,
    Closing,
    End(Ending, String),
}

fn sort(update: Update, normalizer: &mut Normalizer, actions: &mut Vec<Action>) {
    actions.push(match update {
        Update::Welcome => Action::Welcome,
        Update::Reply(text) => Action::Reply(text),
        Update::KeepAliveEvery(period) => Action::KeepAliveEvery(period),
        Update::Refused { symbol, reason } => {
            Action::Refused(symbol.map(String::from), reason.into())
        }
        Update::Warning(text) => Action::Warning(text),
        Update::CaughtUp => Action::CaughtUp,
        Update::Closing => Action::Closing,
        Update::End(ending, reason) => Action::End(ending, reason),
        data => return normalizer.take(&data),
    });
}

pub(super) struct Attempt {
    pub(super) connection: Connection,
    pub(super) logged_in: Option<Instant>,
    opened: Instant,
    heard: Instant,
    pinged: Instant,
    keep_alive: Duration,
    actions: Vec<Action>,
    subscriber: Subscriber,
    renew_at: Option<Instant>,
    handover: Option<Handover>,
    has_judged_market: bool,
}

impl Attempt {
    pub(super) fn new(connection: Connection, protocol: &Protocol) -> Self {
        let now = Instant::now();
        Self {
            connection,
            logged_in: None,
            opened: now,
            heard: now,
            pinged: now,
            keep_alive: protocol.keep_alive,
            actions: Vec::new(),
            subscriber: Subscriber::default(),
            renew_at: None,
            handover: None,
            has_judged_market: false,
        }
    }

    /// Returns why the connection has ended.
    pub(super) async fn run(&mut self, session: &mut Session) -> anyhow::Error {
        let Session { dialect, downstream, .. } = session;
        dialect.open(&mut |update| sort(update, &mut downstream.normalizer, &mut self.actions));
        session.silence.restart(self.opened);
        loop {
            let Err(error) = self.serve(session).await;
            let successor = match &mut self.handover {
                Some(handover) => handover.take_over().await,
                None => None,
            };
            let advice = session.shared.protocol.login_advice;
            match successor {
                Some(connection) => self.switch_to(connection, session),
                None if self.logged_in.is_none()
                    && !advice.is_empty()
                    && !error.is::<Failure>() =>
                {
                    return anyhow!("the login got no answer ({error:#}); {advice}");
                }
                None => return error,
            }
        }
    }

    async fn serve(&mut self, session: &mut Session) -> anyhow::Result<Infallible> {
        let mut checks = interval(session.silence.resolution());
        loop {
            for action in std::mem::take(&mut self.actions) {
                self.perform(action, session)?;
            }
            self.connection.flush().await?;
            let next_send = self.connection.next_send();
            let is_reading = !self.is_holding_back(session);
            tokio::select! {
                biased;
                change = session.downstream.serve() => if self.logged_in.is_some() {
                    let requests = match change {
                        Change::Added(added) => self.subscriber.subscribe(&added, session),
                        Change::Removed(removed) => self.subscriber.cancel(&removed, session),
                    };
                    self.send(requests, session);
                },
                due = checks.tick() => {
                    // A pause of this process says nothing of the venue, whose frames may be waiting.
                    let pause = due.elapsed();
                    if pause > MIN_PAUSE {
                        self.heard += pause;
                        self.opened += pause;
                        session.silence.discount_stall(pause);
                        checks.reset();
                    } else {
                        self.check(session, is_reading)?;
                    }
                }
                () = async { sleep_until(next_send.unwrap_or(self.opened)).await }, if next_send.is_some() => {}
                ready = async { match &mut self.handover {
                    Some(handover) => handover.ready().await,
                    None => pending().await,
                } } => match ready {
                    Ok(connection) => self.switch_to(connection, session),
                    Err(error) => {
                        tracing::warn!("{}: cannot replace the connection yet: {error:#}", session.name);
                        (self.handover, self.renew_at) = (None, Some(Instant::now() + HANDOVER_RETRY));
                    }
                },
                frame = self.connection.receive(), if is_reading => {
                    self.heard = Instant::now();
                    self.read(&frame?, session);
                }
            }
        }
    }

    /// A replay comes faster than any market, and its venue can wait.
    fn is_holding_back(&self, session: &Session) -> bool {
        session.shared.protocol.replays && session.downstream.normalizer.is_backlogged()
    }

    fn send(&mut self, messages: impl IntoIterator<Item = String>, session: &Session) {
        for text in messages {
            session.shared.trace_frame(true, text.as_bytes(), &*session.dialect);
            self.connection.queue(Outgoing::Text(text));
        }
    }

    fn read(&mut self, frame: &[u8], session: &mut Session) {
        if frame.is_empty() {
            return;
        }
        let normalizer = &mut session.downstream.normalizer;
        let take = &mut |update: Update| sort(update, normalizer, &mut self.actions);
        if let Err(problem) = session.dialect.decode(frame, take) {
            let problem = session.shared.loggable(&problem.to_string(), &session.dialect.secrets());
            normalizer.report_unreadable(format!("a frame cannot be read: {problem}"));
        }
        let (flow, now) = (normalizer.end_frame(self.heard.elapsed()), self.heard);
        session.shared.trace_frame(false, frame, &*session.dialect);
        session.silence.note(flow, now);
        if flow.trades || flow.quotes {
            session.last_tick = Some(now);
        }
        let reckoned = session.clock.map(|(stamp, came)| stamp + (now - came).into());
        if flow.time > reckoned {
            session.clock = flow.time.map(|stamp| (stamp, now));
        }
    }

    fn check(&mut self, session: &mut Session, is_reading: bool) -> anyhow::Result<()> {
        let now = Instant::now();
        if !is_reading {
            self.heard = now;
        }
        let is_overdue = self.logged_in.is_none() && now - self.opened > CONNECT_TIMEOUT;
        if is_overdue || now - self.heard > self.keep_alive * 5 / 2 {
            bail!("the venue has stopped answering");
        }
        let Some(logged_in) = self.logged_in else { return Ok(()) };
        if let Hours::OpensIn(_) = session.shared.session_hours() {
            bail!(Failure(Ending::OutsideHours, "it is outside --fix-hours".into()));
        }
        let is_warming_up = session.downstream.normalizer.is_warming_up();
        session.set_state(if is_warming_up { FeedState::WarmingUp } else { FeedState::Up });
        if session.last_tick.is_some() {
            session.shared.has_ticked.store(true, Ordering::Relaxed);
        }
        if session.shared.protocol.closes
            && now - logged_in >= FIRST_TICK
            && !std::mem::replace(&mut self.has_judged_market, true)
            && session.last_tick.is_none_or(|tick| tick < logged_in)
        {
            session.note_closed_market();
        }
        check_silence(session, now)?;
        let repeats = self.subscriber.repeat(now, session);
        self.send(repeats, session);
        if now - self.pinged >= self.keep_alive {
            self.pinged = now;
            match session.dialect.keep_alive() {
                Some(Outgoing::Text(text)) => self.send([text], session),
                Some(ping) => self.connection.queue(ping),
                None => {}
            }
        }
        if self.renew_at.take_if(|at| *at <= now).is_some() {
            self.renew(session)?;
        }
        Ok(())
    }

    fn renew(&mut self, session: &mut Session) -> anyhow::Result<()> {
        if session.shared.protocol.replays {
            bail!(Failure(Ending::Renewed, "the connection has served its time".into()));
        }
        if self.handover.is_none() {
            let accepted = session.downstream.normalizer.subscriptions(|own| !own.is_refused);
            let requests = Subscriber::default().subscribe(&accepted, session);
            self.handover = Some(Handover::begin(session.shared.clone(), accepted, requests));
        }
        Ok(())
    }

    /// What the new connection has read ahead overlaps the old one's ticks, and ids remove that.
    fn switch_to(&mut self, connection: Connection, session: &mut Session) {
        let asked = self.handover.take().map(|mut own| std::mem::take(&mut own.subscriptions));
        let mut asked = asked.unwrap_or_default();
        let old = std::mem::replace(self, Self::new(connection, session.shared.protocol));
        old.connection.close_in_background();
        (self.logged_in, self.has_judged_market) = (old.logged_in, old.has_judged_market);
        self.renew_at = session.dialect.lifetime().map(|lifetime| self.opened + lifetime);
        session.downstream.normalizer.interrupt();
        let all = session.downstream.normalizer.subscriptions(|_| true);
        let missing: Vec<_> = all.iter().filter(|own| !asked.contains(own)).cloned().collect();
        asked.retain(|own| !all.contains(own));
        let mut requests = self.subscriber.cancel(&asked, session);
        requests.extend(self.subscriber.subscribe(&missing, session));
        self.send(requests, session);
        tracing::info!("{}: replaced the connection before the venue closes it", session.name);
    }

    fn perform(&mut self, action: Action, session: &mut Session) -> anyhow::Result<()> {
        let loggable = |text: &str| session.shared.loggable(text, &session.dialect.secrets());
        match action {
            Action::End(ending, reason) => bail!(Failure(ending, loggable(&reason))),
            Action::Reply(text) => self.send([text], session),
            Action::KeepAliveEvery(period) => self.keep_alive = self.keep_alive.min(period),
            Action::Warning(text) => session.shared.warn(&session.name, loggable(&text)),
            Action::Refused(symbol, reason) => {
                let reason = loggable(&reason);
                self.subscriber.take_refusal(symbol.as_deref(), &reason, session)?;
            }
            Action::CaughtUp => session.downstream.normalizer.await_replay(false),
            Action::Closing => self.renew(session)?,
            Action::Welcome if self.logged_in.is_some() => {}
            Action::Welcome => self.welcome(session),
        }
        Ok(())
    }

    fn welcome(&mut self, session: &mut Session) {
        let now = Instant::now();
        self.logged_in = Some(now);
        session.shared.trace(|| Trace::LoggedIn);
        if session.closed_for.take().is_some() {
            tracing::info!("{}: connected again", session.name);
        }
        session.downstream.normalizer.notify_all(Notice::Restored);
        let requests = self.subscriber.subscribe_anew(session);
        self.send(requests, session);
        self.renew_at = session.dialect.lifetime().map(|lifetime| now + lifetime);
    }
}

fn check_silence(session: &mut Session, now: Instant) -> Result<(), Failure> {
    let protocol = session.shared.protocol;
    let is_given = session.shared.options.stale_after.is_some();
    let has_symbols = session.downstream.normalizer.listed().any(|own| !own.is_refused);
    // Heartbeats vouch for a silence on a venue that replays.
    let is_expected = (protocol.replays && !is_given)
        || (protocol.closes && matches!(session.hours(), Hours::OpensIn(_)));
    // A check judges the silence itself.
    if !has_symbols || is_expected || session.shared.options.trace.is_some() {
        session.silence.restart(now);
    }
    let followed = session.silence.channel();
    let may_be_closed = protocol.closes && !is_given;
    let warning = match session.silence.check(now) {
        None => return Ok(()),
        Some(Finding::NoTrades(span)) => {
            format!("quotes flow, but the trade channel has sent nothing for {span:.0?}")
        }
        Some(Finding::OtherChannelOnly(span)) if may_be_closed => {
            session.silence.restart(now);
            if std::mem::replace(&mut session.has_warned_of_channel, true) {
                return Ok(());
            }
            format!("ticks flow, but no {followed} for {span:.0?}; --price chooses which to follow")
        }
        // A market that closes gets a fresh connection, in case, and no alarm.
        Some(Finding::Silent(_)) if may_be_closed => {
            return Err(Failure(Ending::Renewed, String::new()));
        }
        Some(Finding::Silent(span)) => {
            return Err(Failure(Ending::Silent, format!("no {followed} for {span:.0?}")));
        }
        Some(Finding::OtherChannelOnly(span)) => {
            let reason =
                format!("the socket is busy, but has brought no {followed} for {span:.0?}");
            return Err(Failure(Ending::ChannelSilent, reason));
        }
    };
    session.shared.warn(&session.name, warning);
    Ok(())
}
