//! What the router sends to a shard.

use std::sync::Arc;

use crate::engine::counters::RejectedRow;
use crate::engine::event_order::RecordedOrder;
use crate::engine::input::{ConnectionId, SourcePosition};
use crate::engine::journal::{LateRefits, SymbolId};
use crate::engine::reports::StagePart;
use crate::engine::snapshot::SavedMonitor;
use crate::market::{Candle, Cause, Notice, Symbol, Tick, Timestamp, Venue};
use crate::settings::SettingsBySymbol;
use crate::state::v2;

pub(crate) struct Item {
    /// The number of journal entries up to and including the one that caused this.
    pub(in crate::engine) input_seq: u64,
    pub(in crate::engine) work: Work,
}

/// A slot is a symbol's index within its shard.
pub(in crate::engine) enum Work {
    Tick {
        tick: Tick,
        slot: u32,
        source: SourcePosition,
    },
    /// Boxed, since it would make every item half as large again.
    Candle {
        candle: Box<Candle>,
        slot: u32,
        source: SourcePosition,
    },
    Follow {
        slot: u32,
        connection: ConnectionId,
        venue: Option<Venue>,
    },
    Clock {
        connection: ConnectionId,
        now: Timestamp,
    },
    Broadcast {
        connection: ConnectionId,
        notice: Notice,
    },
    Notice {
        slot: u32,
        notice: Notice,
    },
    Command(Box<ShardCommand>),
}

/// Rare work, boxed to keep items small.
pub(in crate::engine) enum ShardCommand {
    /// Fills a vacant slot, or adds one.
    Open {
        slot: u32,
        monitor: SavedMonitor,
        symbol_id: SymbolId,
        connection: ConnectionId,
        settings: Arc<SettingsBySymbol>,
    },
    Close {
        slot: u32,
        cause: Cause,
    },
    Warm {
        slot: u32,
        learned: Arc<v2::Learned>,
    },
    Reject(RejectedRow),
    Order(RecordedOrder),
    Finish,
    /// To be passed on with this shard's samples.
    Stage(StagePart),
    Reconfigure(Arc<SettingsBySymbol>),
    ExportRoll {
        slot: u32,
        successor: SymbolId,
        shard: usize,
    },
    ImportRoll {
        slot: u32,
        earlier: Symbol,
        factor: f64,
        settings: Arc<SettingsBySymbol>,
    },
    Clear,
    ReplayLateRefits(LateRefits),
    EndRecovery,
    /// Takes back times in the future, so that ticks from `resume_at` on are not late.
    Rewind {
        present: Timestamp,
        resume_at: Timestamp,
    },
    SetRealTime(bool),
}

impl From<ShardCommand> for Work {
    fn from(command: ShardCommand) -> Self {
        Self::Command(command.into())
    }
}

impl Item {
    /// The slot that a tick or a candle is for.
    #[inline(always)]
    pub(crate) fn input_slot(&self) -> Option<u32> {
        match self.work {
            Work::Tick { slot, .. } | Work::Candle { slot, .. } => Some(slot),
            _ => None,
        }
    }
}
