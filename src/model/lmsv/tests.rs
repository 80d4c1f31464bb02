use super::*;
use crate::numeric::{assert_close, mean, square};

/// Kolmogorov's formula: no linear forecast from the whole past has a smaller error.
fn least_error_variance(model: &Lmsv) -> f64 {
    let cells = 200_000;
    let midpoints = (0..cells).map(|i| (f64::from(i) + 0.5) / f64::from(2 * cells)).collect();
    let mut spectrum = vec![0.0; cells as usize];
    model.spectrum(&Frequencies::new(midpoints), &mut spectrum);
    mean(&spectrum.iter().map(|s| s.ln()).collect::<Vec<_>>()).exp()
}

#[test]
fn one_step_error_is_within_half_a_percent_of_the_optimum() {
    for d in [0.05, 0.3, 0.5, 0.8] {
        // The last φ puts the AR pole on one of the mixture's.
        for phi in [-0.3, 0.0, 0.6, 0.95, (3.0 - 5f64.sqrt()) / 2.0] {
            let model = Lmsv { d, phi, shock_variance: 0.1, noise_variance: 0.6 };
            let projection = Projection::new(&model, [1].into_iter()).unwrap();
            let error = projection.leads[0].error_variance + model.noise_variance;
            let excess = error / least_error_variance(&model) - 1.0;
            assert!((-1e-3..5e-3).contains(&excess), "d {d}, phi {phi}: {excess}");
        }
    }
}

#[test]
fn forecasts_are_unbiased_with_the_error_that_they_claim() {
    let model = Lmsv { d: 0.4, phi: 0.3, shock_variance: 0.1, noise_variance: 0.5 };
    let mut random = Random::new(5);
    let truth = model.simulate(0.01, 200_000, 65_536, &mut random).variances;
    for lead in [1, 30] {
        let projection = Projection::new(&model, [lead as u64].into_iter()).unwrap();
        let claimed = projection.leads[0].error_variance;
        let mut filter = Filter::default();
        let mut ratios = Vec::new();
        for (now, later) in truth.iter().zip(&truth[lead..]) {
            filter.push(now.ln() + model.noise_variance.sqrt() * random.normal());
            ratios.extend(projection.variances(&filter).map(|forecast| later / forecast));
        }
        assert_close(mean(&ratios), 1.0, 0.01);
        let errors: Vec<f64> = ratios.iter().map(|r| square(r.ln() + 0.5 * claimed)).collect();
        assert_close(mean(&errors), claimed, 0.03);
    }
}

#[test]
fn distant_forecasts_of_a_non_stationary_model_stay_finite() {
    let model = Lmsv { d: 0.9, phi: 0.95, shock_variance: 5.0, noise_variance: 0.1 };
    let mut filter = Filter::default();
    [-20.0, 5.0, -60.0].into_iter().for_each(|y| filter.push(y));
    let projection = Projection::new(&model, [1, 10_000_000].into_iter()).unwrap();
    assert!(projection.variances(&filter).all(|variance| variance > 0.0 && variance.is_finite()));
}
