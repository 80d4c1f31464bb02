//! Kraicová and Baruník's Monte Carlo experiments.

use super::experiment::{average, rmse, share};
use super::published::{self, Figures};
use super::{Experiment, Grid};
use crate::estimate::fiegarch::{JumpTreatment, Options, fit};
use crate::estimate::{Method, Returns, WaveletChoice};
use crate::model::fiegarch::{Fiegarch, Jumps};
use crate::numeric::median;

/// The published figures are matched only by a simulator that truncates here.
const LAGS: usize = 1000;
const NAMES: [&str; 5] = ["d", "alpha", "beta", "theta", "gamma"];
const PERSISTENT: Fiegarch = Fiegarch { d: 0.45, ..Fiegarch::PUBLISHED };
const NOTE: &str = "RMSE of each parameter. The forecast error is the median absolute error of the next variance, times 1e5.\n\
    \"As published\" is our run of the paper's method, started at the true values. Our own methods start at neutral ones.";

struct Design {
    truth: Fiegarch,
    length: usize,
    has_jumps: bool,
}

/// How one fit did.
struct Outcome {
    errors: [f64; NAMES.len()],
    /// Whether the truth lies within 1.96 standard errors; none without a standard error.
    covered: [Option<bool>; NAMES.len()],
    forecast_error: f64,
    failed: bool,
}

impl Design {
    fn title(&self) -> String {
        let Fiegarch { d, alpha, beta, theta, gamma, .. } = self.truth;
        let jumps = if self.has_jumps { ", with jumps" } else { "" };
        format!(
            "N = {}, d = {d}, alpha = {alpha}, beta = {beta}, theta = {theta}, gamma = {gamma}{jumps}",
            self.length
        )
    }

    /// Each method's outcomes on the same series.
    fn run(&self, experiment: &Experiment, methods: &[Options]) -> Vec<Vec<Outcome>> {
        let Fiegarch { d, alpha, beta, theta, gamma, .. } = self.truth;
        let truths = [d, alpha, beta, theta, gamma];
        let replications = experiment.replicate(|_, random| {
            let mut series = self.truth.simulate(self.length + 1, LAGS, random);
            if self.has_jumps {
                Jumps::PUBLISHED.add_to(&mut series.returns, random);
            }
            let returns = Returns::new(series.returns[..self.length].to_vec());
            let outcome = |options: &Options| {
                let Some((returns, found)) =
                    returns.iter().find_map(|returns| Some((returns, fit(returns, options).ok()?)))
                else {
                    return Outcome {
                        errors: [f64::NAN; 5],
                        covered: [None; 5],
                        forecast_error: f64::INFINITY,
                        failed: true,
                    };
                };
                let estimates =
                    NAMES.map(|name| found.estimate.parameters.iter().find(|p| p.name == name));
                let errors =
                    std::array::from_fn(|i| estimates[i].map_or(f64::NAN, |p| p.value - truths[i]));
                let covered =
                    std::array::from_fn(|i| Some(errors[i].abs() <= 1.96 * estimates[i]?.stderr?));
                let forecast_error = (found.forecast(&found.filtered(returns), &[1])[0]
                    - series.variances[self.length])
                    .abs();
                Outcome {
                    errors,
                    covered,
                    forecast_error,
                    failed: !found.estimate.converged || !forecast_error.is_finite(),
                }
            };
            methods.iter().map(outcome).collect::<Vec<_>>()
        });
        let mut by_method: Vec<_> = methods.iter().map(|_| Vec::new()).collect();
        for outcomes in replications {
            by_method.iter_mut().zip(outcomes).for_each(|(all, outcome)| all.push(outcome));
        }
        by_method
    }

    fn grid(&self) -> Grid {
        Grid::new(
            self.title(),
            NAMES.into_iter().chain(["bias of alpha", "forecast error", "failed"]),
        )
    }

    /// The paper's figures, our run of its methods, and our own methods.
    fn beside(&self, experiment: &Experiment, paper: &[Figures]) -> Grid {
        let jumps = |otherwise| if self.has_jumps { JumpTreatment::Threshold } else { otherwise };
        let as_published = |method| Options {
            start: Some(self.truth),
            jumps: jumps(JumpTreatment::None),
            ..Options::published(method)
        };
        let mut methods: Vec<_> = paper
            .iter()
            .map(|&(method, _)| (format!("{}, as published", method.name()), as_published(method)))
            .collect();
        for method in [Method::Wwe, Method::WweDwt, Method::Fwe] {
            methods.push((
                format!("{}, ours", method.name()),
                Options { jumps: jumps(JumpTreatment::Auto), ..Options::improved(method) },
            ));
        }
        methods.push(("default".into(), Options::improved(Method::Qmle)));
        let (names, options): (Vec<_>, Vec<_>) = methods.into_iter().unzip();
        let mut grid = self.grid();
        for (index, (name, outcomes)) in
            names.into_iter().zip(self.run(experiment, &options)).enumerate()
        {
            if let Some((method, figures)) = paper.get(index) {
                grid.row(format!("{}, in the paper", method.name()), *figures);
            }
            grid.row(name, figures(&outcomes));
        }
        grid
    }
}

