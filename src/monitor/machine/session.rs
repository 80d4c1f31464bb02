//! Whether a symbol is trading, and if not, why not.

use super::Machine;
use crate::market::{
    Cause, Notice, Payload, Period, Rejection, Sample, SampleKind, Span, State, Status, Timestamp,
    Trigger, log_return,
};
use crate::monitor::Host;
use crate::monitor::forecast::Break;
use crate::settings::Schedule;
use crate::state::persist_as;

/// The hours of a market that has no schedule, and of one that has not been looked up yet.
pub(super) const ALWAYS: Period = Period::ALWAYS;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum SessionState {
    Unstarted,
    Live,
    Broken(Break),
}

impl Machine {
    pub(crate) fn notice(&mut self, notice: Notice, host: &mut dyn Host) {
        match notice {
            Notice::Outage(cause) => {
                self.interrupt(host);
                // The last run may have ended within a warm-up, and this one may have none.
                self.history_after.take_if(|_| cause == Cause::Restarted);
                let is_known =
                    self.outage.replace(cause) == Some(cause) && self.state == Some(State::Stale);
                if cause == Cause::Unsubscribed {
                    self.report(State::Closed, cause, host);
                } else if !is_known && !self.is_closed_on_schedule() {
                    self.report(State::Stale, cause, host);
                }
            }
            Notice::Restored => {
                self.outage = None;
                if self.session == SessionState::Broken(Break::Closure)
                    && self.state == Some(State::Stale)
                {
                    self.report(State::Closed, Cause::Silence, host);
                }
            }
            Notice::Gap(cause) => {
                self.interrupt(host);
                // Otherwise a roll over a weekend would be learned as the weekend's move.
                if cause == Cause::Rolled && self.session != SessionState::Unstarted {
                    self.break_off(Break::Outage, host);
                }
                self.report(State::Gap, cause, host);
            }
            // After a close, the return is the night's whether or not the feed was there.
            Notice::Reconnected(time) => {
                if self.session == SessionState::Live && time < self.session_due() {
                    self.notice(Notice::Gap(Cause::Reconnected), host);
                }
            }
            Notice::MarketClosed(_) if self.state != Some(State::Stale) => {}
            Notice::MarketClosed(time) if self.has_given_hours() => self.advance(time, host),
            Notice::MarketClosed(_) => {
                self.outage = None;
                self.report(State::Closed, Cause::Silence, host);
            }
            Notice::HistoryBegins => {
                self.interrupt(host);
                self.history_after = Some(self.last_tick);
                self.stamper.muted = true;
            }
            // Events begin with the next tick, and the time until then is treated as an outage.
            Notice::HistoryEnds(present) => {
                self.interrupt(host);
                self.history_after = None;
                self.state = None;
                self.start(present, host);
            }
            Notice::Started(present) => self.start(present, host),
            Notice::InputEnds => self.finish(host),
            Notice::TicksLost => {
                let stamper = &mut self.stamper;
                self.jumps.abandon(|flag| stamper.emit(Payload::Jump(flag), host));
            }
            Notice::Reset => {
                self.close(Cause::Reset, host);
                let stamper = self.stamper.after_reset();
                *self = Self { stamper, ..Self::new(self.symbol().clone(), &self.settings) };
            }
            Notice::SkipNumbers(count) => {
                self.stamper.seq = self.stamper.seq.saturating_add(count).min(1 << 62);
                self.jumps.skip_ids(count);
                self.bursts.skip_ids(count);
                host.sample(Sample {
                    time: self.stamper.now,
                    kind: SampleKind::SkipNumbers(count),
                });
            }
        }
    }

    /// Gives the last verdicts and the last status, and takes back a refit that is under way.
    pub(crate) fn close(&mut self, cause: Cause, host: &mut dyn Host) {
        self.interrupt(host);
        self.alerts.configure(std::iter::empty());
        self.clear_dropped_alerts(host);
        self.report(State::Closed, cause, host);
        self.forecaster.wait_for_refit(host);
    }

    pub(crate) fn is_reading_history(&self) -> bool {
        self.history_after.is_some()
    }

    pub(super) fn has_given_hours(&self) -> bool {
        self.schedule.as_ref().and_then(Schedule::hours).is_some()
    }

    fn is_closed_on_schedule(&self) -> bool {
        self.state == Some(State::Closed) && self.stamper.now < self.hours.start
    }

    /// Looks up the session that holds `time` or follows it.
    pub(super) fn look_up_hours(&mut self, time: Timestamp) {
        self.hours = self.schedule.as_ref().map_or(ALWAYS, |schedule| schedule.session(time));
    }

    pub(super) fn check_hours(&mut self, time: Timestamp) -> Result<(), Rejection> {
        if self.schedule.is_some() && (time >= self.hours.end || self.hours == ALWAYS) {
            self.auction.awaited_since = Some(self.hours.end).filter(|&close| close <= time);
            self.look_up_hours(time);
        }
        // A tick that is just late belongs to the session that is under way.
        let is_open = time >= self.hours.start
            || (self.session == SessionState::Live && self.stamper.now >= self.hours.start);
        if is_open { Ok(()) } else { Err(Rejection::OutsideHours) }
    }

