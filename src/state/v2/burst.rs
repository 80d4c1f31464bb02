//! Bursts, and the history that they are judged against.

use serde::{Deserialize, Serialize};

use super::{Ewma, Nanos};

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

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct BurstDetector {
    pub(crate) recent: Vec<f64>,
    pub(crate) bounds: (f64, f64),
    pub(crate) ticks: usize,
    pub(crate) lulls: Vec<Nanos>,
    pub(crate) resolution: Nanos,
    pub(crate) windows: Vec<Window>,
    pub(crate) price_step: PriceStep,
    pub(crate) episode: Option<Episode>,
    pub(crate) hold_off: Option<HoldOff>,
    pub(crate) bursts: u64,
}

/// One that has seen nothing.
impl Default for BurstDetector {
    fn default() -> Self {
        Self {
            recent: vec![1.0; 5],
            // No price lies between these, so the next tick takes the slow path.
            bounds: (1.0, 0.0),
            ticks: 0,
            lulls: vec![0; 5],
            resolution: 0,
            windows: Vec::new(),
            price_step: PriceStep::default(),
            episode: None,
            hold_off: None,
            bursts: 0,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Episode {
    pub(crate) burst: Burst,
    pub(crate) origin: f64,
    pub(crate) farthest: Sample,
    pub(crate) stride: f64,
    pub(crate) patience: Nanos,
    pub(crate) progress: Sample,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct HoldOff {
    pub(crate) score: f64,
    pub(crate) pace: f64,
    pub(crate) since: Nanos,
    pub(crate) length: Nanos,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Window {
    pub(crate) length: Nanos,
    pub(crate) step: Nanos,
    pub(crate) next_sample: Nanos,
    pub(crate) steps: Vec<Extremes>,
    pub(crate) newest: usize,
    pub(crate) range: (f64, f64),
    pub(crate) multiple: f64,
    pub(crate) reach: f64,
    pub(crate) measuring: (f64, i64),
    pub(crate) mean_square: Ewma,
    pub(crate) activity: Ewma,
    pub(crate) moves: u64,
    pub(crate) first_squares: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Extremes {
    pub(crate) low: Sample,
    pub(crate) high: Sample,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(crate) time: Nanos,
    pub(crate) price: f64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct PriceStep {
    pub(crate) price: f64,
    pub(crate) change: f64,
    pub(crate) step: f64,
}
