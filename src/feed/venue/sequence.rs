//! Tells a symbol's new ticks from those sent again, and finds the holes between them.

use std::collections::VecDeque;

use foldhash::HashSet;

use super::protocol::TradeId;
use crate::market::Timestamp;

/// Four times the longest burst that any venue sends in one frame.
const REMEMBERED_IDS: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum SequenceCheck {
    Next,
    AfterGap,
    Duplicate,
}

#[derive(Debug, Default)]
pub(super) struct Sequence {
    last_trade: Option<(u64, Option<Timestamp>)>,
    recent: VecDeque<(u64, Option<Timestamp>)>,
    recent_ids: HashSet<u64>,
    last_quote: (Option<u64>, Option<Timestamp>),
    /// No new quote has come since the connection was lost.
    is_resuming: bool,
}

impl Sequence {
    pub(super) fn interrupt(&mut self) {
        self.is_resuming = true;
    }

    pub(super) fn trade(&mut self, id: TradeId, time: Option<Timestamp>) -> SequenceCheck {
        match id {
            TradeId::Counted { last, count } => {
                let check = match self.last_trade {
                    // A lower id at a later time means that the venue has begun its count again.
                    Some((known, then))
                        if last <= known && (then.is_none() || time <= then || last == known) =>
                    {
                        return SequenceCheck::Duplicate;
                    }
                    Some((known, _)) if last.saturating_sub(count) > known => {
                        SequenceCheck::AfterGap
                    }
                    _ => SequenceCheck::Next,
                };
                self.last_trade = Some((last, time));
                check
            }
            TradeId::Opaque(id) => {
                let is_full = self.recent.len() == REMEMBERED_IDS;
                if (is_full && time < self.recent[0].1) || !self.recent_ids.insert(id) {
                    return SequenceCheck::Duplicate;
                }
                if let Some((oldest, _)) = is_full.then(|| self.recent.pop_front()).flatten() {
                    self.recent_ids.remove(&oldest);
                }
                self.recent.push_back((id, time));
                SequenceCheck::Next
            }
            TradeId::None => SequenceCheck::Next,
        }
    }

    /// Takes the venue's word, on subscribing, that `id` was the latest trade.
    pub(super) fn open_at(&mut self, id: u64) -> SequenceCheck {
        let known = self.last_trade.map(|(known, _)| known);
        if known < Some(id) {
            self.last_trade = Some((id, None));
        }
        if known.is_some_and(|known| known < id) {
            SequenceCheck::AfterGap
        } else {
            SequenceCheck::Next
        }
    }

    pub(super) fn has_trade(&self, id: u64) -> bool {
        self.last_trade.is_some_and(|(known, _)| known >= id)
    }

    /// An old quote after an outage would make the outage's whole return look like a jump.
    pub(super) fn quote(&mut self, id: Option<u64>, time: Option<Timestamp>) -> SequenceCheck {
        let is_old = match (self.last_quote, id, time) {
            ((_, Some(then)), _, Some(time)) => time <= then,
            ((Some(known), _), Some(id), _) => id <= known && id > known / 2,
            _ => false,
        };
        if self.is_resuming && is_old {
            return SequenceCheck::Duplicate;
        }
        self.last_quote = (id, time);
        self.is_resuming = false;
        SequenceCheck::Next
    }
}
