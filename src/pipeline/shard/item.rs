//! What travels through a shard's ring.

use std::sync::Arc;
use std::time::Instant;

use crossbeam::channel::{Receiver, Sender};
use tokio::sync::{mpsc, oneshot};

use crate::market::{Candle, Notice, Symbol, Tick, Timestamp, Venue};
use crate::monitor::{Machine, RollState};
use crate::pipeline::{ConnectionId, LateRefits, RejectedRow, ShardStats, SourcePosition};
use crate::settings::SettingsBySymbol;

/// `turn` counts items since the last [`Item::Barrier`], across all shards.
pub(in crate::pipeline) enum Item {
    Tick {
        tick: Tick,
        slot: u32,
        turn: u32,
        source: SourcePosition,
    },
    /// Boxed, since it would make every item two thirds larger.
    Candle {
        candle: Box<Candle>,
        slot: u32,
        turn: u32,
        source: SourcePosition,
    },
    /// A new symbol takes the next slot.
    Open {
        machine: Box<Machine>,
        symbol_id: u32,
        connection: ConnectionId,
    },
    Follow {
        slot: u32,
        connection: ConnectionId,
        venue: Option<Venue>,
    },
    Clock {
        connection: ConnectionId,
        now: Timestamp,
        turn: u32,
    },
    Broadcast {
        connection: ConnectionId,
        notice: Notice,
        turn: u32,
    },
    Notice {
        slot: u32,
        notice: Notice,
        turn: u32,
    },
    /// Ends a batch, which entered the ring at this instant.
    Barrier(Instant),
    Errand(Box<Errand>),
}

/// Rare work, boxed to keep the ring's items small.
pub(in crate::pipeline) enum Errand {
    Report {
        rejected: RejectedRow,
        turn: u32,
    },
    Finish {
        turn: u32,
    },
    Reconfigure(Arc<SettingsBySymbol>),
    Bequeath {
        slot: u32,
        sender: Sender<RollState>,
    },
    Inherit {
        slot: u32,
        roll_state: Receiver<RollState>,
        earlier: Symbol,
        factor: f64,
        settings: Arc<SettingsBySymbol>,
    },
    Save {
        monitors: Sender<(u32, Vec<u8>)>,
        settled: Sender<()>,
    },
    Clear,
    Reenact(Option<LateRefits>),
    ShardStats(mpsc::UnboundedSender<ShardStats>),
    DailyPattern {
        slot: u32,
        reply: oneshot::Sender<Vec<(usize, f64)>>,
    },
}

impl From<Errand> for Item {
    fn from(errand: Errand) -> Self {
        Self::Errand(errand.into())
    }
}
