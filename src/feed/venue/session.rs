//! Keeps one connection to a venue up for good: connects, judges each end, and connects again.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep};

use super::Shared;
use super::absence::{Absence, Hours, IDLE, Verdict};
use super::attempt::Attempt;
use super::connection::Connection;
use super::downstream::{Downstream, SessionCommand};
use super::normalizer::Normalizer;
use super::protocol::{Dialect, Ending};
use super::retry::{Backoff, describe, ending};
use super::silence::Silence;
use super::trace::Trace;
use crate::market::{Cause, Notice, Timestamp};
use crate::metrics::{Counter, FeedState};
use crate::runtime::Message;

/// Once the wait has grown to the first while the market is closed, it becomes the second.
const CLOSED_RETRY: (Duration, Duration) = (Duration::from_secs(40), Duration::from_secs(900));
/// The opening print comes at the open itself.
const BEFORE_OPEN: Duration = Duration::from_secs(60);
/// The wall clock may be set during a long wait.
const LOOK_AT_CLOCK: Duration = Duration::from_secs(10);

pub(super) struct Session {
    pub(super) name: String,
    pub(super) shared: Arc<Shared>,
    pub(super) downstream: Downstream,
    pub(super) dialect: Box<dyn Dialect>,
    pub(super) silence: Silence,
    /// The venue's latest stamp, and when it came.
    pub(super) clock: Option<(Timestamp, Instant)>,
    pub(super) last_tick: Option<Instant>,
    /// The reason for being away that was last logged as no fault.
    pub(super) closed_for: Option<String>,
    pub(super) has_warned_of_channel: bool,
    absence: Absence,
    backoff: Backoff,
}

impl Session {
    pub(super) fn new(
        name: String,
        shared: Arc<Shared>,
        dialect: Box<dyn Dialect>,
        with_quotes: bool,
        (commands, sender): (mpsc::UnboundedReceiver<SessionCommand>, mpsc::Sender<Message>),
    ) -> Self {
        let Shared { protocol, options, .. } = &*shared;
        let normalizer = Normalizer::new(protocol, options.input, options.metrics.clone());
        let session = Self {
            name,
            downstream: Downstream { normalizer, commands, sender },
            dialect,
            silence: Silence::new(options.stale_after, with_quotes, protocol.may_lack_trades),
            absence: Absence::default(),
            clock: None,
            last_tick: None,
            closed_for: None,
            has_warned_of_channel: false,
            backoff: Backoff::default(),
            shared,
        };
        session.set_state(FeedState::Connecting);
        session
    }

    pub(super) fn set_state(&self, state: FeedState) {
        self.shared.options.metrics.set_feed(&self.name, Some(state));
    }

    /// The market's time as this stream shows it, which may be delayed.
    pub(super) fn venue_time(&self) -> Timestamp {
        let wall = Timestamp::now();
        let reckoned = self.clock.map(|(stamp, came)| stamp + came.elapsed().into());
        reckoned.unwrap_or(wall - (self.shared.protocol.delay)(&self.shared.url)).min(wall)
    }

    pub(super) fn hours(&self) -> Hours {
        self.shared.market_hours(self.venue_time()).max(self.shared.session_hours())
    }

    /// Returns once no retry can help, or once it has closed its connection at a stop.
    pub(super) async fn run(mut self, mut stop: watch::Receiver<bool>) {
        let mut attempt = None;
        let fatal = tokio::select! {
            biased;
            _ = stop.wait_for(|&is_stopped| is_stopped) => None,
            reason = self.keep_connected(&mut attempt) => Some(reason),
        };
        if let Some(attempt) = attempt {
            attempt.connection.close(&mut *self.dialect).await;
        }
        let Some(reason) = fatal else { return };
        if self.shared.options.trace.is_some() {
            return self.shared.trace(|| Trace::Failed(reason));
        }
        tracing::error!("{}: {reason}", self.name);
        self.set_state(FeedState::Failed);
        let normalizer = &mut self.downstream.normalizer;
        let options = &self.shared.options;
        // A symbol that has had ticks turns `stale` instead.
        let waiting = normalizer.subscriptions(|own| {
            let is_restored = options.known_until.contains_key(&own.subscription.symbol);
            !own.is_refused && !is_restored && self.last_tick.is_none()
        });
        for subscription in waiting {
            options.metrics.roster.set_refusal(&subscription.symbol, Some(&reason));
        }
        normalizer.report_outage(Cause::FeedDown);
        normalizer.await_replay(false);
        self.downstream.finish().await;
    }

