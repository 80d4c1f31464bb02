//! The discrete wavelet packet transform, one node at a time.

use super::Wavelet;

/// A band of frequencies: the `index`th of `2^depth` equal ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Node {
    pub(crate) depth: u32,
    pub(crate) index: usize,
}

impl Node {
    /// In cycles a sample.
    pub(crate) fn band(self) -> (f64, f64) {
        let width = 0.5 / f64::from(1 << self.depth);
        (self.index as f64 * width, (self.index + 1) as f64 * width)
    }

    /// Subsampling mirrors the upper half of a band, so the filters alternate in this order.
    fn is_low_pass(self) -> bool {
        matches!(self.index % 4, 0 | 3)
    }

    /// The squared gain, at frequency `f`, of the filters that lead from the series to this node.
    pub(crate) fn squared_gain(self, scaling_gain: impl Fn(f64) -> f64, f: f64) -> f64 {
        let stage = |depth: u32| {
            let ancestor = Self { depth, index: self.index >> (self.depth - depth) };
            let low = scaling_gain(f * f64::from(1 << (depth - 1)));
            if ancestor.is_low_pass() { low } else { 2.0 - low }.max(0.0)
        };
        (1..=self.depth).map(stage).product()
    }
}

/// A node with its non-boundary coefficients.
#[derive(Debug, Clone)]
pub(crate) struct Packet {
    pub(crate) node: Node,
    pub(crate) coefficients: Vec<f64>,
}

impl Packet {
    pub(crate) fn root(series: &[f64]) -> Self {
        Self { node: Node { depth: 0, index: 0 }, coefficients: series.to_vec() }
    }

    /// The two halves of this band, the lower first.
    pub(crate) fn split(&self, wavelet: Wavelet) -> [Self; 2] {
        let (detail, smooth) = super::batch::filter_pairs(&self.coefficients, &wavelet.taps(1.0));
        let [lower, upper] = [0, 1]
            .map(|half| Node { depth: self.node.depth + 1, index: 2 * self.node.index + half });
        let (first, second) = if lower.is_low_pass() { (smooth, detail) } else { (detail, smooth) };
        [Self { node: lower, coefficients: first }, Self { node: upper, coefficients: second }]
    }
}
