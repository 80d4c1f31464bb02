//! Wavelet variances over a sliding window.

use arrayvec::ArrayVec;

use super::Wavelet;
use super::streaming::StreamingModwt;
use crate::compact::Narrow;
use crate::market::MAX_LEVELS;
use crate::state::{persist, v2};

const BLOCKS: usize = 128;

/// The mean square of one level's non-boundary MODWT coefficients.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct LevelVariance {
    pub(crate) variance: f64,
    pub(crate) count: u64,
}

/// Level energies of a stream, kept as sums over blocks.
///
/// The window slides by dropping a whole block. Nothing is ever subtracted, so a spike leaves
/// no rounding residue behind. `Input` and `Sum` are the forms in which those are kept.
#[derive(Debug, Clone)]
pub(crate) struct SlidingEnergy<Input, Sum> {
    modwt: StreamingModwt<Input>,
    /// The first sample at which each level is free of the boundary.
    interior_from: ArrayVec<u64, MAX_LEVELS>,
    /// `BLOCKS` rows of one sum for each level.
    sums: Box<[Sum]>,
    block_length: u64,
    samples: u64,
}

impl<Input: Narrow, Sum: Narrow> SlidingEnergy<Input, Sum> {
    pub(crate) fn new(wavelet: Wavelet, levels: usize, window: usize) -> Self {
        Self {
            modwt: StreamingModwt::new(wavelet, levels),
            interior_from: (1..=levels).map(|level| wavelet.width(level) as u64 - 1).collect(),
            sums: vec![Sum::default(); BLOCKS * levels].into(),
            block_length: window.div_ceil(BLOCKS) as u64,
            samples: 0,
        }
    }

    pub(crate) fn push(&mut self, sample: f64) {
        let levels = self.interior_from.len();
        let mut coefficients = [0.0; MAX_LEVELS];
        self.modwt.push(sample, &mut coefficients);
        let block = (self.samples / self.block_length) as usize % BLOCKS;
        let sums = &mut self.sums[block * levels..][..levels];
        if self.samples.is_multiple_of(self.block_length) {
            sums.fill(Sum::default());
        }
        for ((sum, w), &from) in sums.iter_mut().zip(coefficients).zip(&self.interior_from) {
            if self.samples >= from {
                *sum = Sum::narrow(sum.wide() + w * w);
            }
        }
        self.samples += 1;
    }

    /// The first sample that is still in the window.
    pub(super) fn window_start(&self) -> u64 {
        self.samples.div_ceil(self.block_length).saturating_sub(BLOCKS as u64) * self.block_length
    }

    /// The levels that have a non-boundary coefficient, finest first.
    pub(crate) fn variances(&self) -> ArrayVec<LevelVariance, MAX_LEVELS> {
        let levels = self.interior_from.len();
        let level_variance = |(level, &from): (usize, &u64)| {
            let count = self.samples.saturating_sub(from.max(self.window_start()));
            let energy: f64 = self.sums[level..].iter().step_by(levels).map(|sum| sum.wide()).sum();
            (count > 0).then(|| LevelVariance { variance: energy / count as f64, count })
        };
        self.interior_from.iter().enumerate().map_while(level_variance).collect()
    }
}

persist!(struct LevelVariance as v2::LevelVariance { variance, count });
persist!(struct SlidingEnergy<i16, f32> as v2::SlidingEnergy { modwt, sums, samples; derived interior_from, block_length });