    /// Returns why it gave up. The open connection stays in `slot`, for the caller to close.
    async fn keep_connected(&mut self, slot: &mut Option<Attempt>) -> String {
        let protocol = self.shared.protocol;
        loop {
            self.await_session_hours().await;
            let began = Instant::now();
            let opened = self.downstream.serve_during(Connection::open(self.shared.clone())).await;
            let error = match opened {
                Ok(connection) => slot.insert(Attempt::new(connection, protocol)).run(self).await,
                Err(error) => error,
            };
            let logged_in = slot.as_ref().and_then(|attempt| attempt.logged_in);
            let has_worked = logged_in.is_some_and(|at| {
                let has_ticked = self.last_tick.is_some_and(|tick| tick >= began);
                has_ticked || at.elapsed() >= IDLE || ending(&error) == Ending::Renewed
            });
            let reason = describe(&error, protocol);
            // A plan may be refused only after the login, in answer to the subscription.
            let is_proof =
                has_worked || (logged_in.is_some() && ending(&error) != Ending::LoginRefused);
            let has_logged_in =
                self.shared.has_logged_in.fetch_or(is_proof, Ordering::Relaxed) || is_proof;
            let pause = self.backoff.pause(&error, protocol, has_worked, has_logged_in);
            let Some(pause) = pause.filter(|_| self.shared.options.trace.is_none()) else {
                return reason;
            };
            let pause = self.report_end(ending(&error), reason, has_worked, pause);
            let wait = sleep(pause);
            if let Some(attempt) = slot.take() {
                self.downstream.serve_during(attempt.connection.close(&mut *self.dialect)).await;
            }
            self.downstream.serve_during(wait).await;
        }
    }

    async fn await_session_hours(&mut self) {
        while let Hours::OpensIn(wait) = self.shared.session_hours() {
            self.absence.judge(self.shared.protocol, Ending::OutsideHours, None, self.hours());
            self.report_closed("it is outside --fix-hours".into());
            self.downstream.serve_during(sleep(wait.min(LOOK_AT_CLOCK))).await;
        }
    }

    /// Tells the monitors and the log what the end means. Returns how long to wait after all.
    fn report_end(
        &mut self,
        ending: Ending,
        reason: String,
        has_worked: bool,
        pause: Duration,
    ) -> Duration {
        let (protocol, hours) = (self.shared.protocol, self.hours());
        self.shared.options.metrics.add(Counter::Reconnects, 1);
        let was_idle = self.last_tick.is_none_or(|tick| tick.elapsed() >= IDLE);
        let was_idle = has_worked.then_some(was_idle || ending == Ending::Renewed);
        let verdict = self.absence.judge(protocol, ending, was_idle, hours);
        let normalizer = &mut self.downstream.normalizer;
        normalizer.interrupt();
        if protocol.replays {
            normalizer.await_replay(true);
        } else if verdict != Verdict::Outage {
            normalizer.note_absence();
        }
        let (state, pause) = match verdict {
            _ if ending == Ending::Renewed => {
                if !protocol.replays {
                    normalizer.suspect_stall();
                }
                return pause;
            }
            Verdict::Closed(left) if ending != Ending::LoginRefused => {
                self.report_closed(reason);
                return self.pause_while_closed(pause, left, hours);
            }
            Verdict::Closed(left) => {
                (FeedState::Closed, self.pause_while_closed(pause, left, hours))
            }
            Verdict::Replayable(left) => (FeedState::Connecting, pause.min(left)),
            Verdict::Outage => {
                normalizer.report_outage(match ending {
                    Ending::Silent => Cause::FeedSilent,
                    Ending::ChannelSilent => Cause::ChannelSilent,
                    _ => Cause::FeedDown,
                });
                self.closed_for = None;
                (FeedState::Down, pause)
            }
        };
        tracing::warn!("{}: {reason}; connecting again in {pause:.1?}", self.name);
        self.set_state(state);
        pause
    }

    /// The wait ends before the market opens.
    fn pause_while_closed(&mut self, pause: Duration, left: Duration, hours: Hours) -> Duration {
        let Hours::OpensIn(_) = hours else { return pause.min(left) };
        let pause = if pause >= CLOSED_RETRY.0 { CLOSED_RETRY.1 } else { pause };
        let until_early = left.saturating_sub(BEFORE_OPEN);
        if pause >= until_early && !until_early.is_zero() {
            self.backoff.reset();
            return until_early;
        }
        pause.min(left)
    }

    fn report_closed(&mut self, reason: String) {
        self.set_state(FeedState::Closed);
        if self.closed_for.as_ref() != Some(&reason) {
            tracing::info!("{}: {reason}; this is taken for a close, and no outage", self.name);
            self.closed_for = Some(reason);
            // Ticks from before the close may yet be replayed.
            if !self.shared.protocol.replays {
                self.note_closed_market();
            }
        }
    }

    /// Ends the `stale` of an earlier outage or of a restart, which no tick will end tonight.
    pub(super) fn note_closed_market(&mut self) {
        if self.hours() != Hours::Open {
            let notice = Notice::MarketClosed(self.venue_time());
            self.downstream.normalizer.notify_all(notice);
        }
    }
}
