//! Where an outlook begins, on the market's clock.

use jiff::tz::TimeZone;

use super::{DayModel, Moment};
use crate::market::{Span, Timestamp};

pub(super) struct Origin {
    /// When the terms begin.
    pub(super) from: Timestamp,
    /// When the last price was taken.
    pub(super) seen: Timestamp,
    local_now: Timestamp,
    /// The instants of `seen` and of `local_now`.
    last_tick: Timestamp,
    now: Timestamp,
    /// How far the bars' days are from those of the market's clock.
    skew: Span,
}

impl Origin {
    pub(super) fn instant(&self, local: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        match local {
            _ if local == self.seen => Some(self.last_tick),
            _ if local == self.local_now => Some(self.now),
            _ if self.skew != Span::ZERO => Some(self.last_tick + local.since(self.seen)),
            _ => local.instant_in(zone),
        }
    }
}

impl DayModel {
    pub(super) fn origin(
        &mut self,
        Moment { now, mut last_tick, is_end_of_day }: Moment,
    ) -> Origin {
        let mut seen = self.local(last_tick, is_end_of_day);
        if is_end_of_day && !self.is_daily {
            // The price is that of the date's close.
            seen = self.profile.week.close_of(seen - Span::DAY, self.schedule.as_ref());
            last_tick = seen.instant_in(&self.zone).unwrap_or(last_tick);
        }
        let skew = self.clock.local(last_tick).since(seen);
        let local_now = self.clock.local(now) - skew;
        let present = if self.is_daily { local_now.floor(Span::DAY) } else { local_now };
        let from = self.profile.week.last_open(present, self.schedule.as_ref()).max(seen);
        Origin { from, seen, local_now, last_tick, now, skew }
    }
}