fn figures(outcomes: &[Outcome]) -> impl Iterator<Item = f64> {
    let forecast_error =
        1e5 * median(&outcomes.iter().map(|o| o.forecast_error).collect::<Vec<_>>());
    let summary =
        [average(outcomes, |o| o.errors[1]), forecast_error, share(outcomes, |o| o.failed)];
    (0..NAMES.len()).map(|i| rmse(outcomes, |o| o.errors[i])).chain(summary)
}

fn published_designs(
    experiment: &Experiment,
    has_jumps: bool,
    papers: [&[Figures]; 3],
) -> Vec<Grid> {
    let designs = [(Fiegarch::PUBLISHED, 2048), (PERSISTENT, 2048), (Fiegarch::PUBLISHED, 16_384)];
    let mut grids: Vec<_> = designs
        .into_iter()
        .zip(papers)
        .map(|((truth, length), paper)| {
            Design { truth, length, has_jumps }.beside(experiment, paper)
        })
        .collect();
    grids[2].note = NOTE;
    grids
}

pub(super) fn estimation(experiment: &Experiment) -> Vec<Grid> {
    published_designs(
        experiment,
        false,
        [&published::SHORT, &published::SHORT_PERSISTENT, &published::LONG],
    )
}

pub(super) fn jumps(experiment: &Experiment) -> Vec<Grid> {
    published_designs(
        experiment,
        true,
        [&published::SHORT_JUMPS, &published::SHORT_PERSISTENT_JUMPS, &published::LONG_JUMPS],
    )
}

/// Our priors lie near the published design, which flatters them there.
pub(super) fn far_designs(experiment: &Experiment) -> Vec<Grid> {
    let design = |[d, alpha, beta, theta, gamma]: [f64; 5]| Fiegarch {
        d,
        alpha,
        beta,
        theta,
        gamma,
        ..Fiegarch::PUBLISHED
    };
    let truths = [
        design([0.1, 0.9, 0.1, 0.2, 0.6]),
        design([0.48, -0.5, 0.8, -0.05, 0.15]),
        Fiegarch::PUBLISHED,
    ];
    let methods =
        [("wwe", Options::improved(Method::Wwe)), ("default", Options::improved(Method::Qmle))];
    let grid = |(truth, length)| {
        let design = Design { truth, length, has_jumps: false };
        let mut grid = design.grid();
        for ((name, _), outcomes) in
            methods.iter().zip(design.run(experiment, &methods.map(|method| method.1)))
        {
            grid.row(*name, figures(&outcomes));
            let coverage =
                |i: usize| average(&outcomes, |o| o.covered[i].map_or(f64::NAN, f64::from));
            grid.row(format!("{name}, coverage"), (0..NAMES.len()).map(coverage));
        }
        grid
    };
    let mut grids: Vec<_> =
        truths.into_iter().flat_map(|truth| [(truth, 2048), (truth, 16_384)]).map(grid).collect();
    grids[5].note = "RMSE of each parameter, and how often the truth lies within 1.96 standard errors; 0.95 is right.";
    grids
}

pub(super) fn levels(experiment: &Experiment) -> Vec<Grid> {
    let grid = |length| {
        let design = Design { truth: Fiegarch::PUBLISHED, length, has_jumps: false };
        let as_published = Options { start: Some(design.truth), ..Options::published(Method::Wwe) };
        let mut methods = Vec::new();
        for (name, options) in
            [("as published", as_published), ("ours", Options::improved(Method::Wwe))]
        {
            for (depth, levels) in
                [("4 levels", Some(4)), ("5 levels", Some(5)), ("all levels", None)]
            {
                methods.push((
                    format!("{depth}, {name}"),
                    Options { wavelets: WaveletChoice { levels, ..options.wavelets }, ..options },
                ));
            }
        }
        let (names, options): (Vec<_>, Vec<_>) = methods.into_iter().unzip();
        let mut grid = design.grid();
        names
            .into_iter()
            .zip(design.run(experiment, &options))
            .for_each(|(name, outcomes)| grid.row(name, figures(&outcomes)));
        grid
    };
    let mut grids = Vec::from([512, 1024, 16_384].map(grid));
    grids[2].note =
        "RMSE of the MODWT Whittle estimates. The paper advises 5 levels up to N = 1024.";
    grids
}
