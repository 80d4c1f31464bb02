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
    /// Earlier samples had left the window before it was last resized.
    known_from: u64,
}

impl<Input: Narrow, Sum: Narrow> SlidingEnergy<Input, Sum> {
    pub(crate) fn new(wavelet: Wavelet, levels: usize, window: usize) -> Self {
        Self {
            modwt: StreamingModwt::new(wavelet, levels),
            interior_from: (1..=levels).map(|level| wavelet.width(level) as u64 - 1).collect(),
            sums: vec![Sum::default(); BLOCKS * levels].into(),
            block_length: window.div_ceil(BLOCKS) as u64,
            samples: 0,
            known_from: 0,
        }
    }

    pub(crate) fn push(&mut self, sample: f64) {
        self.push_into(sample, &mut [0.0; MAX_LEVELS]);
    }

    /// Also writes each level's newest coefficient, and returns the smooth.
    #[inline(always)]
    pub(super) fn push_into(&mut self, sample: f64, coefficients: &mut [f64]) -> f64 {
        let levels = self.interior_from.len();
        let smooth = self.modwt.push(sample, coefficients);
        let block = (self.samples / self.block_length) as usize % BLOCKS;
        let sums = &mut self.sums[block * levels..][..levels];
        if self.samples.is_multiple_of(self.block_length) {
            sums.fill(Sum::default());
        }
        for ((sum, &w), &from) in sums.iter_mut().zip(&*coefficients).zip(&self.interior_from) {
            if self.samples >= from {
                *sum = Sum::narrow(sum.wide() + w * w);
            }
        }
        self.samples += 1;
        smooth
    }

    pub(super) fn interior_levels(&self) -> usize {
        self.interior_from.partition_point(|&from| from < self.samples)
    }

    /// Shares each block's energy among the new blocks that it overlaps.
    pub(crate) fn resize(&mut self, window: usize) {
        let levels = self.interior_from.len();
        let old_length = self.block_length;
        let old_start = self.window_start();
        self.block_length = window.div_ceil(BLOCKS) as u64;
        self.known_from = old_start;
        let cell = |sample: u64, length: u64| (sample / length) as usize % BLOCKS * levels;
        let mut sums = vec![0.0; self.sums.len()];
        for (level, &interior) in self.interior_from.iter().enumerate() {
            let mut from = interior.max(self.window_start());
            while from < self.samples {
                let old_end = (from + 1).next_multiple_of(old_length);
                let counted =
                    old_end.min(self.samples) - (old_end - old_length).max(interior).max(old_start);
                let to =
                    (from + 1).next_multiple_of(self.block_length).min(old_end).min(self.samples);
                let energy = self.sums[cell(from, old_length) + level].wide();
                sums[cell(from, self.block_length) + level] +=
                    energy * (to - from) as f64 / counted as f64;
                from = to;
            }
        }
        self.sums = sums.into_iter().map(Sum::narrow).collect();
    }

    /// The first sample that is still in the window.
    pub(super) fn window_start(&self) -> u64 {
        let dropped_blocks = self.samples.div_ceil(self.block_length).saturating_sub(BLOCKS as u64);
        (dropped_blocks * self.block_length).max(self.known_from)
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
persist!(struct SlidingEnergy<i16, f32> as v2::SlidingEnergy { modwt, sums, samples, known_from; derived interior_from, block_length });
