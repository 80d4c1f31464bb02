//! Bursts, and the history that they are judged against.

use serde::{Deserialize, Serialize};

use super::Nanos;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Burst {
    pub(crate) id: u64,
    pub(crate) state: String,
    pub(crate) from: Nanos,
    pub(crate) window: Nanos,
    pub(crate) log_return: f64,
    pub(crate) score: f64,
    pub(crate) price: f64,
    pub(crate) expected: bool,
}
