//! What a GLMSV fit compares its spectrum with: periodogram ordinates, or packet variances.

use std::f64::consts::TAU;

use super::basis::{Basis, WAVELET};
use crate::estimate::whittle::Powers;
use crate::model::glmsv::{Cells, Glmsv, Pole};
use crate::numeric::{dot, periodogram, vectorised};
use crate::wavelet::Node;

const PACKET_CELLS: usize = 2048;
/// Weak cycles show only once the periodogram is smoothed.
const SMOOTHINGS: [usize; 4] = [1, 5, 17, 65];

pub(super) struct Domain {
    pub(super) powers: Powers,
    pub(super) cells: Cells,
    /// Each node, with its squared gain over the cells scaled to sum to 1.
    gains: Vec<(Node, Vec<f64>)>,
    /// The spacings at which a frequency is refined, coarsest first.
    pub(super) scan_steps: Vec<f64>,
}

impl Domain {
    /// Also returns the nodes, with their mean squares.
    pub(super) fn new(series: &[f64], basis: Option<Basis>) -> (Self, Vec<(Node, f64)>) {
        let Some(basis) = basis else {
            let powers = Powers::from_periodogram(periodogram(series));
            let cells = Cells::fourier(series.len());
            return (
                Self { scan_steps: vec![cells.width], powers, cells, gains: Vec::new() },
                Vec::new(),
            );
        };
        let packets = basis.choose(series);
        let cells = Cells::covering(PACKET_CELLS);
        // Doubling a midpoint always gives a multiple of half a cell, so one table serves all depths.
        let series = WAVELET.gain_series();
        let gain_at = |f: f64| {
            1.0 + (0..)
                .zip(&series)
                .map(|(k, a)| a * libm::cos(TAU * f * f64::from(2 * k + 1)))
                .sum::<f64>()
        };
        let table: Vec<f64> =
            (0..4 * PACKET_CELLS).map(|i| gain_at(0.5 * cells.width * i as f64)).collect();
        let scaling_gain = |f: f64| table[(2.0 * f / cells.width).round() as usize % table.len()];
        let gains = packets.iter().map(|packet| {
            let gain: Vec<f64> = (0..cells.len())
                .map(|cell| packet.node.squared_gain(scaling_gain, cells.midpoint(cell)))
                .collect();
            let total: f64 = gain.iter().sum();
            (packet.node, gain.into_iter().map(|gain| gain / total).collect())
        });
        let counts: Vec<f64> =
            packets.iter().map(|packet| packet.coefficients.len() as f64).collect();
        let observed: Vec<f64> = packets
            .iter()
            .zip(&counts)
            .map(|(p, count)| dot(&p.coefficients, &p.coefficients) / count)
            .collect();
        let nodes =
            packets.iter().map(|packet| packet.node).zip(observed.iter().copied()).collect();
        let scan_steps = [32.0, 4.0, 4.0, 0.5].map(|count| count * cells.width).into();
        (
            Self { gains: gains.collect(), powers: Powers { observed, counts }, cells, scan_steps },
            nodes,
        )
    }

    pub(super) fn expect(&self, model: &Glmsv, poles: &[Pole], out: &mut [f64]) {
        if self.gains.is_empty() {
            return model.spectrum(&self.cells, poles, out);
        }
        let mut spectrum = vec![0.0; self.cells.len()];
        model.spectrum(&self.cells, poles, &mut spectrum);
        vectorised!(_ => for (out, (_, gain)) in out.iter_mut().zip(&self.gains) {
            *out = dot(gain, &spectrum);
        });
    }

    fn expected(&self, model: &Glmsv, poles: &[Pole]) -> Vec<f64> {
        let mut expected = vec![0.0; self.powers.observed.len()];
        self.expect(model, poles, &mut expected);
        expected
    }

    pub(super) fn objective(&self, model: &Glmsv, poles: &[Pole]) -> f64 {
        self.powers.objective(&self.expected(model, poles))
    }

    /// A cycle needs a few periods in the sample to differ from plain long memory.
    pub(super) fn is_interior(&self, frequency: f64) -> bool {
        frequency.min(0.5 - frequency) > 3.5 * self.cells.width
    }

    /// Frequencies worth trying: both ends, and where the model falls furthest short.
    pub(super) fn peaks(&self, model: &Glmsv, poles: &[Pole]) -> Vec<f64> {
        let ratios: Vec<f64> = self
            .powers
            .observed
            .iter()
            .zip(self.expected(model, poles))
            .map(|(y, c)| y / c)
            .collect();
        let highest = |scores: &mut dyn Iterator<Item = (usize, f64)>| {
            scores.max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
        };
        let mut peaks = Vec::new();
        if self.gains.is_empty() {
            for width in SMOOTHINGS {
                let sums = ratios
                    .windows(width)
                    .enumerate()
                    .map(|(first, window)| (first + width / 2, window.iter().sum()));
                let mut interior =
                    sums.filter(|&(cell, _)| self.is_interior(self.cells.midpoint(cell)));
                peaks.extend(highest(&mut interior).map(|cell| self.cells.midpoint(cell)));
            }
        } else if let Some(node) = highest(&mut ratios.iter().copied().enumerate()) {
            let (low, high) = self.gains[node].0.band();
            peaks.extend([1.0, 3.0, 5.0].map(|sixths| low + sixths / 6.0 * (high - low)));
        }
        peaks.extend([0.0, 0.5]);
        peaks.sort_by(f64::total_cmp);
        peaks.dedup();
        peaks
    }
}
