//! `wavevol analyze`.

use std::path::PathBuf;

use anyhow::Context;
use clap::{Args, ValueHint};
use serde_json::{Value, json};

use super::options::{count, number};
use super::series::{Loaded, SeriesOptions};
use crate::estimate::Returns;
use crate::estimate::memory::Memory;
use crate::estimate::tail::{self, MIN_PERMUTATIONS, ScaleRegression, TailIndex, Variant};
use crate::estimate::variance::{WaveletVariance, wavelet_variances};
use crate::model::Random;
use crate::numeric::normal_cdf;
use crate::report::{Axis, Mark, Plot, Table, figure};
use crate::wavelet::Wavelet;

const TAIL_NOTE: &str = "An index below 2 shows tails heavier than the normal's over the scales of this sample.\n\
    It does not prove that the variance of this series is infinite, nor, for squared returns, their fourth moment:\n\
    squared normal returns give about 1.8. An index above 2 says only that the tails are not heavy.\n\
    The calibrated interval holds for stable data. The two published intervals cover far less often than 95%.";

#[derive(Args)]
pub(super) struct Analyze {
    /// Analyse the absolute returns to this power
    #[arg(long, default_value_t = 2.0, value_parser = number(0.1, 4.0))]
    power: f64,
    /// Analyse the returns themselves, with their signs
    #[arg(long, conflicts_with = "power")]
    raw: bool,
    /// Shuffles for the tail index and its bootstrap interval
    #[arg(long, value_name = "COUNT", default_value_t = 1000, value_parser = count(MIN_PERMUTATIONS as u64, 100_000))]
    permutations: usize,
    /// The finest level of the tail regression; 3 lessens its bias but doubles its error
    #[arg(long, value_name = "LEVEL", default_value_t = 1, value_parser = count(1, 20))]
    first_level: usize,
    /// The seed of the shuffles
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    series: SeriesOptions,
    /// More files of prices. With several symbols and no --symbol, their correlations are analysed instead
    #[arg(value_name = "MORE", value_hint = ValueHint::AnyPath)]
    more: Vec<PathBuf>,
}

struct Findings {
    direct: TailIndex,
    partial_sum: TailIndex,
    /// Of the finest coefficients, in their order and shuffled.
    difference_signs: [f64; 2],
    memory: Memory,
    variances: Vec<WaveletVariance>,
}

impl Analyze {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let series = match self.series.load_all(&self.more)? {
            Loaded::One(series) => series,
            Loaded::Several(several) => return super::correlate::run(several, &self.series),
        };
        let returns = Returns::new(&series.returns).with_context(|| series.name.clone())?;
        let (power, subject) = match (self.raw, self.power) {
            (true, _) => (1.0, "the returns".into()),
            (_, 2.0) => (2.0, "the squared returns".into()),
            (_, power) => (power, format!("|return|^{power}")),
        };
        let values: Vec<f64> = returns
            .values
            .iter()
            .map(|&r| if self.raw { r } else { r.abs().powf(power) })
            .collect();
        let findings = self.findings(&values, returns.unit.powf(2.0 * power));
        let findings = findings.with_context(|| {
            format!("{}: the series is too short or too regular for these estimators", series.name)
        })?;
        let title = format!("Tails and memory of {subject}: {}", series.describe());
        self.series.present(&title, &findings.json(returns.len()), &findings.tables(&title), || {
            findings.plots()
        })
    }

    /// `unit` turns a variance of `values` into one of the data.
    fn findings(&self, values: &[f64], unit: f64) -> Option<Findings> {
        let index = |variant, stream| {
            tail::tail_index(
                values,
                variant,
                self.first_level,
                self.permutations,
                &mut Random::stream(self.seed, stream),
            )
        };
        let (direct, partial_sum) =
            rayon::join(|| index(Variant::Direct, 0), || index(Variant::PartialSum, 1));
        let mut finest = tail::finest_coefficients(values);
        let in_order = tail::difference_sign(&finest);
        Random::stream(self.seed, 2).shuffle(&mut finest);
        let rescaled = |v: WaveletVariance| WaveletVariance {
            variance: v.variance * unit,
            low: v.low * unit,
            high: v.high * unit,
        };
        Some(Findings {
            direct: direct?,
            partial_sum: partial_sum?,
            difference_signs: [in_order, tail::difference_sign(&finest)],
            memory: Memory::of(values)?,
            variances: wavelet_variances(values, Wavelet::La8).into_iter().map(rescaled).collect(),
        })
    }
}

impl Findings {
    /// With the partial-sum index, as in the paper's table of assets.
    fn log_estimate(&self) -> f64 {
        self.memory.log_estimate(self.partial_sum.alpha)
    }

