use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use proptest::prelude::*;

use super::streaming::StreamingModwt;
use super::*;
use crate::numeric::{assert_close, dot};
use crate::testing::{gaussian_noise, reference_rows, seeded};

const WAVELETS: [(&str, &str, Wavelet); 3] =
    [("haar", "haar", Wavelet::Haar), ("d4", "db2", Wavelet::D4), ("la8", "sym4", Wavelet::La8)];

fn any_wavelet() -> impl Strategy<Value = Wavelet> {
    prop::sample::select(WAVELETS.map(|entry| entry.2).to_vec())
}

/// One level as a single circular convolution with its equivalent filter: no pyramid.
fn textbook_modwt(series: &[f64], wavelet: Wavelet, level: usize) -> Vec<f64> {
    let mut filter = vec![1.0];
    for stage in 1..=level {
        let mut longer = vec![0.0; wavelet.width(stage)];
        for (lag, tap) in wavelet.taps(FRAC_1_SQRT_2).iter().enumerate() {
            let tap = if stage == level { tap.wavelet } else { tap.scaling };
            for (i, earlier) in filter.iter().enumerate() {
                longer[i + (lag << (stage - 1))] += tap * earlier;
            }
        }
        filter = longer;
    }
    let n = series.len();
    let at = |t: usize| (0..filter.len()).map(|l| filter[l] * series[(t + n - l % n) % n]).sum();
    (0..n).map(at).collect()
}

fn energy(transform: &Decomposition) -> f64 {
    let details = (1..=transform.levels()).map(|level| transform.detail(level));
    details.chain([transform.smooth()]).map(|band| dot(band, band)).sum()
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn incremental_and_batch_modwt_equal_the_textbook_formula(
        series in prop::collection::vec(-100.0..100.0, 32..400),
        wavelet in any_wavelet(),
        levels in 1..=5usize,
    ) {
        let batch = modwt(&series, wavelet, levels).unwrap();
        let mut stream = StreamingModwt::<f64>::new(wavelet, levels);
        let mut streamed = vec![vec![0.0; levels]; series.len()];
        for (&x, out) in series.iter().zip(&mut streamed) {
            stream.push(x, out);
        }
        for level in 1..=levels {
            for (t, expected) in textbook_modwt(&series, wavelet, level).into_iter().enumerate() {
                prop_assert!((batch.detail(level)[t] - expected).abs() < 1e-10);
                if t + 1 >= wavelet.width(level) {
                    prop_assert_eq!(streamed[t][level - 1], batch.detail(level)[t]);
                }
            }
        }
    }

    #[test]
    fn both_transforms_keep_the_energy_at_any_length(
        series in prop::collection::vec(-100.0..100.0, 2..300),
        wavelet in any_wavelet(),
    ) {
        let levels = series.len().ilog2() as usize;
        for transform in [dwt, modwt] {
            let coefficients = transform(&series, wavelet, levels).unwrap();
            assert_close(energy(&coefficients), dot(&series, &series), 1e-10);
            prop_assert!(transform(&series, wavelet, levels + 1).is_err());
        }
    }

    #[test]
    fn dwt_interior_is_the_subsampled_modwt_interior(
        series in prop::collection::vec(-100.0..100.0, 16..300),
        wavelet in any_wavelet(),
    ) {
        let sparse = dwt(&series, wavelet, 4).unwrap();
        let dense = modwt(&series, wavelet, 4).unwrap();
        for level in 1..=4 {
            let times = ((1 << level) - 1..series.len()).step_by(1 << level);
            let expected: Vec<_> = times.filter(|t| t + 1 >= wavelet.width(level)).collect();
            prop_assert_eq!(sparse.interior(level).len(), expected.len());
            for (w, t) in sparse.interior(level).iter().zip(expected) {
                prop_assert!((w - dense.detail(level)[t] * f64::from(1 << level).sqrt()).abs() < 1e-9);
            }
        }
    }

    #[test]
    fn sliding_variances_equal_a_fresh_computation_after_a_spike(
        length in 40..3000usize,
        wavelet in any_wavelet(),
    ) {
        let mut series = gaussian_noise(11, length);
        series[20] = 1e9;
        let mut window = SlidingEnergy::<f64, f64>::new(wavelet, 5, 512);
        series.iter().for_each(|&x| window.push(x));
        let batch = modwt(&series, wavelet, 5).unwrap();
        let start = window.window_start() as usize;
        prop_assert!((length.min(509)..=512).contains(&(length - start)));
        prop_assert_eq!(window.variances().len(), wavelet.max_level(length).min(5));
        for (level, sliding) in (1..).zip(window.variances()) {
            let kept = &batch.detail(level)[start.max(wavelet.width(level) - 1)..];
            prop_assert_eq!(sliding.count, kept.len() as u64);
            assert_close(sliding.variance, dot(kept, kept) / kept.len() as f64, 1e-12);
        }
    }
}

#[test]
fn gain_series_is_the_squared_transfer_function() {
    for (_, _, wavelet) in WAVELETS {
        let angle = TAU * 0.13;
        let taps = wavelet.taps(1.0);
        let part = |wave: fn(f64) -> f64| -> f64 {
            (0..).zip(&taps).map(|(l, tap)| tap.scaling * wave(angle * f64::from(l))).sum()
        };
        let terms = (0..).zip(wavelet.gain_series());
        let series: f64 = terms.map(|(k, a)| a * (angle * f64::from(2 * k + 1)).cos()).sum();
        assert_close(1.0 + series, part(f64::cos).powi(2) + part(f64::sin).powi(2), 1e-10);
    }
}

