//! Where a replay must begin, and which of its records have been taken before.

use crate::market::{Span, Timestamp};

/// A replay is selected by the venue's stamps, and ordered by the gateway's. It begins earlier
/// than the last record by so many times the greatest lag between the two.
const LAGS: i64 = 10;
const MAX_OVERLAP: Span = Span::MINUTE;

/// How much of what was missed the next connection asks for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Reach {
    #[default]
    Missed,
    /// The gateway has refused that start as too early.
    AllKept,
    Nothing,
}

/// Of a whole connection.
#[derive(Debug, Default)]
pub(super) struct Cursor {
    latest: Option<Timestamp>,
    has_records: bool,
    greatest_lag: Span,
    reach: Reach,
    /// Earlier records were not wanted.
    floor: Option<Timestamp>,
}

impl Cursor {
    /// Unless it has a position already.
    pub(super) fn begin_at(&mut self, time: Timestamp) {
        self.latest.get_or_insert(time);
    }

    /// For a new connection: the `start` of its subscriptions.
    pub(super) fn resume(&mut self) -> Option<Timestamp> {
        let wanted =
            self.latest.map(|latest| latest - self.greatest_lag.times(LAGS).min(MAX_OVERLAP));
        self.floor = wanted.filter(|_| self.reach == Reach::AllKept);
        match self.reach {
            Reach::Missed => wanted,
            Reach::AllKept => Some(Timestamp::from_nanos(0)),
            Reach::Nothing => None,
        }
    }

    pub(super) fn note_refused_start(&mut self) {
        self.reach = if self.reach == Reach::Missed { Reach::AllKept } else { Reach::Nothing };
    }

    pub(super) fn is_wanted(&self, received: Timestamp) -> bool {
        self.floor.is_none_or(|floor| received >= floor)
    }

    pub(super) fn advance(&mut self, happened: Timestamp, received: Timestamp) {
        // The first record may be older than the time at which the session began.
        let before = self.latest.filter(|_| self.has_records);
        let latest = before.map_or(received, |latest| latest.max(received));
        self.has_records = true;
        self.latest = Some(latest);
        self.greatest_lag = self.greatest_lag.max(latest.since(happened).min(MAX_OVERLAP));
        self.reach = Reach::Missed;
    }
}

/// Of one symbol. Records have no ids, so those of one stamp are counted.
#[derive(Debug, Default)]
pub(super) struct Position {
    stamp: Option<Timestamp>,
    taken: u64,
    /// Until a replay has passed this position: how many of its stamp it has yet to repeat.
    repeats: Option<u64>,
}

impl Position {
    pub(super) fn resume(&mut self, is_replayed: bool) {
        self.repeats = Some(self.taken).filter(|_| is_replayed);
    }

    /// False for a record that was taken before.
    pub(super) fn take(&mut self, received: Timestamp) -> bool {
        let stamp = Some(received);
        match &mut self.repeats {
            Some(_) if stamp < self.stamp => return false,
            Some(left @ 1..) if stamp == self.stamp => {
                *left -= 1;
                return false;
            }
            _ => self.repeats = None,
        }
        if stamp > self.stamp {
            (self.stamp, self.taken) = (stamp, 0);
        }
        self.taken += u64::from(stamp == self.stamp);
        true
    }
}
