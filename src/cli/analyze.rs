//! `wavevol analyze`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::series::SeriesOptions;
use crate::estimate::tail::{self, ScaleRegression};
use crate::numeric::normal_cdf;
use crate::offline::{Analysis, AnalyzeOptions, SeriesAnalysis, TAIL_NOTE, analyze};
use crate::report::{Axis, Mark, Plot, Table, figure};
use crate::source::Source;

#[derive(Args)]
pub(super) struct Analyze {
    /// Analyse the absolute returns to this power
    #[arg(long, default_value_t = 2.0)]
    power: f64,
    /// Analyse the returns themselves, with their signs
    #[arg(long, conflicts_with = "power")]
    raw: bool,
    /// Shuffles for the tail index and its bootstrap interval
    #[arg(long, value_name = "COUNT", default_value_t = 1000)]
    permutations: usize,
    /// The finest level of the tail regression; 3 lessens its bias but doubles its error
    #[arg(long, value_name = "LEVEL", default_value_t = 1)]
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

impl Analyze {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let analysis = self.compute(self.series.source(&self.more))?;
        self.series.print(&analysis, || self.present(&analysis).1)
    }

    /// Also writes any page.
    pub(super) fn compute(&self, source: Source) -> anyhow::Result<Analysis> {
        let (source, settings, from, to) = self.series.prepare(source)?;
        let &Self { power, raw, permutations, first_level, seed, .. } = self;
        let options =
            AnalyzeOptions { power, raw, permutations, first_level, seed, settings, from, to };
        let analysis = analyze(source, &options)?;
        self.series.write_page(|| self.present(&analysis))?;
        Ok(analysis)
    }

    fn present(&self, analysis: &Analysis) -> (String, Vec<Table>, Vec<Plot>) {
        let found = match analysis {
            Analysis::Series(found) => found,
            Analysis::Correlations(found) => return found.present(),
        };
        let subject = match (self.raw, self.power) {
            (true, _) => "the returns".into(),
            (_, 2.0) => "the squared returns".into(),
            (_, power) => format!("|return|^{power}"),
        };
        let title = format!("Tails and memory of {subject}: {}", found.series.describe());
        (title.clone(), found.tables(&title), found.plots())
    }
}

impl SeriesAnalysis {
    fn tables(&self, title: &str) -> Vec<Table> {
        let mut tail =
            Table::new(title, ["tail index", "alpha", "calibrated 95%", "asymptotic", "bootstrap"]);
        let interval = |[low, high]: tail::Interval| {
            format!("{} to {}", figure(low, 3), high.map_or("any".into(), |high| figure(high, 3)))
        };
        for (name, found) in ["direct", "partial sums"].into_iter().zip(&self.indices) {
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
        for (name, z) in ["as observed", "shuffled"]
            .into_iter()
            .zip([self.tail.difference_sign, self.tail.difference_sign_shuffled])
        {
            signs.row(name, [format!("{z:.2}"), format!("{:.3}", 2.0 * normal_cdf(-z.abs()))]);
        }
        let mut memory = Table::new("Memory", ["estimator", "d", "std. error", "frequencies"]);
        let plain = |d: f64| [figure(d, 3), "-".into(), "-".into()];
        memory.row("FARIMA(1,d,1)", plain(self.memory.farima));
        for (name, found) in
            [("local Whittle", self.estimators.local_whittle), ("GPH", self.estimators.gph)]
        {
            memory.row(
                name,
                [figure(found.d, 3), figure(found.stderr, 3), found.bandwidth.to_string()],
            );
        }
        memory.row("wavelet likelihood", plain(self.memory.wmle));
        memory.row("log scale, H - 1/alpha", plain(self.memory.log));
        memory.row("log scale, H - 1/2", plain(self.memory.log_finite_variance));
        let mut variances =
            Table::new("Wavelet variance (MODWT, LA8)", ["level", "variance", "95% from", "to"]);
        for (index, &variance) in self.wavelet_variance.iter().enumerate() {
            let values =
                [variance, self.wavelet_variance_low[index], self.wavelet_variance_high[index]];
            let cell = |own: f64| if own.is_finite() { format!("{own:.3e}") } else { "-".into() };
            variances.row(index + 1, values.map(cell));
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
        let by_level = |values: &[f64]| (1..).map(f64::from).zip(values.to_vec());
        variances.add("estimate", Mark::Line, by_level(&self.wavelet_variance));
        variances.add("upper 95%", Mark::FaintLine, by_level(&self.wavelet_variance_high));
        variances.add("lower 95%", Mark::FaintLine, by_level(&self.wavelet_variance_low));
        vec![
            regression(
                "Tail index: the shuffled coefficients by scale. The slope is 1/alpha - 1/2",
                &self.indices[0].regression,
            ),
            regression(
                "Memory: the series by scale. The slope is H - 1/2",
                &self.estimators.log_regression,
            ),
            variances,
        ]
    }
}
