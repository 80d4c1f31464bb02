//! Gonzaga's example, and a model with two cycles.

use super::experiment::{rmse, share};
use super::{Experiment, Grid};
use crate::estimate::Returns;
use crate::estimate::glmsv::{Basis, Options, fit};
use crate::model::DEFAULT_LAGS;
use crate::model::glmsv::{Factor, Glmsv};

const LENGTH: usize = 32_768;

/// Each method's fits of the same series; none where one failed.
fn fits<const N: usize>(
    experiment: &Experiment,
    truth: &Glmsv,
    methods: [Options; N],
) -> Vec<[Option<Glmsv>; N]> {
    experiment.replicate(|_, random| {
        let returns = Returns::new(truth.simulate(0.01, LENGTH, DEFAULT_LAGS, random).returns).ok();
        methods.map(|options| {
            Some(fit(returns.as_ref()?, &options).ok()?.estimate)
                .filter(|found| found.converged)
                .map(|found| found.model)
        })
    })
}

fn example(experiment: &Experiment) -> Grid {
    let truth = Glmsv::published();
    let joint = Options { factors: Some(1), ar: Some(1), ma: Some(1), ..Options::default() };
    let methods = [
        ("tested packet basis", Options { basis: Some(Basis::Tested), ..joint }),
        ("full packet basis", Options { basis: Some(Basis::Full), ..joint }),
        ("Fourier", joint),
        ("default: Fourier, orders by AIC", Options::default()),
    ];
    let all = fits(experiment, &truth, methods.map(|method| method.1));
    let title =
        format!("N = {LENGTH}, d = 0.3, frequency = 0.3, phi = 0.4, theta = 0.1, sigma_eps2 = 1");
    let mut grid =
        Grid::new(title, ["d", "frequency", "sigma_eps2", "phi", "theta", "one factor", "failed"]);
    grid.row("in the paper: one run", [0.0022, 0.0031, 0.0032]);
    let values = |m: &Glmsv| {
        let first = |terms: &[f64]| terms.first().copied().unwrap_or(0.0);
        [m.factors[0].d, m.factors[0].frequency, m.shock_variance, first(&m.ar), first(&m.ma)]
    };
    for (m, (name, _)) in methods.iter().enumerate() {
        let error = |i: usize| {
            rmse(&all, |fits| {
                fits[m].as_ref().map_or(f64::NAN, |found| values(found)[i] - values(&truth)[i])
            })
        };
        let has_one =
            share(&all, |fits| fits[m].as_ref().is_some_and(|found| found.factors.len() == 1));
        grid.row(*name, (0..5).map(error).chain([has_one, share(&all, |fits| fits[m].is_none())]));
    }
    grid.note("RMSE, with the ARMA terms estimated jointly. The paper gives one run's absolute errors, with those terms removed beforehand.")
}

fn two_cycles(experiment: &Experiment) -> Grid {
    let factors = vec![Factor { d: 0.3, frequency: 0.1 }, Factor { d: 0.25, frequency: 0.35 }];
    let truth = Glmsv { factors, ar: vec![], ma: vec![], ..Glmsv::published() };
    let all = fits(experiment, &truth, [Options::default()]);
    let title = format!("N = {LENGTH}, d = 0.3 and 0.25 at frequencies 0.1 and 0.35");
    let mut grid =
        Grid::new(title, ["d", "frequency", "d2", "frequency2", "two factors", "failed"]);
    let errors = truth.factors.iter().flat_map(|wanted| {
        let distance = |factor: &&Factor| (factor.frequency - wanted.frequency).abs();
        let nearest = |[found]: &[Option<Glmsv>; 1]| {
            found
                .as_ref()?
                .factors
                .iter()
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                .copied()
        };
        let d = rmse(&all, |fits| nearest(fits).map_or(f64::NAN, |factor| factor.d - wanted.d));
        [d, rmse(&all, |fits| nearest(fits).map_or(f64::NAN, |factor| distance(&&factor)))]
    });
    let has_two =
        share(&all, |[found]| found.as_ref().is_some_and(|found| found.factors.len() == 2));
    grid.row("default", errors.chain([has_two, share(&all, |[found]| found.is_none())]));
    grid
}

pub(super) fn run(experiment: &Experiment) -> Vec<Grid> {
    vec![example(experiment), two_cycles(experiment)]
}
