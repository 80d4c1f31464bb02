//! The flag log.

use serde::{Deserialize, Serialize};

use super::{Burst, Jump, Nanos};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Flag {
    pub(crate) symbol: String,
    pub(crate) venue: Option<String>,
    pub(crate) epoch: i64,
    pub(crate) seq: u64,
    pub(crate) time: Nanos,
    /// One of these two.
    pub(crate) jump: Option<Jump>,
    #[serde(default)]
    pub(crate) burst: Option<Burst>,
    pub(crate) logged: Nanos,
    pub(crate) is_settled: bool,
}