    fn json(&self, length: usize) -> Value {
        let Self { direct, partial_sum, memory, .. } = self;
        let [low, high] = direct.calibrated.map_or(direct.asymptotic, |ends| ends.map(Some));
        let each = |value: fn(&WaveletVariance) -> f64| {
            self.variances.iter().map(value).collect::<Vec<_>>()
        };
        json!({
            "n": length,
            "tail": {
                "alpha": direct.alpha,
                "alpha_low": low,
                "alpha_high": high,
                "alpha_partial_sum": partial_sum.alpha,
                "asymptotic": direct.asymptotic,
                "bootstrap": direct.bootstrap,
                "partial_sum_asymptotic": partial_sum.asymptotic,
                "partial_sum_bootstrap": partial_sum.bootstrap,
                "difference_sign": self.difference_signs[0],
                "difference_sign_shuffled": self.difference_signs[1],
                "note": TAIL_NOTE.replace('\n', " "),
            },
            "memory": {
                "farima": memory.farima,
                "lw": memory.local_whittle.d,
                "gph": memory.gph.d,
                "wmle": memory.wmle,
                "log": self.log_estimate(),
                "log_finite_variance": memory.log_estimate(2.0),
            },
            "wavelet_variance": each(|level| level.variance),
            "wavelet_variance_low": each(|level| level.low),
            "wavelet_variance_high": each(|level| level.high),
        })
    }

    fn tables(&self, title: &str) -> Vec<Table> {
        let mut tail =
            Table::new(title, ["tail index", "alpha", "calibrated 95%", "asymptotic", "bootstrap"]);
        let interval = |[low, high]: tail::Interval| {
            format!("{} to {}", figure(low, 3), high.map_or("any".into(), |high| figure(high, 3)))
        };
        for (name, found) in [("direct", &self.direct), ("partial sums", &self.partial_sum)] {
            let calibrated = found.calibrated.map_or("-".into(), |ends| interval(ends.map(Some)));
            tail.row(
                name,
                [
                    figure(found.alpha, 3),
                    calibrated,
                    interval(found.asymptotic),
                    interval(found.bootstrap),
                ],
            );
        }
        let mut signs = Table::new(
            "Difference-sign test that the finest coefficients are independent",
            ["order", "z", "p"],
        );
        for (name, z) in ["as observed", "shuffled"].into_iter().zip(self.difference_signs) {
            signs.row(name, [format!("{z:.2}"), format!("{:.3}", 2.0 * normal_cdf(-z.abs()))]);
        }
        let mut memory = Table::new("Memory", ["estimator", "d", "std. error", "frequencies"]);
        let plain = |d: f64| [figure(d, 3), "-".into(), "-".into()];
        memory.row("FARIMA(1,d,1)", plain(self.memory.farima));
        for (name, found) in
            [("local Whittle", self.memory.local_whittle), ("GPH", self.memory.gph)]
        {
            memory.row(
                name,
                [figure(found.d, 3), figure(found.stderr, 3), found.bandwidth.to_string()],
            );
        }
        memory.row("wavelet likelihood", plain(self.memory.wmle));
        memory.row("log scale, H - 1/alpha", plain(self.log_estimate()));
        memory.row("log scale, H - 1/2", plain(self.memory.log_estimate(2.0)));
        let mut variances =
            Table::new("Wavelet variance (MODWT, LA8)", ["level", "variance", "95% from", "to"]);
        for (level, found) in (1..).zip(&self.variances) {
            variances.row(
                level,
                [found.variance, found.low, found.high].map(|value| {
                    if value.is_finite() { format!("{value:.3e}") } else { "-".into() }
                }),
            );
        }
        vec![
            tail.note(TAIL_NOTE),
            signs,
            memory.note("The standard errors are nominal: they ignore heavy tails."),
            variances,
        ]
    }

    fn plots(&self) -> Vec<Plot> {
        let regression = |title: &str, found: &ScaleRegression| {
            let mut plot = Plot::new(
                title,
                (Axis::Linear, "level"),
                (Axis::Linear, "mean log2 |coefficient|"),
            );
            let levels = found.scales.iter().map(|scale| scale.level as f64);
            plot.add(
                "observed",
                Mark::Dots,
                levels.clone().zip(found.scales.iter().map(|scale| scale.mean_log)),
            );
            plot.add(
                format!("slope {:.3}", found.slope),
                Mark::Line,
                levels.map(|level| (level, found.intercept + found.slope * level)),
            );
            plot
        };
        let mut variances =
            Plot::new("Wavelet variance", (Axis::Linear, "level"), (Axis::Log, "variance"));
        let by_level = |value: fn(&WaveletVariance) -> f64| {
            (1..).map(f64::from).zip(self.variances.iter().map(value))
        };
        variances.add("estimate", Mark::Line, by_level(|level| level.variance));
        variances.add("upper 95%", Mark::FaintLine, by_level(|level| level.high));
        variances.add("lower 95%", Mark::FaintLine, by_level(|level| level.low));
        vec![
            regression(
                "Tail index: the shuffled coefficients by scale. The slope is 1/alpha - 1/2",
                &self.direct.regression,
            ),
            regression(
                "Memory: the series by scale. The slope is H - 1/2",
                &self.memory.log_regression,
            ),
            variances,
        ]
    }
}
