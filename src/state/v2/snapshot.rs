//! A checkpoint, or the start of a recording's segment.

use serde::{Deserialize, Serialize};

use super::{Barriers, MemberSample, Monitor, Nanos, SettingsBySymbol};
use crate::state::packed::Packed;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Contents {
    pub(crate) revision: u32,
    pub(crate) taken: Nanos,
    #[serde(rename = "edited")]
    pub(crate) diverged: Option<Nanos>,
    pub(crate) position: u64,
    pub(crate) settings: SettingsBySymbol,
    /// None at a vacant id.
    pub(crate) listings: Vec<Option<Listing>>,
    pub(crate) resume: Option<ResumePosition>,
    #[serde(default)]
    pub(crate) barriers: Barriers,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub(crate) symbol: String,
    pub(crate) connection: u64,
    pub(crate) has_rolled: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ResumePosition {
    pub(crate) tails: Vec<SymbolTail>,
    pub(crate) reached: Nanos,
    pub(crate) pending: Vec<(u32, Packed<u8>)>,
    pub(crate) next_step: Nanos,
    #[serde(default)]
    pub(crate) contracts: Vec<(String, u32)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) trusted_until: Option<Nanos>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SymbolTail {
    pub(crate) symbol: String,
    pub(crate) earliest: Nanos,
    pub(crate) latest: Nanos,
    pub(crate) recent: Vec<(Nanos, u64)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct MonitorCopy {
    pub(crate) symbol_id: u32,
    /// In a fuzzy snapshot, the number of entries that the monitor had had.
    pub(crate) position: Option<u64>,
    pub(crate) monitor: Box<Monitor>,
    /// Those that wait for the next barrier.
    #[serde(default)]
    pub(crate) samples: Vec<MemberSample>,
}
