//! Filter taps and their frequency response.

use std::f64::consts::FRAC_1_SQRT_2;

use arrayvec::ArrayVec;

const MAX_TAPS: usize = 16;
const HAAR: [f64; 2] = [FRAC_1_SQRT_2; 2];
const D4: [f64; 4] =
    [0.4829629131445341, 0.8365163037378077, 0.2241438680420134, -0.12940952255126034];
const LA8: [f64; 8] = [
    -0.07576571478927333,
    -0.02963552764599851,
    0.49761866763201545,
    0.8037387518059161,
    0.29785779560527736,
    -0.09921954357684722,
    -0.012603967262037833,
    0.0322231006040427,
];

/// As tabulated in the R package waveslim. It is orthonormal only to 2e-8.
const MB16: [f64; 16] = [
    0.005765899,
    0.009620427,
    -0.04984698,
    -0.02483876,
    0.05474628,
    -0.01987986,
    -0.05656657,
    0.2345342,
    0.6701646,
    0.6349228,
    0.1188725,
    -0.2278359,
    -0.0577657,
    0.1136116,
    0.02173677,
    -0.0130277,
];

/// A wavelet filter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Wavelet {
    /// Two taps.
    Haar,
    /// Daubechies' extremal-phase filter of four taps.
    D4,
    /// Daubechies' least asymmetric filter of eight taps.
    La8,
    /// Morris and Peravali's minimum-bandwidth filter of sixteen taps.
    Mb16,
}

/// One tap of the scaling filter and of the wavelet filter.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tap {
    pub(super) scaling: f64,
    pub(super) wavelet: f64,
}

pub(super) type Taps = ArrayVec<Tap, MAX_TAPS>;

impl Wavelet {
    /// The name used in options.
    pub fn name(self) -> &'static str {
        match self {
            Self::Haar => "haar",
            Self::D4 => "d4",
            Self::La8 => "la8",
            Self::Mb16 => "mb16",
        }
    }

    fn scaling(self) -> &'static [f64] {
        match self {
            Self::Haar => &HAAR,
            Self::D4 => &D4,
            Self::La8 => &LA8,
            Self::Mb16 => &MB16,
        }
    }

    /// The filter pair, multiplied by `gain`.
    pub(super) fn taps(self, gain: f64) -> Taps {
        let scaling = self.scaling();
        let mirrored = scaling.iter().rev().zip([1.0, -1.0].into_iter().cycle());
        let pairs = scaling.iter().zip(mirrored);
        pairs.map(|(g, (h, sign))| Tap { scaling: g * gain, wavelet: sign * h * gain }).collect()
    }

    /// How many samples one coefficient of `level` spans.
    pub(crate) fn width(self, level: usize) -> usize {
        ((1 << level) - 1) * (self.scaling().len() - 1) + 1
    }

    /// The deepest level that has a non-boundary MODWT coefficient in a series of this length.
    pub fn max_level(self, length: usize) -> usize {
        (1..48).take_while(|&level| self.width(level) <= length).count()
    }

    /// The scaling filter's squared gain is `1 + Σ a_k cos(2πf(2k+1))`; these are the `a_k`.
    /// The wavelet filter's is two minus that.
    pub(crate) fn gain_series(self) -> Vec<f64> {
        let g = self.scaling();
        let lagged = |lag: usize| g.iter().zip(&g[lag..]).map(|(a, b)| 2.0 * a * b).sum();
        (1..g.len()).step_by(2).map(lagged).collect()
    }
}
