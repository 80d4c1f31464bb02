//! Decides when portfolios may go on: the watermark of their members' connections.
//!
//! It reads nothing but the journal, so a recording and a cluster's log give the same barriers.

use std::collections::BTreeMap;

use super::input::ConnectionId;
use super::time::MAX_AHEAD;
use crate::market::{Span, Timestamp};
use crate::portfolio::BarrierKind;
use crate::state::{persist, v2};

/// A connection holds the portfolios back by no more than this behind the foremost.
pub(super) const MAX_DELAY: Span = Span::SECOND.times(5);

#[derive(Debug, Clone, Default)]
pub(super) struct Barriers {
    pub(super) number: u64,
    watermark: Option<Timestamp>,
    /// Of the connections that members follow.
    clocks: BTreeMap<ConnectionId, Timestamp>,
    has_rewound: bool,
}

impl Barriers {
    pub(super) fn set_connections(&mut self, connections: impl Iterator<Item = ConnectionId>) {
        let clock = |id| (id, self.clocks.get(&id).copied().unwrap_or(Timestamp::MIN));
        self.clocks = connections.map(clock).collect();
    }

    /// Returns whether the watermark has moved, so that a barrier is due.
    pub(super) fn reach(&mut self, connection: ConnectionId, now: Timestamp) -> bool {
        let Some(clock) = self.clocks.get_mut(&connection) else { return false };
        *clock = now;
        let (least, most) =
            self.clocks.values().fold((now, now), |all, &own| (all.0.min(own), all.1.max(own)));
        let watermark = Some(least.max(most - MAX_DELAY));
        let has_moved = watermark > self.watermark;
        self.watermark = watermark.max(self.watermark);
        has_moved
    }

    /// The watermark and the kind of the next barrier.
    pub(super) fn issue(&mut self, is_last: bool) -> (Timestamp, BarrierKind) {
        self.number += 1;
        let kind = match std::mem::take(&mut self.has_rewound) {
            _ if is_last => BarrierKind::Last,
            true => BarrierKind::Rewind,
            false => BarrierKind::Ordinary,
        };
        (self.watermark.unwrap_or(Timestamp::MIN), kind)
    }

    /// Takes back a watermark in the future.
    pub(super) fn rewind(&mut self, present: Timestamp) {
        if self.watermark.take_if(|own| *own > present + MAX_AHEAD).is_some() {
            self.clocks.values_mut().for_each(|clock| *clock = Timestamp::MIN);
            self.has_rewound = true;
        }
    }
}

persist!(struct Barriers as v2::Barriers { number, watermark, clocks, has_rewound });

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slowest_connection_is_awaited_for_a_bounded_time() {
        let [fast, slow, foreign] = [7, 8, 9].map(ConnectionId);
        let at = |seconds| Timestamp::from_nanos(0) + Span::SECOND.times(seconds);
        let mut barriers = Barriers::default();
        barriers.set_connections([fast, slow].into_iter());
        let steps =
            [(slow, 10), (fast, 12), (fast, 15), (foreign, 99), (fast, 17), (slow, 11), (slow, 17)];
        let watermarks = steps.map(|(connection, now)| {
            barriers.reach(connection, at(now)).then(|| barriers.issue(false).0)
        });
        let expected = [Some(5), Some(10), None, None, Some(12), None, Some(17)];
        assert_eq!(watermarks, expected.map(|seconds| seconds.map(at)));
    }
}
