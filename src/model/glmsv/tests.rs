use super::*;
use crate::numeric::{assert_close, mean, square};
use crate::testing::reference_rows;

#[test]
fn spectrum_matches_the_reference() {
    let Some(rows) = reference_rows("glmsv_spectrum.csv") else { return };
    // Each of the table's frequencies is the midpoint of one of these cells.
    let cells = Cells::fourier(200_000);
    for row in rows.iter().filter(|row| row.number("f") < 0.5) {
        let model = Glmsv {
            factors: vec![Factor { d: row.number("d"), frequency: row.number("nu") }],
            ar: vec![row.number("phi")],
            ma: vec![row.number("theta")],
            shock_variance: row.number("sigma_eps2"),
            noise_variance: row.number("sigma_eta2"),
        };
        let cell = (row.number("f") / cells.width).round() as usize - 1;
        assert_close(model.spectrum_over(&cells)[cell], row.number("spectrum"), 5e-4);
    }
}

#[test]
fn quadrature_is_right_at_the_poles() {
    // A factor at 0, ¼ or ½ is fractional noise, whose variance is Γ(1 - 2δ) / Γ(1 - δ)².
    for (frequency, d, order) in
        [(0.25, 0.2, 0.2), (0.25, 0.45, 0.45), (0.0, 0.225, 0.45), (0.5, 0.1, 0.2)]
    {
        let model = Glmsv {
            factors: vec![Factor { d, frequency }],
            ar: vec![],
            ma: vec![],
            shock_variance: 1.0,
            noise_variance: 0.0,
        };
        let exact = libm::tgamma(1.0 - 2.0 * order) / square(libm::tgamma(1.0 - order));
        assert_close(mean(&model.spectrum_over(&Cells::covering(1024))), exact, 2e-5);
    }
}

#[test]
fn simulation_and_forecasts_agree_with_the_spectrum() {
    let mut model = Glmsv::published();
    model.factors.push(Factor { d: 0.15, frequency: 0.05 });
    model.ar.extend([-0.1, 0.05, 0.05]);
    let series = model.simulate(1.0, 100_000, 65_536, &mut Random::new(7));
    let latent: Vec<f64> = series.variances.iter().map(|h| h.ln()).collect();
    for (lag, expected) in model.autocovariances().into_iter().enumerate().take(8) {
        let products: Vec<f64> = latent.iter().zip(&latent[lag..]).map(|(a, b)| a * b).collect();
        assert!((mean(&products) - expected).abs() < 0.03, "lag {lag}");
    }
    let observed: Vec<f64> =
        series.returns.iter().map(|r| (r * r).ln() - crate::model::LOG_SQUARE_MEAN).collect();
    for lead in [1, 10] {
        let projection = Projection::new(&model, [lead as u64].into_iter()).unwrap();
        let claimed = projection.leads[0].error_variance;
        let cases = observed.windows(ORDER).zip(&latent[ORDER - 1 + lead..]);
        let error = |(recent, truth): (&[f64], &f64)| {
            let forecast = projection.variances(recent.try_into().unwrap(), 0.0).next().unwrap();
            square(truth - forecast.ln() + 0.5 * claimed)
        };
        assert_close(mean(&cases.map(error).collect::<Vec<_>>()), claimed, 0.02);
    }
}

#[test]
fn the_published_example_has_the_known_forecast_error() {
    let projection = Projection::new(&Glmsv::published(), [1, 1_000_000].into_iter()).unwrap();
    assert_close(projection.leads[0].error_variance, 1.182, 1e-3);
    assert_close(projection.leads[1].error_variance, 1.280, 1e-3);
}
