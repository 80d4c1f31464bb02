//! What a cluster keeps beside snapshots.

use serde::{Deserialize, Serialize};

use super::{MemberSample, Nanos};
use crate::state::packed::Packed;

/// Readers of format 1 require just these keys, in this order.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct BlockOrigin {
    pub(crate) feed: u64,
    pub(crate) run: u64,
    pub(crate) is_live: bool,
    pub(crate) fence: u64,
    pub(crate) number: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Reader {
    pub(crate) known: Vec<Option<Known>>,
    pub(crate) origins: Vec<BlockOrigin>,
    #[serde(default)]
    pub(crate) tallies: Vec<Tally>,
    #[serde(default)]
    pub(crate) lossy_feeds: Vec<u64>,
    #[serde(default)]
    pub(crate) lost: u64,
    #[serde(default)]
    pub(crate) generation: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(crate) feed: u64,
    pub(crate) ticks: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Marker {
    pub(crate) generation: u64,
    pub(crate) written: Vec<Tally>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Known {
    pub(crate) symbol: String,
    pub(crate) connection: u64,
    pub(crate) feed: u64,
    pub(crate) latest: Nanos,
    pub(crate) at_latest: Vec<Packed<u8>>,
    pub(crate) unrepeated: Option<Vec<Packed<u8>>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PortfolioNote {
    pub(crate) partition: u32,
    pub(crate) pieces: Vec<ReportPiece>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ReportPiece {
    pub(crate) number: u64,
    pub(crate) watermark: Nanos,
    pub(crate) rewinds: bool,
    pub(crate) offset: usize,
    pub(crate) total: usize,
    pub(crate) samples: Vec<(String, MemberSample)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ReportSource {
    pub(crate) number: u64,
    pub(crate) reported: Nanos,
    pub(crate) watermark: Nanos,
    pub(crate) foremost_when_idle: Nanos,
    pub(crate) partial: Option<ReportPiece>,
}

/// Comes before the stage in the checkpoint of the portfolios' owner.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PortfolioReader {
    pub(crate) sources: Vec<(u32, ReportSource)>,
    pub(crate) generation: u64,
}
