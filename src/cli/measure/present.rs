//! Daily measures as tables, JSON, CSV and plots.

use std::path::Path;

use jiff::tz::TimeZone;
use serde_json::{Map, Value, json};

use crate::market::{Span, Symbol, thousands};
use crate::report::{Axis, Mark, Plot, Table};
use crate::study::measures::DayMeasures;
use crate::wire::{Seconds, spreadsheet_text};

pub(super) struct Outcome {
    pub(super) symbol: Symbol,
    pub(super) bar: Span,
    pub(super) sampling: Span,
    /// The shortest swing of each.
    pub(super) scales: Vec<Span>,
    /// Those of the signature.
    pub(super) intervals: Vec<Span>,
    pub(super) days: Vec<DayMeasures>,
}

fn share(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

fn percent(part: f64, whole: f64) -> String {
    share(part, whole).map_or("-".into(), |share| format!("{:.1}%", 100.0 * share))
}

fn variance(value: impl Into<Option<f64>>) -> String {
    value.into().map_or("-".into(), |value| format!("{value:.3e}"))
}

impl Outcome {
    pub(super) fn title(&self) -> String {
        let days = thousands(self.days.len() as u64);
        let noun = if self.days.len() == 1 { "day" } else { "days" };
        format!("{days} {noun} of {}, from returns over {}", self.symbol, self.sampling)
    }

    fn mean(&self, value: impl Fn(&DayMeasures) -> f64) -> f64 {
        self.days.iter().map(value).sum::<f64>() / self.days.len() as f64
    }

    /// One day's cells, in the order of the CSV's columns.
    fn fields(&self, day: &DayMeasures) -> Vec<(String, Value)> {
        let fixed = [
            ("date", json!(day.date.to_string())),
            ("returns", json!(day.returns)),
            ("return", json!(day.log_return)),
            ("realized_variance", json!(day.variance)),
            ("bipower_variation", json!(day.bipower)),
            ("realized_kernel", json!(day.kernel)),
            ("semivariance_down", json!(day.semivariances[0])),
            ("semivariance_up", json!(day.semivariances[1])),
            ("break_variance", json!(day.break_variance)),
            ("jumps", json!(day.split.jumps)),
            ("jump_variance", json!(day.split.jump_variance)),
            ("jump_share", json!(share(day.split.jump_variance, day.variance))),
        ];
        let scales =
            (1..).zip(&day.split.by_scale).map(|(i, own)| (format!("scale_{i}"), json!(own)));
        fixed.into_iter().map(|(name, value)| (name.into(), value)).chain(scales).collect()
    }

    pub(super) fn write(&self, path: &Path) -> anyhow::Result<()> {
        let mut out = csv::Writer::from_path(path)?;
        let names = self.fields(&self.days[0]).into_iter().map(|field| field.0);
        out.write_record(["symbol".into()].into_iter().chain(names))?;
        for day in &self.days {
            let cells: Vec<Value> = self.fields(day).into_iter().map(|field| field.1).collect();
            out.serialize((spreadsheet_text(self.symbol.as_str()), cells))?;
        }
        Ok(out.flush()?)
    }

    fn signature(&self) -> impl Iterator<Item = (Span, f64)> {
        self.intervals.iter().enumerate().map(|(i, &own)| (own, self.mean(|day| day.signature[i])))
    }

    pub(super) fn json(&self) -> Value {
        let seconds = |span: Span| Seconds(span.into());
        let day = |day| self.fields(day).into_iter().collect::<Map<_, _>>();
        let scale = |(i, &from): (usize, &Span)| json!({"from_seconds": seconds(from), "to_seconds": self.scales.get(i + 1).copied().map(seconds)});
        let point =
            |(interval, mean)| json!({"seconds": seconds(interval), "realized_variance": mean});
        json!({
            "symbol": self.symbol.as_str(),
            "bar_seconds": seconds(self.bar),
            "sampling_seconds": seconds(self.sampling),
            "scales": self.scales.iter().enumerate().map(scale).collect::<Value>(),
            "days": self.days.iter().map(day).collect::<Value>(),
            "signature": self.signature().map(point).collect::<Value>(),
        })
    }

    fn scale_name(&self, index: usize) -> String {
        match self.scales.get(index + 1) {
            Some(next) => format!("{}-{next}", self.scales[index]),
            None => format!("over {}", self.scales[index]),
        }
    }

    pub(super) fn tables(&self) -> Vec<Table> {
        let header =
            ["date", "returns", "variance", "bipower", "kernel", "falls", "rises", "breaks"];
        let mut measures = Table::new(self.title(), header);
        let names = (0..self.scales.len()).map(|index| self.scale_name(index));
        let header = ["date", "jumps", "their share"].map(String::from).into_iter().chain(names);
        let mut split =
            Table::new("Each day's variance in jumps, and by the length of its swings", header);
        for day in &self.days {
            let [falls, rises] = day.semivariances.map(Some);
            let cells = [
                Some(day.variance),
                day.bipower,
                Some(day.kernel),
                falls,
                rises,
                Some(day.break_variance),
            ];
            measures
                .row(day.date, [day.returns.to_string()].into_iter().chain(cells.map(variance)));
            let parts = [&day.split.jump_variance].into_iter().chain(&day.split.by_scale);
            let shares = parts.map(|&part| percent(part, day.variance));
            split.row(day.date, [day.split.jumps.to_string()].into_iter().chain(shares));
        }
        let kernel = self.mean(|day| day.kernel);
        let mut signature =
            Table::new("The signature", ["returns over", "mean variance", "of the kernel"]);
        for (interval, mean) in self.signature() {
            signature.row(interval, [variance(mean), percent(mean, kernel)]);
        }
        vec![
            measures.note(format!(
                "Each is a variance of log returns. Only the last column has nights and other breaks.\n\
                 Bipower variation leaves out jumps. The kernel takes every bar of {}, and leaves out noise.",
                self.bar
            )),
            split.note("A random walk has half of its variance in the first scale, a quarter in the second, and so on."),
            signature.note(
                "Bounce between bid and ask raises the short intervals, and stale or smoothed prices lower them.\n\
                 Choose a --sampling at which it has become flat.",
            ),
        ]
    }

    pub(super) fn plots(&self) -> Vec<Plot> {
        let sigma = |variance: f64| 100.0 * variance.sqrt();
        let y = "sigma of a day (%)";
        let mut signature = Plot::new(
            "The signature plot",
            (Axis::Log, "seconds of each return"),
            (Axis::Linear, y),
        );
        let points: Vec<_> =
            self.signature().map(|(own, mean)| (own.seconds(), sigma(mean))).collect();
        let kernel = sigma(self.mean(|day| day.kernel));
        signature.add("realised variance", Mark::Line, points.iter().copied());
        signature.add("realised kernel", Mark::FaintLine, points.iter().map(|own| (own.0, kernel)));

        let time = |day: &DayMeasures| {
            let midnight = TimeZone::UTC.to_timestamp(day.date.into());
            midnight.map_or(f64::NAN, |own| own.as_second() as f64)
        };
        let by_date = |title: &str, y| Plot::new(title, (Axis::Time(TimeZone::UTC), "date"), y);
        let series = |value: fn(&DayMeasures) -> Option<f64>, shown: fn(f64) -> f64| {
            self.days.iter().filter_map(move |day| Some((time(day), shown(value(day)?))))
        };
        let mut levels = by_date("Each day's measures", (Axis::Log, y));
        levels.add("realised variance", Mark::Dots, series(|day| Some(day.variance), sigma));
        levels.add("bipower variation", Mark::FaintLine, series(|day| day.bipower, sigma));
        levels.add("realised kernel", Mark::FaintLine, series(|day| Some(day.kernel), sigma));
        let mut shares = by_date("Shares of each day's variance", (Axis::Linear, "%"));
        let in_percent = |share| 100.0 * share;
        shares.add(
            "jumps",
            Mark::Dots,
            series(|day| share(day.split.jump_variance, day.variance), in_percent),
        );
        shares.add(
            "falls",
            Mark::FaintLine,
            series(|day| share(day.semivariances[0], day.variance), in_percent),
        );

        let x = (Axis::Log, "the scale's shortest swing (minutes)");
        let mut scales = Plot::new("The variance by scale, without jumps", x, (Axis::Log, "%"));
        let whole = self.mean(|day| day.variance - day.split.jump_variance);
        let bounded = || {
            self.scales[..self.scales.len() - 1]
                .iter()
                .map(|own| own.ratio(Span::MINUTE))
                .enumerate()
        };
        let observed = |i: usize| 100.0 * self.mean(|day| day.split.by_scale[i]) / whole;
        scales.add("observed", Mark::Dots, bounded().map(|(i, minutes)| (minutes, observed(i))));
        scales.add(
            "a random walk",
            Mark::Line,
            bounded().map(|(i, minutes)| (minutes, 50.0 * 0.5_f64.powi(i as i32))),
        );
        if self.days.len() > 1 {
            vec![signature, levels, shares, scales]
        } else {
            vec![signature, scales]
        }
    }
}
