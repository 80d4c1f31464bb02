//! `wavevol analyze` on several symbols.

use anyhow::ensure;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::series::{SeriesOptions, Several};
use crate::estimate::correlation::{
    Lagged, LevelCorrelation, cross_correlations, strongest, wavelet_correlations,
};
use crate::market::{Span, Symbol, Timestamp, thousands};
use crate::report::{Axis, Mark, Plot, Table, figure};
use crate::wire::Seconds;

const MAX_SYMBOLS: usize = 50;
/// Of the cross-correlation of the returns themselves.
const MAX_LAG: usize = 30;
const MAX_PLOTTED: usize = 6;

struct Pair<'a> {
    symbols: [&'a Symbol; 2],
    /// The number of bars that both have.
    bars: usize,
    levels: Vec<LevelCorrelation>,
    by_lag: Vec<Lagged>,
}

/// The returns of the bars that both have. A daily return also takes in the days that the other lacks.
fn aligned(
    first: &[(Timestamp, f64)],
    second: &[(Timestamp, f64)],
    is_daily: bool,
) -> [Vec<f64>; 2] {
    [(first, second), (second, first)].map(|(own, other)| {
        let (mut carried, mut has_begun) = (0.0, false);
        let shared = |&(close, log_return): &(Timestamp, f64)| {
            carried = log_return + if is_daily && has_begun { carried } else { 0.0 };
            other.binary_search_by_key(&close, |row| row.0).ok()?;
            has_begun = true;
            Some(std::mem::take(&mut carried))
        };
        own.iter().filter_map(shared).collect()
    })
}

impl Pair<'_> {
    fn name(&self) -> String {
        format!("{} and {}", self.symbols[0], self.symbols[1])
    }

    fn at_lag(&self, lag: isize) -> Option<f64> {
        self.by_lag.iter().find(|own| own.lag == lag).map(|own| own.correlation)
    }

    fn json(&self, bar: Span) -> Value {
        let level = |(level, own): (usize, &LevelCorrelation)| {
            json!({
                "level": level,
                "seconds": Seconds(scale(bar, level).into()),
                "covariance": own.covariance,
                "correlation": own.correlation,
                "correlation_low": own.low,
                "correlation_high": own.high,
                "lead_bars": own.strongest.lag,
                "lead_correlation": own.strongest.correlation,
            })
        };
        let lagged = |own: &Lagged| json!({"lead_bars": own.lag, "correlation": own.correlation});
        json!({
            "symbols": self.symbols.map(Symbol::as_str),
            "n": self.bars,
            "correlation": self.at_lag(0),
            "lead_bars": strongest(&self.by_lag).map(|own| own.lag),
            "levels": (1..).zip(&self.levels).map(level).collect::<Vec<_>>(),
            "cross_correlation": self.by_lag.iter().map(lagged).collect::<Vec<_>>(),
        })
    }

    fn plots(&self) -> [Plot; 2] {
        let title = format!("{}: wavelet correlation", self.name());
        let mut by_scale = Plot::new(title, (Axis::Linear, "level"), (Axis::Linear, "correlation"));
        let by_level = |value: fn(&LevelCorrelation) -> f64| {
            (1..).map(f64::from).zip(self.levels.iter().map(value))
        };
        by_scale.add("estimate", Mark::Line, by_level(|own| own.correlation));
        by_scale.add("upper 95%", Mark::FaintLine, by_level(|own| own.high));
        by_scale.add("lower 95%", Mark::FaintLine, by_level(|own| own.low));
        let x = format!("bars by which {} leads", self.symbols[0]);
        let title = format!("{}: lead and lag", self.name());
        let mut by_lag = Plot::new(title, (Axis::Linear, &x), (Axis::Linear, "correlation"));
        by_lag.add(
            "returns",
            Mark::Dots,
            self.by_lag.iter().map(|own| (own.lag as f64, own.correlation)),
        );
        [by_scale, by_lag]
    }
}

/// A level measures changes between means over so long.
fn scale(bar: Span, level: usize) -> Span {
    bar.times(1 << (level - 1))
}

fn tables(title: &str, pairs: &[Pair], bar: Span) -> Vec<Table> {
    let levels = pairs.iter().map(|pair| pair.levels.len()).max().unwrap_or(0);
    let header =
        ["pair".into()].into_iter().chain((1..=levels).map(|level| scale(bar, level).to_string()));
    let mut by_scale = Table::new(title, header);
    let header = [
        "pair",
        "bars",
        "same bar",
        "first a bar ahead",
        "second a bar ahead",
        "lead",
        "leads by scale",
    ];
    let mut leads = Table::new("Lead and lag", header);
    for pair in pairs {
        let cell = |own: &LevelCorrelation| {
            format!("{:.2} ±{:.2}", own.correlation, 0.5 * (own.high - own.low))
        };
        let cells = pair.levels.iter().map(cell).chain(std::iter::repeat("-".into()));
        by_scale.row(pair.name(), cells.take(levels));
        let [same, first, second] =
            [0, 1, -1].map(|lag| pair.at_lag(lag).map_or("-".into(), |own| format!("{own:.3}")));
        let lead = figure(strongest(&pair.by_lag).map(|own| own.lag as f64), 0);
        let each: Vec<_> = pair.levels.iter().map(|own| own.strongest.lag.to_string()).collect();
        leads.row(
            pair.name(),
            [thousands(pair.bars as u64), same, first, second, lead, each.join(" ")],
        );
    }
    vec![
        by_scale.note(
            "MODWT with LA8, on the bars that both have. The ± is half the width of the 95% interval.\n\
             A correlation that rises with the scale shows prices that are set at different times, or a lag.",
        ),
        leads.note(
            "A lead is the shift in bars with the strongest correlation; it is positive if the first leads.\n\
             It means little where the correlation is within its interval of zero.",
        ),
    ]
}

pub(super) fn run(
    Several { bar, returns }: Several,
    options: &SeriesOptions,
) -> anyhow::Result<()> {
    let count = returns.len();
    ensure!(
        count <= MAX_SYMBOLS,
        "the input has {count} symbols, and correlations are limited to {MAX_SYMBOLS}; give fewer, or choose one with --symbol"
    );
    let places: Vec<_> = (0..count).flat_map(|i| (i + 1..count).map(move |j| [i, j])).collect();
    let pair = |&[i, j]: &[usize; 2]| {
        let [first, second] = aligned(&returns[i].1, &returns[j].1, bar >= Span::DAY);
        Pair {
            symbols: [&returns[i].0, &returns[j].0],
            bars: first.len(),
            levels: wavelet_correlations(&first, &second),
            by_lag: cross_correlations(&first, &second, MAX_LAG),
        }
    };
    let pairs: Vec<Pair> = places.par_iter().map(pair).collect();
    ensure!(
        pairs.iter().any(|pair| !pair.levels.is_empty()),
        "no two symbols move in enough of the same bars; for markets that never overlap use --bar 1d, or choose one symbol with --symbol"
    );
    let title = format!("Wavelet correlation by scale: {count} symbols on bars of {bar}");
    let json = json!({
        "symbols": returns.iter().map(|own| own.0.as_str()).collect::<Vec<_>>(),
        "bar_seconds": Seconds(bar.into()),
        "pairs": pairs.iter().map(|pair| pair.json(bar)).collect::<Vec<_>>(),
    });
    let plots = || {
        pairs
            .iter()
            .filter(|own| !own.levels.is_empty())
            .take(MAX_PLOTTED)
            .flat_map(Pair::plots)
            .collect()
    };
    options.present(&title, &json, &tables(&title, &pairs, bar), plots)
}