#[test]
fn lengths_around_a_power_of_two_give_the_same_variances() {
    let series = gaussian_noise(3, 1025);
    let variances = |n: usize| modwt(&series[..n], Wavelet::D4, Wavelet::D4.max_level(n)).unwrap();
    for length in [1023, 1025] {
        assert_eq!(variances(length).levels(), variances(1024).levels());
        for level in 1..=6 {
            let [near, exact] = [length, 1024].map(|n| variances(n).variance(level).unwrap());
            assert_close(near, exact, 0.02);
        }
    }
}

#[test]
fn taps_match_the_published_tables() {
    let Some(rows) = reference_rows("filters.csv") else { return };
    for (name, _, wavelet) in WAVELETS.into_iter().chain([("mb16", "", Wavelet::Mb16)]) {
        let published: Vec<_> = rows.iter().filter(|row| row.text("filter") == name).collect();
        assert_eq!(published.len(), wavelet.taps(1.0).len());
        for (row, tap) in published.iter().zip(wavelet.taps(1.0)) {
            assert_close(tap.scaling, row.number("scaling_g"), 1e-15);
            assert_close(tap.wavelet, row.number("wavelet_h"), 1e-15);
        }
    }
}

#[test]
fn energies_match_pywavelets() {
    let Some(rows) = reference_rows("pywt/energies.csv") else { return };
    let input =
        std::fs::read_to_string(crate::testing::shared("reference/pywt/input.csv").unwrap());
    let series: Vec<f64> = input.unwrap().lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(rows.len(), 21);
    for row in rows {
        let wavelet = WAVELETS.iter().find(|entry| entry.1 == row.text("wavelet")).unwrap().2;
        let transform = modwt(&series, wavelet, 6).unwrap();
        let band = match row.text("band") {
            "detail" => transform.detail(row.number("level") as usize),
            _ => transform.smooth(),
        };
        assert_close(dot(band, band), row.number("energy"), 1e-9);
    }
}

#[test]
fn variances_made_in_place_equal_those_of_the_whole_transform() {
    let series = crate::model::Random::new(4).normals(3001);
    for wavelet in [Wavelet::Haar, Wavelet::D4, Wavelet::La8] {
        let whole = modwt(&series, wavelet, 11).unwrap();
        let levels = modwt_variances(series.clone(), wavelet, 11);
        assert_eq!(levels.len(), wavelet.max_level(series.len()));
        for (level, found) in (1..).zip(levels) {
            assert_eq!(found.count as usize, whole.interior(level).len());
            assert_close(found.variance, whole.variance(level).unwrap(), 1e-12);
        }
    }
}

#[test]
fn sliding_variances_do_not_drift_over_a_year_of_minutes() {
    let series = crate::model::Random::new(5).normals(365 * 1440);
    let mut energy = SlidingEnergy::<f64, f64>::new(Wavelet::D4, 11, 32_768);
    series.iter().for_each(|&sample| energy.push(sample));
    let fresh = modwt(&series, Wavelet::D4, 11).unwrap();
    let levels = energy.variances();
    assert_eq!(levels.len(), 11);
    for (level, found) in (1..).zip(levels) {
        let window = &fresh.detail(level)[energy.window_start() as usize..];
        assert_close(
            found.variance,
            window.iter().map(|w| w * w).sum::<f64>() / window.len() as f64,
            1e-12,
        );
    }
}

#[test]
fn narrow_storage_changes_no_level_of_a_log_variance_by_a_thousandth() {
    let mut random = crate::model::Random::new(6);
    let mut exact = SlidingEnergy::<f64, f64>::new(Wavelet::D4, 11, 32_768);
    let mut narrow = SlidingEnergy::<i16, f32>::new(Wavelet::D4, 11, 32_768);
    let mut level = 0.0;
    for _ in 0..50_000 {
        level = 0.999 * level + 0.03 * random.normal();
        let sample = level + 0.7 * random.normal() - 16.0;
        exact.push(sample);
        narrow.push(sample);
    }
    assert_eq!(narrow.variances().len(), 11);
    for (narrow, exact) in narrow.variances().iter().zip(exact.variances()) {
        assert_close(narrow.variance, exact.variance, 1e-3);
    }
}

#[test]
fn a_resized_window_keeps_the_energy_of_the_samples_that_it_still_holds() {
    // The variance rises, so that a wrong choice of samples shows.
    let noise = crate::model::Random::new(7).normals(12_000);
    let series: Vec<_> = noise.iter().zip(0..).map(|(x, t)| x * f64::from(1 + t / 500)).collect();
    let exact = modwt(&series, Wavelet::D4, 4).unwrap();
    for (before, after) in [(4096, 1000), (1000, 8192), (3000, 3500)] {
        let mut energy = SlidingEnergy::<f64, f64>::new(Wavelet::D4, 4, before);
        series[..11_500].iter().for_each(|&sample| energy.push(sample));
        energy.resize(after);
        series[11_500..].iter().for_each(|&sample| energy.push(sample));
        let start = energy.window_start() as usize;
        assert!((series.len() - start).abs_diff(after.min(before + 500)) < 100, "{start}");
        for (level, found) in (1..).zip(energy.variances()) {
            let window = &exact.detail(level)[start..];
            let mean = window.iter().map(|w| w * w).sum::<f64>() / window.len() as f64;
            assert!((found.variance / mean - 1.0).abs() < 0.005, "{before} to {after}");
        }
    }
}
