//! What a session knows of one symbol.

use std::num::NonZeroU32;

use tokio::time::Instant;

use super::Subscription;
use super::sequence::Sequence;
use crate::engine::Record;
use crate::market::{Cause, Notice, Timestamp};

#[derive(Debug)]
pub(super) struct Listed {
    pub(super) subscription: Subscription,
    pub(super) is_active: bool,
    /// Until its next tick.
    pub(super) is_refused: bool,
    /// On the present connection.
    pub(super) has_ticked: bool,
    pub(super) sequence: Sequence,
    pub(super) sides: (f64, f64),
    pub(super) contract: Option<NonZeroU32>,
    /// What has come while the symbol warms up.
    pub(super) held: Option<Vec<Result<Record, Notice>>>,
    /// The monitor knows of earlier ticks already, from candles or a checkpoint.
    pub(super) new_from: Timestamp,
    pub(super) has_dropped: bool,
    /// A tick before this instant shows that the last connection had stalled.
    pub(super) stall_suspected_until: Option<Instant>,
    /// The feed has been away since its last tick, and no outage was reported.
    pub(super) was_away: bool,
}

impl Listed {
    pub(super) fn new(subscription: Subscription, new_from: Timestamp, warms_up: bool) -> Self {
        Self {
            subscription,
            is_active: true,
            is_refused: false,
            has_ticked: false,
            sequence: Sequence::default(),
            sides: (0.0, 0.0),
            contract: None,
            held: warms_up.then(Vec::new),
            new_from,
            has_dropped: false,
            stall_suspected_until: None,
            was_away: false,
        }
    }

    /// What the monitor must be told before the tick at `time`.
    pub(super) fn take_notice(&mut self, time: Timestamp) -> Option<Notice> {
        let had_stalled =
            self.stall_suspected_until.take().is_some_and(|until| Instant::now() < until);
        let was_away = std::mem::take(&mut self.was_away);
        if std::mem::take(&mut self.has_dropped) {
            Some(Notice::Gap(Cause::Overflow))
        } else if had_stalled {
            Some(Notice::Gap(Cause::Stalled))
        } else {
            was_away.then_some(Notice::Reconnected(time))
        }
    }
}
