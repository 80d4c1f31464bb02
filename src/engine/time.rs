//! The machine's time as an argument, and timers that allow for pauses of the process.

use crate::market::{Span, Timestamp};

/// A live run rejects a stamp that is further ahead of the wall clock.
pub(crate) const MAX_AHEAD: Span = Span::MINUTE;

/// A timer that is this late shows that the process was not reading its input.
const MIN_PAUSE: Span = Span::MILLISECOND.times(100);
const LONG_PAUSE: Span = Span::SECOND.times(2);
const MAX_SHORT_PAUSES: u32 = 8;
/// How long input is read before a timer is served: always, and after a pause.
const READ_FIRST: Span = Span::MILLISECOND.times(2);
const CATCH_UP: Span = Span::MILLISECOND.times(250);

/// A reading of the machine's two clocks. A replay needs it only to resume from a checkpoint.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Now {
    pub(crate) wall: Timestamp,
    /// Since any fixed instant.
    pub(crate) monotonic: Span,
}

impl Now {
    pub(crate) const UNUSED: Self = Self { wall: Timestamp::MAX, monotonic: Span::ZERO };
}

/// Fires only once input that may be waiting has had time to be read. Otherwise ticks that queued
/// up during a pause would find their bars closed.
#[derive(Debug, Default)]
pub(super) struct Timer {
    deadline: Option<Span>,
    last_observed: Span,
    held_until: Option<Span>,
    /// The pauses since it last fired.
    pauses: u32,
}

impl Timer {
    /// Returns when [`fires`](Self::fires) must next be asked.
    pub(super) fn set(&mut self, deadline: impl FnOnce() -> Option<Span>) -> Option<Span> {
        self.deadline = self.held_until.or_else(deadline);
        self.deadline
    }

    /// Notes that the process is running.
    pub(super) fn observe(&mut self, now: Span) {
        let late = self.deadline.map_or(Span::ZERO, |due| now - due.max(self.last_observed));
        self.last_observed = now;
        if late > LONG_PAUSE {
            let seconds = late.seconds();
            tracing::warn!("the monitor was paused for {seconds:.0} s; reading the waiting input");
        }
        // A busy process must not put its timers off for ever.
        if late > if self.pauses < MAX_SHORT_PAUSES { MIN_PAUSE } else { LONG_PAUSE } {
            self.held_until = Some(now + CATCH_UP);
            self.pauses += 1;
        }
    }

    pub(super) fn fires(&mut self, now: Span) -> bool {
        self.observe(now);
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.held_until.get_or_insert(now + READ_FIRST);
        }
        let fires = self.held_until.take_if(|until| *until <= now).is_some();
        if fires {
            self.pauses = 0;
        }
        fires
    }
}
