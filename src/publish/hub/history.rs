//! A symbol's recent past, as the dashboard draws it.

use serde_json::{Value, json};

use super::view::{Point, SymbolView, millis};
use crate::market::{Span, log_return};
use crate::numeric::{mean, square};
use crate::wavelet::{Wavelet, modwt};

const SCALOGRAM_LEVELS: usize = 7;
/// RiskMetrics' decay.
const EWMA_DECAY: f64 = 0.94;

/// For each level, the Haar MODWT energy of the returns over that level's mean. Each is smoothed
/// over its own scale, and uses no later bar.
fn scalogram(returns: &[f64]) -> Vec<Vec<Option<f32>>> {
    let levels = (returns.len().max(1).ilog2() as usize).saturating_sub(2).min(SCALOGRAM_LEVELS);
    let Ok(transform) = modwt(returns, Wavelet::Haar, levels) else { return Vec::new() };
    let level = |level: usize| {
        let width = 1 << level;
        let energies = transform.detail(level).iter().map(|&w| square(w)).collect::<Vec<_>>();
        let usual = mean(&energies[width - 1..]).max(f64::MIN_POSITIVE);
        let smoothed = |at: usize| {
            (mean(&energies[(at + 1).saturating_sub(width.max(4)).max(width - 1)..=at]) / usual)
                as f32
        };
        (0..returns.len()).map(|at| (at >= width - 1).then(|| smoothed(at))).collect()
    };
    (1..=levels).map(level).collect()
}

impl SymbolView {
    pub(super) fn history(&self, symbol: &str) -> Value {
        let points: Vec<Point> = self.points.iter().copied().collect();
        let bar = points
            .windows(2)
            .map(|pair| pair[1].time.since(pair[0].time))
            .min()
            .unwrap_or(Span::MINUTE);
        let forecast = self.latest.as_ref().map(|(_, forecast)| forecast);
        let (seconds, year) = forecast.map_or((60.0, 1.0), |forecast| {
            (forecast.horizons()[0].horizon.as_secs_f64(), forecast.year_seconds)
        });
        let bars = (seconds / bar.seconds()).round().max(1.0) as usize;
        let annual = |variance: f64| (variance * year / seconds).sqrt() as f32;
        let moved = |at: usize| {
            let (before, point) = (points.get(at.checked_sub(1)?)?, points.get(at)?);
            (!point.is_after_break).then(|| log_return(before.price, point.price))
        };
        let realized =
            |at: usize| (at + 1..=at + bars).map(|at| moved(at).map(square)).sum::<Option<f64>>();
        let mut saved = 0.0;
        // The EWMA starts from our first forecast, so that neither has a lead.
        let mut per_bar = points.first().map_or(0.0, |first| first.variance(0) / bars as f64);
        let loss_saved = points.iter().enumerate().map(|(at, point)| {
            if let Some(moved) = moved(at) {
                per_bar = EWMA_DECAY * per_bar + (1.0 - EWMA_DECAY) * square(moved);
            }
            let (outcome, ours) = (realized(at)?, point.variance(0));
            // Without a floor, a quiet spell would make the EWMA look worse than a user's would be.
            let loss = |variance: f64| outcome / variance + variance.ln();
            saved += Some(loss((per_bar * bars as f64).max(0.01 * ours)) - loss(ours))
                .filter(|gain| gain.is_finite())?;
            Some(saved as f32)
        });
        let volatilities = |which: usize| {
            points.iter().map(|point| annual(point.variance(which))).collect::<Vec<_>>()
        };
        let returns: Vec<f64> = (0..points.len()).map(|at| moved(at).unwrap_or(0.0)).collect();
        json!({
            "row": self.row(symbol),
            "bar_seconds": bar.seconds(),
            "year_seconds": year,
            "gap_variance": forecast.and_then(|forecast| forecast.gap_variance),
            "horizons": forecast.map(|forecast| forecast.horizons()).unwrap_or_default(),
            "time": points.iter().map(|point| millis(point.time)).collect::<Vec<_>>(),
            "price": points.iter().map(|point| point.price).collect::<Vec<_>>(),
            "forecast": volatilities(0),
            "low": volatilities(1),
            "high": volatilities(2),
            "realized": (0..points.len()).map(|at| realized(at).map(annual)).collect::<Vec<_>>(),
            "loss_saved": loss_saved.collect::<Vec<_>>(),
            "scalogram": scalogram(&returns),
            "memory": self.memory.iter().map(|(time, model, d)| (millis(*time), model.name(), *d as f32)).collect::<Vec<_>>(),
            "flags": self.flags.iter().map(|flag| (millis(flag.at), flag.price, flag.kind.name())).collect::<Vec<_>>(),
        })
    }
}
