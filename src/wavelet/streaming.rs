//! The MODWT, one sample at a time.

use std::f64::consts::FRAC_1_SQRT_2;

use super::Wavelet;
use super::filter::Taps;
use crate::compact::Narrow;
use crate::state::packed::Packed;
use crate::state::{Loaded, Persist, v2};

/// Keeps a ring of recent inputs for each level, so a sample costs `2 × taps × levels` products.
#[derive(Debug, Clone)]
pub(crate) struct StreamingModwt<T> {
    taps: Taps,
    /// Each is just as long as its level's filter reaches. Sample `n` lies at `n` modulo that.
    rings: Box<[Box<[T]>]>,
    samples: usize,
}

impl<T: Narrow> StreamingModwt<T> {
    pub(crate) fn new(wavelet: Wavelet, levels: usize) -> Self {
        let taps = wavelet.taps(FRAC_1_SQRT_2);
        let ring = |level: usize| vec![T::default(); ((taps.len() - 1) << level) + 1];
        let rings = (0..levels).map(|level| ring(level).into()).collect();
        Self { taps, rings, samples: 0 }
    }

    /// Writes each level's newest coefficient, and returns the smooth. Those of level `j` are
    /// boundary coefficients until the level's width has been pushed.
    pub(crate) fn push(&mut self, sample: f64, coefficients: &mut [f64]) -> f64 {
        let mut input = sample;
        for (level, (ring, out)) in self.rings.iter_mut().zip(coefficients).enumerate() {
            let newest = self.samples % ring.len();
            ring[newest] = T::narrow(input);
            let (mut detail, mut smooth) = (0.0, 0.0);
            for (lag, tap) in self.taps.iter().enumerate() {
                let back = lag << level;
                let x =
                    ring[if back > newest { newest + ring.len() } else { newest } - back].wide();
                detail += tap.wavelet * x;
                smooth += tap.scaling * x;
            }
            *out = detail;
            input = smooth;
        }
        self.samples = self.samples.wrapping_add(1);
        input
    }
}

impl Persist for StreamingModwt<i16> {
    type State = v2::StreamingModwt;

    fn save(&self) -> v2::StreamingModwt {
        let rings = self.rings.iter().map(|ring| Packed(ring.save())).collect();
        v2::StreamingModwt { rings, samples: self.samples }
    }

    fn load(&mut self, state: v2::StreamingModwt) -> Loaded {
        self.samples = state.samples;
        self.rings.load(state.rings.into_iter().map(|ring| ring.0).collect())
    }
}
