//! Jach and Kokoszka's experiments on tails and memory.

use super::experiment::{average, rmse, share};
use super::{Experiment, Grid};
use crate::estimate::memory::Memory;
use crate::estimate::tail::{Interval, MIN_PERMUTATIONS, TailIndex, Variant, tail_index};
use crate::model::Random;
use crate::model::larch::{ARCH_LAGS, Larch, simulate_figarch};
use crate::numeric::square;

const STABLE_LENGTH: usize = 16_384;
const ARCH_LENGTH: usize = 10_000;
/// Enough to place the bootstrap's 2.5% points roughly.
const BOOTSTRAP_PERMUTATIONS: usize = 101;
const FIGARCH_MEMORIES: [f64; 3] = [0.5, 0.75, 0.9];

/// The paper's models A, B and C.
fn larch_designs() -> impl Iterator<Item = (String, Larch)> {
    let a = [0.1, 0.2, 0.25, 0.3].map(|d| ("A", d, 0.0, 0.0));
    let all = a.into_iter().chain([("B", 0.3, -0.2, 0.0), ("C", 0.3, 0.0, -0.2)]);
    all.map(|(name, d, phi, theta)| (format!("LARCH {name}, d = {d}"), Larch { d, phi, theta }))
}

fn squares(returns: Vec<f64>) -> Vec<f64> {
    returns.into_iter().map(square).collect()
}

fn both_variants(
    series: &[f64],
    direct_permutations: usize,
    random: &mut Random,
) -> [Option<TailIndex>; 2] {
    [(Variant::Direct, direct_permutations), (Variant::PartialSum, MIN_PERMUTATIONS)]
        .map(|(variant, permutations)| tail_index(series, variant, 1, permutations, random))
}

fn alpha(found: &Option<TailIndex>) -> f64 {
    found.as_ref().map_or(f64::NAN, |found| found.alpha)
}

pub(super) fn tails(experiment: &Experiment) -> Vec<Grid> {
    let columns = [
        "mean",
        "RMSE",
        "calibrated covers",
        "asymptotic covers",
        "bootstrap covers",
        "partial-sum mean",
        "failed",
    ];
    let mut stable =
        Grid::new(format!("Stable samples, N = {STABLE_LENGTH}: the direct estimate"), columns);
    for truth in [1.0, 1.2, 1.5, 1.7, 2.0] {
        let all = experiment.replicate(|_, random| {
            let series: Vec<f64> = (0..STABLE_LENGTH).map(|_| random.stable(truth)).collect();
            both_variants(&series, BOOTSTRAP_PERMUTATIONS, random)
        });
        let covers = |interval: fn(&TailIndex) -> Interval| {
            let holds = |[low, high]: Interval| {
                low.is_some_and(|low| low <= truth) && high.is_none_or(|high| truth <= high)
            };
            share(&all, |[direct, _]| direct.as_ref().map(interval).is_some_and(holds))
        };
        let figures = [
            average(&all, |[direct, _]| alpha(direct)),
            rmse(&all, |[direct, _]| alpha(direct) - truth),
            covers(|found| found.calibrated.map_or([None; 2], |ends| ends.map(Some))),
            covers(|found| found.asymptotic),
            covers(|found| found.bootstrap),
            average(&all, |[_, summed]| alpha(summed)),
            share(&all, |both| both.iter().any(Option::is_none)),
        ];
        stable.row(format!("alpha = {truth}"), figures);
    }

    let title = format!("Squared returns, N = {ARCH_LENGTH}: mean tail index");
    let mut arch =
        Grid::new(title, ["sum of squared weights", "in the paper", "partial-sum", "direct"]);
    let means = |simulate: &(dyn Fn(&mut Random) -> Vec<f64> + Sync)| {
        let all = experiment.replicate(|_, random| {
            both_variants(&squares(simulate(random)), MIN_PERMUTATIONS, random)
        });
        [1, 0].map(|variant| average(&all, |both| alpha(&both[variant])))
    };
    for (name, model) in larch_designs() {
        let weight = model.squared_weight(ARCH_LAGS);
        let law = 0.3913_f64.exp() * (weight + 0.3).powf(-0.4037) - 0.3;
        arch.row(
            name,
            [weight, law]
                .into_iter()
                .chain(means(&|random| model.simulate(ARCH_LENGTH, ARCH_LAGS, random).returns)),
        );
    }
    for d in FIGARCH_MEMORIES {
        let figures = means(&|random| simulate_figarch(d, ARCH_LENGTH, ARCH_LAGS, random).returns);
        arch.row(format!("FIGARCH, d = {d}"), [f64::NAN; 2].into_iter().chain(figures));
    }
    vec![stable, arch.note("For LARCH the paper gives an empirical law in the squared weights. For FIGARCH it finds an index below 1.5 that approaches 1.")]
}

pub(super) fn memory(experiment: &Experiment) -> Vec<Grid> {
    let columns = ["farima", "lw", "gph", "wmle", "log, finite variance", "log"];
    let estimates = |simulate: &(dyn Fn(&mut Random) -> Vec<f64> + Sync)| {
        experiment.replicate(|_, random| {
            let series = squares(simulate(random));
            let index =
                alpha(&tail_index(&series, Variant::PartialSum, 1, MIN_PERMUTATIONS, random));
            let each = |m: Memory| {
                [
                    m.farima,
                    m.local_whittle.d,
                    m.gph.d,
                    m.wmle,
                    m.log_estimate(2.0),
                    m.log_estimate(index),
                ]
            };
            Memory::of(&series).map_or([f64::NAN; 6], each)
        })
    };
    let mut larch =
        Grid::new(format!("Squared LARCH returns, N = {ARCH_LENGTH}: RMSE of d"), columns);
    for (name, model) in larch_designs() {
        let all = estimates(&|random| model.simulate(ARCH_LENGTH, ARCH_LAGS, random).returns);
        larch.row(name, (0..columns.len()).map(|i| rmse(&all, |found| found[i] - model.d)));
    }
    let mut figarch =
        Grid::new(format!("Squared FIGARCH returns, N = {ARCH_LENGTH}: mean estimate"), columns);
    for d in FIGARCH_MEMORIES {
        let all = estimates(&|random| simulate_figarch(d, ARCH_LENGTH, ARCH_LAGS, random).returns);
        figarch.row(
            format!("FIGARCH, d = {d}"),
            (0..columns.len()).map(|i| average(&all, |found| found[i])),
        );
    }
    vec![
        larch.note("The paper reports RMSEs mostly below 0.1, with the finite-variance log estimate best at small d and worst at large d."),
        figarch.note("Squared FIGARCH returns have no finite mean, so the model's d is not a memory that these could recover."),
    ]
}
