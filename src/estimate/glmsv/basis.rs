//! The choice of wavelet packets whose coefficients are close to white noise.

use statrs::distribution::{ChiSquared, ContinuousCDF};

use crate::market::named;
use crate::numeric::{dot, square};
use crate::wavelet::{Packet, Wavelet};

pub(super) const WAVELET: Wavelet = Wavelet::Mb16;
const MAX_DEPTH: u32 = 6;
const SIGNIFICANCE: f64 = 0.05;
/// A node is not split unless its halves keep this many coefficients.
const MIN_COEFFICIENTS: usize = 16;

named! {
    /// The wavelet packets that a fit of GLMSV uses.
    Basis {
        /// As published: a node is split while a portmanteau test finds it autocorrelated.
        Tested = "tested",
        /// Every node at the greatest depth, which can determine more parameters.
        Full = "full",
    }
}

/// Ljung and Box's test.
fn is_white(values: &[f64]) -> bool {
    let n = values.len();
    let energy = dot(values, values);
    let lags = (n / 10).clamp(2, 20);
    let term =
        |lag: usize| square(dot(&values[lag..], &values[..n - lag]) / energy) / (n - lag) as f64;
    let statistic = (n * (n + 2)) as f64 * (1..=lags).map(term).sum::<f64>();
    statistic.is_nan()
        || ChiSquared::new(lags as f64).is_ok_and(|law| law.sf(statistic) >= SIGNIFICANCE)
}

impl Basis {
    /// The packets of a demeaned series, from the lowest band up.
    pub(super) fn choose(self, series: &[f64]) -> Vec<Packet> {
        let mut chosen = Vec::new();
        let mut waiting = vec![Packet::root(series)];
        while let Some(packet) = waiting.pop() {
            let can_split = packet.node.depth < MAX_DEPTH
                && packet.coefficients.len() >= 2 * MIN_COEFFICIENTS + WAVELET.width(1);
            if packet.node.depth == 0
                || (can_split && (self == Self::Full || !is_white(&packet.coefficients)))
            {
                waiting.extend(packet.split(WAVELET).into_iter().rev());
            } else {
                chosen.push(packet);
            }
        }
        chosen
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian_noise;

    #[test]
    fn the_basis_is_fine_around_a_cycle_and_coarse_elsewhere() {
        for frequency in [0.03, 0.17, 0.3, 0.46] {
            let noise = gaussian_noise(5, 8192);
            let series: Vec<f64> = (0..)
                .zip(noise)
                .map(|(t, x)| x + (std::f64::consts::TAU * frequency * f64::from(t)).cos())
                .collect();
            let packets = Basis::Tested.choose(&series);
            assert!(packets.windows(2).all(|pair| pair[0].node.band().1 == pair[1].node.band().0));
            let power =
                |p: &&Packet| dot(&p.coefficients, &p.coefficients) / p.coefficients.len() as f64;
            let strongest =
                packets.iter().max_by(|a, b| power(a).total_cmp(&power(b))).unwrap().node;
            assert!(
                strongest.depth == MAX_DEPTH
                    && (strongest.band().0..strongest.band().1).contains(&frequency)
            );
            assert!(packets.len() < 32);
        }
        assert_eq!(Basis::Full.choose(&gaussian_noise(5, 8192)).len(), 64);
    }
}
