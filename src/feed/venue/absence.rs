//! Whether the time without a connection is an outage, or only the market's close.

use std::time::Duration;

use tokio::time::Instant;

use super::protocol::{Ending, Protocol};
use crate::market::{Span, Timestamp};
use crate::settings::Schedule;

/// A connection with no tick for this long shows a market that may have closed.
pub(super) const IDLE: Duration = Duration::from_secs(60);
/// How long a feed may be away before that is an outage: within known hours, after an idle
/// connection, after a logout, and while the venue can replay what is missed.
const WITHIN_HOURS: Duration = Duration::from_secs(60);
const AFTER_IDLE: Duration = Duration::from_secs(600);
const AFTER_LOGOUT: Duration = Duration::from_secs(4 * 86_400);
const BEFORE_REPLAY: Duration = Duration::from_secs(10);

/// What the given hours say of the present. Of two, the greater holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Hours {
    Unknown,
    Open,
    OpensIn(Duration),
}

impl Hours {
    /// Open while any of the schedules is.
    pub(super) fn of(schedules: &[Schedule], now: Timestamp) -> Self {
        match schedules.iter().map(|schedule| schedule.next_open(now).since(now)).min() {
            None => Self::Unknown,
            Some(Span::ZERO) => Self::Open,
            Some(wait) => Self::OpensIn(wait.into()),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Outage,
    /// No alarm for this long, since the market seems closed.
    Closed(Duration),
    /// No alarm for this long, since the venue will send what is missed.
    Replayable(Duration),
}

/// The time since the last connection that worked.
#[derive(Debug, Default)]
pub(super) struct Absence {
    is_logged_out: bool,
    closed_until: Option<Instant>,
    replayable_until: Option<Instant>,
}

impl Absence {
    /// `was_idle` is none unless the connection has worked.
    pub(super) fn judge(
        &mut self,
        protocol: &Protocol,
        ending: Ending,
        was_idle: Option<bool>,
        hours: Hours,
    ) -> Verdict {
        let now = Instant::now();
        let within =
            |longest: Duration| now + if hours == Hours::Unknown { longest } else { WITHIN_HOURS };
        if was_idle.is_some() {
            let replayable_until = protocol.replays.then(|| now + BEFORE_REPLAY);
            *self = Self { replayable_until, ..Self::default() };
        }
        match ending {
            _ if !protocol.closes => {}
            // Only `--stale-after` makes silence an outage on such a market.
            Ending::Silent | Ending::ChannelSilent => *self = Self::default(),
            // A logout straight after the logon is a refusal.
            Ending::LoggedOut if was_idle.is_none() => {}
            Ending::LoggedOut | Ending::OutsideHours if !self.is_logged_out => {
                (self.is_logged_out, self.closed_until) = (true, Some(within(AFTER_LOGOUT)));
            }
            Ending::LoginRefused => {
                self.closed_until = self.closed_until.map(|until| until.min(within(AFTER_IDLE)));
            }
            _ if was_idle == Some(true) => self.closed_until = Some(within(AFTER_IDLE)),
            _ => {}
        }
        let left = |until: Option<Instant>| {
            Some(until?.saturating_duration_since(now)).filter(|left| !left.is_zero())
        };
        if let (Hours::OpensIn(wait), true) = (hours, protocol.closes) {
            // A session that opens with its market may refuse the first attempts.
            self.closed_until = Some(now + wait + WITHIN_HOURS);
            return Verdict::Closed(wait);
        }
        match (left(self.closed_until), left(self.replayable_until)) {
            (Some(left), _) => Verdict::Closed(left),
            (_, Some(left)) => Verdict::Replayable(left),
            _ => Verdict::Outage,
        }
    }
}
