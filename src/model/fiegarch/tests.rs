use super::*;
use crate::model::{Frequencies, Modes};
use crate::numeric::{assert_close, mean};
use crate::testing::reference_rows;

fn filtered(model: Fiegarch, returns: &[f64]) -> Filter {
    let mut filter = Filter::new(model, model.omega);
    returns.iter().for_each(|&r| filter.push(Move::of_return(r)));
    filter
}

#[test]
fn spectrum_matches_the_reference() {
    let Some(rows) = reference_rows("fiegarch_spectrum.csv") else { return };
    for row in rows {
        let [d, alpha, beta, theta, gamma] =
            ["d", "alpha", "beta", "theta", "gamma"].map(|name| row.number(name));
        let model = Fiegarch { d, alpha, beta, theta, gamma, ..Fiegarch::PUBLISHED };
        let mut spectrum = [0.0];
        model.spectrum(&Frequencies::new(vec![row.number("f")]), &mut spectrum);
        assert_close(spectrum[0], row.number("spectrum"), 1e-9);
    }
}

#[test]
fn a_gamma_shock_of_shape_one_half_is_the_normal_one() {
    let gamma = Shock::gamma(0.5);
    let normal = Shock::NORMAL;
    assert_close(gamma.mean_size, normal.mean_size, 1e-10);
    assert_close(gamma.log_variance, normal.log_variance, 1e-10);
    assert_close(gamma.covariance, normal.covariance, 1e-10);
}

#[test]
fn filter_equals_the_direct_sum_over_all_lags() {
    let model = Fiegarch { d: 0.45, ..Fiegarch::PUBLISHED };
    let weights = model.weights(2000);
    let mut filter = Filter::new(model, model.omega);
    let mut impacts = Vec::new();
    for z in Random::new(1).normals(2000) {
        let past: f64 = impacts.iter().rev().zip(&weights).map(|(g, w)| g * w).sum();
        assert!((filter.log_variance() - (model.omega + past)).abs() < 5e-3);
        filter.push(Move::of_return(z * (0.5 * (model.omega + past)).exp()));
        impacts.push(model.impact(z.abs(), z));
    }
}

#[test]
fn filter_recovers_the_simulated_variance() {
    let series = Fiegarch::PUBLISHED.simulate(6000, 65_536, &mut Random::new(2));
    let filter = filtered(Fiegarch::PUBLISHED, &series.returns[..5999]);
    assert_close(filter.log_variance().exp(), series.variances[5999], 0.05);
}

#[test]
fn forecasts_equal_the_mean_of_simulated_futures() {
    // The second β coincides with a mode, where the closed form takes its limit.
    for beta in [0.5, Modes::get().decay[3]] {
        let model = Fiegarch { beta, gamma: 0.3, theta: -0.1, ..Fiegarch::PUBLISHED };
        let mut random = Random::new(3);
        let mut start = filtered(model, &model.simulate(500, 1000, &mut random).returns);
        start.push_impact(1.0);
        let leads = [1, 2, 20, 150];
        let forecasts = Projection::new(&model, leads.into_iter());
        for (lead, forecast) in leads.into_iter().zip(forecasts.variances(&start)) {
            let future = |_| {
                let mut filter = start;
                for z in random.normals(lead as usize - 1) {
                    filter.push_impact(model.impact(z.abs(), z));
                }
                filter.log_variance().exp()
            };
            assert_close(forecast, mean(&(0..20_000).map(future).collect::<Vec<_>>()), 0.02);
        }
    }
}

#[test]
fn explosive_parameters_and_huge_returns_give_bounded_forecasts() {
    let model = Fiegarch { d: 0.75, beta: 0.98, theta: -1.0, gamma: 0.01, ..Fiegarch::PUBLISHED };
    let filter = filtered(model, &[1e4, 1e4, 0.0, -1e30, 1e-30, 1e4]);
    let projection = Projection::new(&model, [1, 100, 10_000_000].into_iter());
    for variance in projection.variances(&filter) {
        assert!((variance.ln() - model.omega).abs() <= LOG_VARIANCE_REACH + 1e-9);
    }
}
