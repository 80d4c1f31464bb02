//! One symbol's monitor.

use serde::{Deserialize, Serialize};

use super::{Alerts, BurstDetector, Ewma, Forecaster, Nanos, Period, PriceStep};
use crate::state::packed;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Monitor {
    pub(crate) fast_path_until: Nanos,
    #[serde(default)]
    pub(crate) fast_path_bounds: (f64, f64),
    pub(crate) last_tick: Nanos,
    pub(crate) cleaner: Cleaner,
    pub(crate) builder: BarBuilder,
    pub(crate) jumps: JumpDetector,
    /// Whether it is live, and if it has broken off, why.
    pub(crate) session: (bool, Option<u8>),
    pub(crate) state: Option<String>,
    pub(crate) outage: Option<u8>,
    pub(crate) hours: Period,
    pub(crate) bar: Option<Period>,
    pub(crate) jumped_in_bar: bool,
    pub(crate) typical: f64,
    pub(crate) grid: Grid,
    pub(crate) history_after: Option<Nanos>,
    pub(crate) coarse_candle: Option<Candle>,
    pub(crate) stamper: Stamper,
    pub(crate) forecaster: Forecaster,
    #[serde(default)]
    pub(crate) bursts: BurstDetector,
    #[serde(default)]
    pub(crate) unmoved_bars: u64,
    #[serde(default)]
    pub(crate) before_break: Option<f64>,
    #[serde(default)]
    pub(crate) silences: Silences,
    #[serde(default)]
    pub(crate) candle_filter: CandleFilter,
    #[serde(default)]
    pub(crate) before_suspect_bar: Option<f64>,
    #[serde(default)]
    pub(crate) auction: Auction,
    #[serde(default)]
    pub(crate) last_day: Option<(Nanos, f64)>,
    #[serde(default)]
    pub(crate) alerts: Alerts,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct CandleFilter {
    pub(crate) last: Option<Candle>,
    pub(crate) has_volumes: bool,
    pub(crate) has_ranges: bool,
    pub(crate) flat_run: u32,
    pub(crate) longest_quiet_run: u32,
    pub(crate) wrong_unit: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Auction {
    pub(crate) awaited_since: Option<Nanos>,
    pub(crate) volume: Ewma,
    pub(crate) trades: Ewma,
}

impl Default for Auction {
    fn default() -> Self {
        Self { awaited_since: None, volume: Ewma::empty(400.0), trades: Ewma::empty(400.0) }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Silences {
    pub(crate) recent: Vec<Nanos>,
    pub(crate) by_hour: Vec<Ewma>,
    pub(crate) log_mean: Ewma,
    pub(crate) broken_share: Ewma,
    pub(crate) recent_long: Nanos,
    pub(crate) hourly_long: Nanos,
}

/// None has been seen.
impl Default for Silences {
    fn default() -> Self {
        Self {
            recent: Vec::new(),
            by_hour: vec![Ewma::empty(60.0); 24],
            log_mean: Ewma::empty(200.0),
            broken_share: Ewma::empty(200.0),
            recent_long: 0,
            hourly_long: 0,
        }
    }
}

/// What one monitor can take over from another.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Learned {
    pub(crate) forecaster: Forecaster,
    pub(crate) tail_index: bool,
    pub(crate) price: f64,
    pub(crate) last_tick: Nanos,
    pub(crate) session: (bool, Option<u8>),
    #[serde(default)]
    pub(crate) bursts: BurstDetector,
    #[serde(default)]
    pub(crate) silences: Silences,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Cleaner {
    pub(crate) preferred_seen: bool,
    pub(crate) spread: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct BarBuilder {
    pub(crate) sample: Run,
    pub(crate) sample_sum: f64,
    pub(crate) moved: f64,
    pub(crate) moves: f64,
    pub(crate) run: Run,
    pub(crate) sample_end: Nanos,
    #[serde(with = "packed")]
    pub(crate) samples: Vec<f64>,
    pub(crate) reference: f64,
    pub(crate) earlier: (Run, f64, f64),
    pub(crate) fine_variance: f64,
    pub(crate) from_candles: bool,
    pub(crate) has_sizes: bool,
    pub(crate) rescalers: Vec<Rescaler>,
    pub(crate) typical_move: (f64, f64),
    pub(crate) total_moves: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) first: f64,
    pub(crate) high: f64,
    pub(crate) low: f64,
    pub(crate) last: f64,
    pub(crate) ticks: u64,
    pub(crate) volume: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Rescaler {
    pub(crate) range: Ewma,
    pub(crate) fine: Ewma,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct JumpDetector {
    pub(crate) low: f64,
    pub(crate) high: f64,
    pub(crate) anchor: f64,
    pub(crate) sigma: f64,
    pub(crate) reach: f64,
    pub(crate) longest_silence: Nanos,
    pub(crate) flags: u64,
    pub(crate) undecided: Vec<Crossing>,
    #[serde(default)]
    pub(crate) before_move: Option<(Baseline, u32)>,
    #[serde(default)]
    pub(crate) price_step: PriceStep,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Baseline {
    pub(crate) price: f64,
    pub(crate) sigma: f64,
    pub(crate) reach: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Crossing {
    pub(crate) flag: Jump,
    pub(crate) from: f64,
    pub(crate) before: f64,
    pub(crate) revert_at: f64,
    pub(crate) sigma: f64,
    pub(crate) reach: f64,
    pub(crate) held: Run,
    #[serde(with = "packed")]
    pub(crate) recent: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Jump {
    pub(crate) id: u64,
    pub(crate) state: String,
    pub(crate) reason: Option<String>,
    pub(crate) at: Nanos,
    pub(crate) log_return: f64,
    pub(crate) score: f64,
    pub(crate) price: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Grid {
    pub(crate) phase: Nanos,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Candle {
    pub(crate) start: Nanos,
    pub(crate) length: Nanos,
    pub(crate) open: f64,
    pub(crate) high: f64,
    pub(crate) low: f64,
    pub(crate) close: f64,
    pub(crate) volume: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Stamper {
    pub(crate) venue: Option<String>,
    pub(crate) epoch: Option<i64>,
    pub(crate) seq: u64,
    pub(crate) now: Nanos,
    pub(crate) muted: bool,
    #[serde(default)]
    pub(crate) earlier_epoch: Option<i64>,
}
