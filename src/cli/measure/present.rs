//! Daily measures as tables, CSV and plots.

use std::path::Path;

use jiff::tz::TimeZone;
use serde_json::Value;

use crate::market::{Span, thousands};
use crate::offline::{DayMeasures, MeasureReport};
use crate::report::{Axis, Mark, Plot, Table};
use crate::wire::spreadsheet_text;

fn share(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

fn percent(part: f64, whole: f64) -> String {
    share(part, whole).map_or("-".into(), |share| format!("{:.1}%", 100.0 * share))
}

fn variance(value: impl Into<Option<f64>>) -> String {
    value.into().map_or("-".into(), |value| format!("{value:.3e}"))
}

impl MeasureReport {
    pub(super) fn title(&self) -> String {
        let days = thousands(self.days.len() as u64);
        let noun = if self.days.len() == 1 { "day" } else { "days" };
        format!("{days} {noun} of {}, from returns over {}", self.symbol, Span::from(self.sampling))
    }

    fn mean(&self, value: impl Fn(&DayMeasures) -> f64) -> f64 {
        self.days.iter().map(value).sum::<f64>() / self.days.len() as f64
    }

    pub(super) fn write(&self, path: &Path) -> anyhow::Result<()> {
        let mut out = csv::Writer::from_path(path)?;
        let names = self.days[0].cells().into_iter().map(|field| field.0);
        out.write_record(["symbol".into()].into_iter().chain(names))?;
        for day in &self.days {
            let cells: Vec<Value> = day.cells().into_iter().map(|field| field.1).collect();
            out.serialize((spreadsheet_text(self.symbol.as_str()), cells))?;
        }
        Ok(out.flush()?)
    }

    fn signature(&self) -> impl Iterator<Item = (Span, f64)> {
        self.signature.iter().map(|own| (own.interval.into(), own.realized_variance))
    }

    fn scale_name(&self, index: usize) -> String {
        let from = Span::from(self.scales[index].from);
        match self.scales[index].to {
            Some(to) => format!("{from}-{}", Span::from(to)),
            None => format!("over {from}"),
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
            let [falls, rises] = [day.semivariance_down, day.semivariance_up].map(Some);
            let cells = [
                Some(day.realized_variance),
                day.bipower_variation,
                Some(day.realized_kernel),
                falls,
                rises,
                Some(day.break_variance),
            ];
            measures
                .row(&day.date, [day.returns.to_string()].into_iter().chain(cells.map(variance)));
            let parts = [&day.jump_variance].into_iter().chain(&day.by_scale);
            let shares = parts.map(|&part| percent(part, day.realized_variance));
            split.row(&day.date, [day.jumps.to_string()].into_iter().chain(shares));
        }
        let kernel = self.mean(|day| day.realized_kernel);
        let mut signature =
            Table::new("The signature", ["returns over", "mean variance", "of the kernel"]);
        for (interval, mean) in self.signature() {
            signature.row(interval, [variance(mean), percent(mean, kernel)]);
        }
        vec![
            measures.note(format!(
                "Each is a variance of log returns. Only the last column has nights and other breaks.\n\
                 Bipower variation leaves out jumps. The kernel takes every bar of {}, and leaves out noise.",
                Span::from(self.bar)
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
        let kernel = sigma(self.mean(|day| day.realized_kernel));
        signature.add("realised variance", Mark::Line, points.iter().copied());
        signature.add("realised kernel", Mark::FaintLine, points.iter().map(|own| (own.0, kernel)));

        let time = |day: &DayMeasures| {
            let midnight = day.date.parse().and_then(|date| TimeZone::UTC.to_timestamp(date));
            midnight.map_or(f64::NAN, |own| own.as_second() as f64)
        };
        let by_date = |title: &str, y| Plot::new(title, (Axis::Time(TimeZone::UTC), "date"), y);
        let series = |value: fn(&DayMeasures) -> Option<f64>, shown: fn(f64) -> f64| {
            self.days.iter().filter_map(move |day| Some((time(day), shown(value(day)?))))
        };
        let mut levels = by_date("Each day's measures", (Axis::Log, y));
        levels.add(
            "realised variance",
            Mark::Dots,
            series(|day| Some(day.realized_variance), sigma),
        );
        levels.add(
            "bipower variation",
            Mark::FaintLine,
            series(|day| day.bipower_variation, sigma),
        );
        levels.add(
            "realised kernel",
            Mark::FaintLine,
            series(|day| Some(day.realized_kernel), sigma),
        );
        let mut shares = by_date("Shares of each day's variance", (Axis::Linear, "%"));
        let in_percent = |share| 100.0 * share;
        shares.add("jumps", Mark::Dots, series(DayMeasures::jump_share, in_percent));
        shares.add(
            "falls",
            Mark::FaintLine,
            series(|day| share(day.semivariance_down, day.realized_variance), in_percent),
        );

        let x = (Axis::Log, "the scale's shortest swing (minutes)");
        let mut scales = Plot::new("The variance by scale, without jumps", x, (Axis::Log, "%"));
        let whole = self.mean(|day| day.realized_variance - day.jump_variance);
        let bounded = || {
            self.scales[..self.scales.len() - 1]
                .iter()
                .map(|own| Span::from(own.from).ratio(Span::MINUTE))
                .enumerate()
        };
        let observed = |i: usize| 100.0 * self.mean(|day| day.by_scale[i]) / whole;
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
