//! What jumps and bursts have in common.

use super::{BurstState, EventKind, JumpState, Payload, Timestamp};

/// One event of a jump or a burst.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct FlagSummary {
    pub(crate) kind: EventKind,
    /// Each kind counts its own.
    pub(crate) id: u64,
    pub(crate) state: &'static str,
    /// Whether one more event of this flag will follow.
    pub(crate) is_open: bool,
    /// When the price began to move.
    pub(crate) at: Timestamp,
    pub(crate) log_return: f64,
    pub(crate) score: f64,
    pub(crate) price: f64,
}

impl FlagSummary {
    pub(crate) fn is_same_flag(&self, other: &Self) -> bool {
        (self.kind, self.id) == (other.kind, other.id)
    }
}

impl Payload {
    /// None unless it is a jump or a burst.
    pub(crate) fn flag(&self) -> Option<FlagSummary> {
        match *self {
            Self::Jump(jump) => Some(FlagSummary {
                kind: EventKind::Jump,
                id: jump.id,
                state: jump.state.name(),
                is_open: jump.state == JumpState::Provisional,
                at: jump.at,
                log_return: jump.log_return,
                score: jump.score,
                price: jump.price,
            }),
            Self::Burst(burst) => Some(FlagSummary {
                kind: EventKind::Burst,
                id: burst.id,
                state: burst.state.name(),
                is_open: burst.state == BurstState::Started,
                at: burst.from,
                log_return: burst.log_return,
                score: burst.score,
                price: burst.price,
            }),
            _ => None,
        }
    }
}