    pub(super) fn go_live(&mut self, silence: Period, price: f64, host: &mut dyn Host) {
        self.stamper.begin(silence.end);
        self.stamper.muted = self.is_reading_history();
        let mut status =
            Status { state: State::Live, cause: Cause::FirstTick, log_return: None, score: None };
        if let SessionState::Broken(cause) = self.session {
            let across = log_return(self.builder.price(), price);
            status.log_return = Some(across);
            status.score = self.forecaster.resume(cause, silence, across);
            status.cause = if cause == Break::Closure { Cause::NewSession } else { Cause::Resumed };
        }
        // A gap may be a roll, whose step is no return.
        let across = status.log_return.filter(|_| self.state != Some(State::Gap));
        let is_closure = self.session == SessionState::Broken(Break::Closure);
        let kind = SampleKind::Resumed { log_return: across.unwrap_or(0.0), is_closure };
        host.sample(Sample { time: silence.end, kind });
        if self.session != SessionState::Broken(Break::Outage) {
            self.advise_after_break(silence);
        }
        self.session = SessionState::Live;
        self.state = Some(State::Live);
        self.outage = None;
        self.coarse_candle = None;
        self.break_off_burst(host);
        self.builder.restart(price);
        self.jumps.forget_move();
        self.stamper.emit(Payload::Status(status), host);
    }

    /// Learns from the silence that ends at `time`, unless the feed or the schedule explains it.
    pub(super) fn note_silence(&mut self, time: Timestamp) {
        let is_unexplained = self.outage.is_none()
            && self.last_tick >= self.hours.start
            && match self.session {
                SessionState::Unstarted => false,
                SessionState::Live => true,
                SessionState::Broken(_) => {
                    matches!(self.state, Some(State::Closed | State::Halted))
                        || self.coarse_candle.is_some_and(|_| self.is_reading_history())
                }
            };
        if let Some(gap) = self.gap_in_force().filter(|_| is_unexplained) {
            self.silences.note(time.since(self.last_tick).max(Span::ZERO), time, gap);
        }
    }

    /// A longer silence ends the session. None for daily bars.
    pub(super) fn gap_in_force(&self) -> Option<Span> {
        let learns = self.settings.learns_session_gap;
        self.session_gap.map(|gap| if learns { self.silences.session_gap(gap) } else { gap })
    }

    /// When silence will next change the state.
    pub(super) fn session_due(&self) -> Timestamp {
        let Some(mut gap) = self.gap_in_force() else { return Timestamp::MAX };
        let silent_from = match self.session {
            SessionState::Live => {
                let halt = self.silences.halt_after().filter(|_| self.has_given_hours());
                gap = halt.map_or(gap, |halt| gap.min(halt + self.bursts.resolution()));
                self.last_tick
            }
            _ if self.state.is_none() || self.outage == Some(Cause::Unsubscribed) => {
                return Timestamp::MAX;
            }
            _ if self.state == Some(State::Closed) && self.has_given_hours() => {
                self.hours.start.max(self.last_tick)
            }
            _ => Timestamp::MAX,
        };
        self.hours.end.min(silent_from + gap + Span::NANOSECOND)
    }

    pub(super) fn on_timeout(&mut self, due: Timestamp, host: &mut dyn Host) {
        if due >= self.hours.end {
            self.stamper.reach(due);
            self.break_off(Break::Closure, host);
            self.auction.awaited_since = Some(due);
            self.look_up_hours(due);
            if self.state != Some(State::Closed) {
                self.report_close(Cause::ScheduledClose, host);
            }
            return;
        }
        self.stamper.reach(due - Span::NANOSECOND);
        let is_given = self.has_given_hours();
        // Learned hours can be wrong, so there the silence still counts as a closure.
        let silence = Period { start: self.last_tick, end: due };
        let should_trade = is_given || self.forecaster.usually_trades(silence);
        self.break_off(if is_given { Break::Outage } else { Break::Closure }, host);
        match self.outage {
            Some(cause) => self.report(State::Stale, cause, host),
            None if Some(silence.length()) <= self.gap_in_force() => {
                self.report(State::Halted, Cause::SuddenSilence, host)
            }
            None if should_trade => self.report(State::Halted, Cause::SilenceWithinHours, host),
            None => self.report_close(Cause::Silence, host),
        }
    }

    /// For a break that is too short to time out.
    pub(super) fn end_session(&mut self, host: &mut dyn Host) {
        self.break_off(Break::Closure, host);
        self.report_close(Cause::Silence, host);
    }

    fn report_close(&mut self, cause: Cause, host: &mut dyn Host) {
        self.report(State::Closed, cause, host);
        self.publish_outlook(Trigger::Close, self.stamper.now, host);
    }

    /// A status is published even before the first live tick, once history has been read.
    fn report(&mut self, state: State, cause: Cause, host: &mut dyn Host) {
        let was_muted = std::mem::replace(&mut self.stamper.muted, self.history_after.is_some());
        self.state = self.stamper.epoch.map(|_| state);
        self.stamper
            .emit(Payload::Status(Status { state, cause, log_return: None, score: None }), host);
        self.stamper.muted = was_muted;
    }

    /// Stops building bars. One that already has ticks still closes on time.
    fn break_off(&mut self, cause: Break, host: &mut dyn Host) {
        self.break_off_burst(host);
        if self.session == SessionState::Live || cause == Break::Outage {
            self.session = SessionState::Broken(cause);
        }
        self.fast_path_until = Timestamp::MIN;
        self.forecaster.drop_deferred();
        self.bar = self.bar.filter(|_| !self.builder.is_empty());
    }

    pub(super) fn interrupt(&mut self, host: &mut dyn Host) {
        if self.session == SessionState::Live {
            self.stamper.reach(self.last_tick);
            self.resolve_jumps(host);
            self.break_off(Break::Outage, host);
        }
    }
}

persist_as!(
    SessionState as (bool, Option<u8>),
    |session| match *session {
        SessionState::Unstarted => (false, None),
        SessionState::Live => (true, None),
        SessionState::Broken(cause) => (false, Some(cause.save())),
    },
    |state| match state {
        (_, Some(cause)) => Break::restore(cause).map(SessionState::Broken),
        (true, None) => Ok(SessionState::Live),
        (false, None) => Ok(SessionState::Unstarted),
    }
);
