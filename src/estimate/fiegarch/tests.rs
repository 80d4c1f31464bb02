use super::*;
use crate::model::Random;

#[test]
fn hostile_series_give_finite_estimates_and_forecasts_by_every_method() {
    let mut random = Random::new(12);
    let base = Fiegarch::PUBLISHED.simulate(600, 1000, &mut random).returns;
    let outliers =
        base.iter().enumerate().map(|(t, r)| if t % 97 == 0 { 1e4 } else { *r }).collect();
    let coarse = base.iter().map(|r| (r * 15.0).round()).collect();
    let cauchy = (0..600).map(|_| random.normal() / random.normal()).collect();
    for series in [outliers, coarse, cauchy, random.normals(600), base[..128].to_vec()] {
        let returns = Returns::new(series).unwrap();
        for options in Method::ALL
            .iter()
            .flat_map(|&method| [Options::improved(method), Options::published(method)])
        {
            let found = fit(&returns, &options).unwrap();
            let parameters =
                found.estimate.parameters.iter().flat_map(|p| [p.value, p.stderr.unwrap_or(0.0)]);
            assert!(parameters.clone().all(f64::is_finite), "{options:?}: {:?}", found.estimate);
            assert!(
                found
                    .forecast(&found.filtered(&returns), &[1, 20, 100_000])
                    .iter()
                    .all(|h| h.is_finite() && *h > 0.0)
            );
        }
    }
}

#[test]
fn the_threshold_replaces_a_jump_by_its_neighbours_mean() {
    let mut series = Random::new(1).normals(500);
    series[0] = -30.0;
    series[200] = 30.0;
    let returns = Returns::new(series).unwrap();
    let (cleaned, flagged) = without_jumps(&returns);
    assert_eq!(flagged, [0, 200]);
    assert_eq!(
        (cleaned.values[0], cleaned.values[200]),
        (returns.values[1], 0.5 * (returns.values[199] + returns.values[201]))
    );
}
