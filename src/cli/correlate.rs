//! The correlations of several symbols, as tables and plots.

use crate::market::{Span, thousands};
use crate::offline::{Correlations, PairCorrelation, ScaleCorrelation};
use crate::report::{Axis, Mark, Plot, Table, figure};

const MAX_PLOTTED: usize = 6;

impl PairCorrelation {
    fn name(&self) -> String {
        format!("{} and {}", self.symbols[0], self.symbols[1])
    }

    fn at_lag(&self, lag: isize) -> Option<f64> {
        self.cross_correlation.iter().find(|own| own.lead_bars == lag).map(|own| own.correlation)
    }

    fn plots(&self) -> [Plot; 2] {
        let title = format!("{}: wavelet correlation", self.name());
        let mut by_scale = Plot::new(title, (Axis::Linear, "level"), (Axis::Linear, "correlation"));
        let by_level = |value: fn(&ScaleCorrelation) -> f64| {
            (1..).map(f64::from).zip(self.levels.iter().map(value))
        };
        by_scale.add("estimate", Mark::Line, by_level(|own| own.correlation));
        by_scale.add("upper 95%", Mark::FaintLine, by_level(|own| own.correlation_high));
        by_scale.add("lower 95%", Mark::FaintLine, by_level(|own| own.correlation_low));
        let x = format!("bars by which {} leads", self.symbols[0]);
        let title = format!("{}: lead and lag", self.name());
        let mut by_lag = Plot::new(title, (Axis::Linear, &x), (Axis::Linear, "correlation"));
        by_lag.add(
            "returns",
            Mark::Dots,
            self.cross_correlation.iter().map(|own| (own.lead_bars as f64, own.correlation)),
        );
        [by_scale, by_lag]
    }
}

fn tables(title: &str, pairs: &[PairCorrelation]) -> Vec<Table> {
    let longest =
        pairs.iter().map(|pair| &pair.levels[..]).max_by_key(|own| own.len()).unwrap_or(&[]);
    let levels = longest.len();
    let scales = longest.iter().map(|own| Span::from(own.scale).to_string());
    let header = ["pair".into()].into_iter().chain(scales);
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
        let cell = |own: &ScaleCorrelation| {
            format!(
                "{:.2} ±{:.2}",
                own.correlation,
                0.5 * (own.correlation_high - own.correlation_low)
            )
        };
        let cells = pair.levels.iter().map(cell).chain(std::iter::repeat("-".into()));
        by_scale.row(pair.name(), cells.take(levels));
        let [same, first, second] =
            [0, 1, -1].map(|lag| pair.at_lag(lag).map_or("-".into(), |own| format!("{own:.3}")));
        let lead = figure(pair.lead_bars.map(|lead| lead as f64), 0);
        let each: Vec<_> = pair.levels.iter().map(|own| own.lead_bars.to_string()).collect();
        leads.row(
            pair.name(),
            [thousands(pair.n as u64), same, first, second, lead, each.join(" ")],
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

impl Correlations {
    pub(super) fn present(&self) -> (String, Vec<Table>, Vec<Plot>) {
        let (count, bar) = (self.symbols.len(), Span::from(self.bar));
        let title = format!("Wavelet correlation by scale: {count} symbols on bars of {bar}");
        let plotted = self.pairs.iter().filter(|own| !own.levels.is_empty()).take(MAX_PLOTTED);
        (
            title.clone(),
            tables(&title, &self.pairs),
            plotted.flat_map(PairCorrelation::plots).collect(),
        )
    }
}
