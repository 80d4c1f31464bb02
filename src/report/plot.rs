//! Line and dot plots as SVG.

use std::ops::Range;

use jiff::civil::{Date, Weekday};
use jiff::tz::TimeZone;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;

const SIZE: (u32, u32) = (960, 280);
/// In seconds, the widths of a time axis up to which its ticks have no day, and no year.
const ONE_DAY: f64 = 90_000.0;
const FEW_DAYS: f64 = 260_000.0;
/// Readable on light and dark backgrounds, and with the common colour blindnesses.
pub(super) const COLOURS: [(u8, u8, u8); 7] = [
    (47, 122, 229),
    (230, 126, 34),
    (26, 163, 122),
    (192, 88, 176),
    (134, 142, 156),
    (200, 48, 48),
    (176, 160, 16),
];

#[derive(Debug, Clone)]
pub(crate) enum Axis {
    Linear,
    /// For positive values.
    Log,
    /// Seconds since 1970, shown on this clock.
    Time(TimeZone),
    /// Minutes since midnight.
    TimeOfDay,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mark {
    Line,
    FaintLine,
    Dots,
}

#[derive(Debug)]
pub(super) struct Series {
    pub(super) name: String,
    pub(super) mark: Mark,
    points: Vec<(f64, f64)>,
}

#[derive(Debug)]
pub(crate) struct Plot {
    pub(super) title: String,
    axes: [(Axis, String); 2],
    pub(super) series: Vec<Series>,
}

/// An axis over a range of values. Logs have been taken where the axis needs them.
struct Scale {
    axis: Axis,
    range: Range<f64>,
}

impl Scale {
    fn new(axis: &Axis, values: impl Iterator<Item = f64>, margin: f64) -> Self {
        let (low, high) = values
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), v| (low.min(v), high.max(v)));
        let range = match high - low {
            width if width > 1e-9 * high.abs() => low - margin * width..high + margin * width,
            _ if low.is_finite() => low - 0.5..low + 0.5,
            _ => 0.0..1.0,
        };
        Self { axis: axis.clone(), range }
    }

    fn width(&self) -> f64 {
        self.range.end - self.range.start
    }

    /// Multiples of the first step that gives few enough ticks, shifted back by `offset`.
    fn ticks(&self, mut steps: impl Iterator<Item = f64>, most: usize, offset: f64) -> Vec<f64> {
        let step = steps.find(|step| self.width() / step <= most as f64).unwrap_or(self.width());
        let first = ((self.range.start + offset) / step).ceil();
        (0..=most)
            .map(|k| (first + k as f64) * step - offset)
            .filter(|&tick| tick <= self.range.end)
            .collect()
    }

    /// The starts of days, weeks, months or years: the finest of which there are few enough.
    fn midnights(&self, zone: &TimeZone, most: usize) -> Vec<f64> {
        let [first, last] =
            [self.range.start, self.range.end].map(|end| zone.to_datetime(instant(end)).date());
        let days: Vec<Date> = first
            .series(jiff::Span::new().days(1))
            .skip(1)
            .take_while(|&day| day <= last)
            .collect();
        let begins_months = |day: Date, count: i32| {
            day.day() == 1 && (12 * i32::from(day.year()) + i32::from(day.month()) - 1) % count == 0
        };
        let short: [fn(Date) -> bool; 4] = [
            |_| true,
            |day| {
                day.weekday().to_monday_zero_offset() % 2 == 0 && day.weekday() != Weekday::Sunday
            },
            |day| day.weekday() == Weekday::Monday,
            |day| day.day() == 1 || day.day() == 15,
        ];
        let those = |is_round: &dyn Fn(Date) -> bool| {
            days.iter().copied().filter(|&day| is_round(day)).collect::<Vec<_>>()
        };
        let months = [1, 3, 6, 12, 24, 60, 120, 240, 600]
            .into_iter()
            .map(|count| those(&|day| begins_months(day, count)));
        let round = short
            .iter()
            .map(|is_round| those(is_round))
            .chain(months)
            .find(|own| own.len() <= most);
        let seconds = |day: Date| Some(zone.to_timestamp(day.into()).ok()?.as_second() as f64);
        round.into_iter().flatten().filter_map(seconds).collect()
    }

    /// Times of day alone do not say which day it is.
    fn caption(&self, label: &str) -> String {
        let Axis::Time(zone) = &self.axis else { return label.into() };
        let middle = zone.to_datetime(instant(self.range.start.midpoint(self.range.end)));
        match self.width() {
            ..ONE_DAY => format!("{label}, {}", middle.date()),
            ..FEW_DAYS => format!("{label}, {}", middle.year()),
            _ => label.into(),
        }
    }
}

/// 1, 2, 5, 10, 20 and so on, from about `least` up.
fn round_numbers(least: f64) -> impl Iterator<Item = f64> {
    let decade = least.log10().floor() as i32;
    (decade..decade + 40).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(power)))
}

fn instant(seconds: f64) -> jiff::Timestamp {
    jiff::Timestamp::from_second(seconds.round() as i64).unwrap_or_default()
}

fn short_number(value: f64) -> String {
    let rounded: f64 = format!("{value:.6e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:e}")
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + ((value - self.range.start) / self.width() * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        const SECONDS: [f64; 10] =
            [1.0, 5.0, 15.0, 60.0, 300.0, 900.0, 1800.0, 3600.0, 10_800.0, 21_600.0];
        let most = hint.max_num_points().max(1);
        match &self.axis {
            Axis::Log if self.width() > 2.5 => self.ticks(round_numbers(1.0), most, 0.0),
            Axis::Log if self.width() > 0.6 => {
                let round = round_numbers(10f64.powf(self.range.start)).map(f64::log10);
                round.filter(|tick| self.range.contains(tick)).collect()
            }
            Axis::Log => {
                let plain = Self {
                    axis: Axis::Linear,
                    range: 10f64.powf(self.range.start)..10f64.powf(self.range.end),
                };
                plain.key_points(hint).into_iter().map(f64::log10).collect()
            }
            Axis::Linear => self.ticks(round_numbers(self.width() / 100.0), most, 0.0),
            Axis::TimeOfDay => {
                self.ticks(SECONDS[3..].iter().map(|seconds| seconds / 60.0), most, 0.0)
            }
            Axis::Time(zone) => {
                let offset = zone.to_offset(instant(self.range.start)).seconds();
                match self.width() / SECONDS[SECONDS.len() - 1] <= most as f64 {
                    true => self.ticks(SECONDS.into_iter(), most, offset.into()),
                    false => self.midnights(zone, most),
                }
            }
        }
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, &value: &f64) -> String {
        match &self.axis {
            Axis::Linear => short_number(value),
            Axis::Log => short_number(10f64.powf(value)),
            Axis::TimeOfDay => format!("{:02}:{:02}", value as u32 / 60, value as u32 % 60),
            Axis::Time(zone) => {
                let style = match self.width() {
                    ..600.0 => "%T",
                    ..ONE_DAY => "%R",
                    ..FEW_DAYS => "%b %d %R",
                    _ => "%F",
                };
                zone.to_datetime(instant(value)).strftime(style).to_string()
            }
        }
    }
}

impl Plot {
    /// Each axis comes with its label.
    pub(crate) fn new(title: impl Into<String>, x: (Axis, &str), y: (Axis, &str)) -> Self {
        Self {
            title: title.into(),
            axes: [x, y].map(|(axis, label)| (axis, label.into())),
            series: Vec::new(),
        }
    }

    /// Points that the axes cannot show are left out.
    pub(crate) fn add(
        &mut self,
        name: impl Into<String>,
        mark: Mark,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) {
        let placed = |axis: usize, value: f64| {
            if matches!(self.axes[axis].0, Axis::Log) { value.log10() } else { value }
        };
        let points = points.into_iter().map(|(x, y)| (placed(0, x), placed(1, y)));
        let points = points.filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
        self.series.push(Series { name: name.into(), mark, points });
    }

    pub(super) fn svg(&self) -> anyhow::Result<String> {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = Scale::new(&self.axes[0].0, points().map(|point| point.0), 0.005);
        let y = Scale::new(&self.axes[1].0, points().map(|point| point.1), 0.05);
        let caption = x.caption(&self.axes[0].1);
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(8)
            .margin_right(36)
            .x_label_area_size(42)
            .y_label_area_size(72)
            .build_cartesian_2d(x, y)?;
        let grey = RGBColor(134, 142, 156);
        (chart.configure_mesh().x_labels(9).y_labels(7))
            .x_desc(caption)
            .y_desc(&self.axes[1].1)
            .label_style(("sans-serif", 15))
            .light_line_style(TRANSPARENT)
            .max_light_lines(0)
            .bold_line_style(grey.mix(0.2))
            .axis_style(grey.mix(0.6))
            .draw()?;
        let mut layers: Vec<_> = self.series.iter().zip(COLOURS.iter().cycle()).collect();
        layers.sort_by_key(|(series, _)| series.mark != Mark::FaintLine);
        for (Series { mark, points, .. }, &(r, g, b)) in layers {
            let colour = RGBColor(r, g, b);
            let points = points.iter().copied();
            match mark {
                Mark::Line => chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?,
                Mark::FaintLine => chart.draw_series(LineSeries::new(points, colour.mix(0.7)))?,
                Mark::Dots => chart
                    .draw_series(points.map(|at| Circle::new(at, 3, colour.mix(0.75).filled())))?,
            };
        }
        area.present()?;
        drop((chart, area));
        Ok(svg)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scale(from: &str, to: &str) -> Scale {
        let zone = TimeZone::get("America/New_York").unwrap();
        let seconds = |text: &str| text.parse::<jiff::Timestamp>().unwrap().as_second() as f64;
        Scale { axis: Axis::Time(zone), range: seconds(from)..seconds(to) }
    }

    #[test]
    fn dates_fall_on_the_starts_of_weeks_months_or_years_and_one_day_is_named() {
        let labels = |scale: Scale| {
            scale
                .key_points(5)
                .iter()
                .map(|tick| scale.format_ext(tick))
                .collect::<Vec<_>>()
                .join(" ")
        };
        for (from, to, expected) in [
            ("2020-02-26T12:00Z", "2020-03-18T12:00Z", "2020-03-02 2020-03-09 2020-03-16"),
            (
                "2020-02-11T12:00Z",
                "2020-06-18T12:00Z",
                "2020-03-01 2020-04-01 2020-05-01 2020-06-01",
            ),
            ("1998-07-11T12:00Z", "2012-06-18T12:00Z", "2000-01-01 2005-01-01 2010-01-01"),
        ] {
            assert_eq!(labels(scale(from, to)), expected);
        }
        assert_eq!(
            scale("2013-10-09T13:30Z", "2013-10-09T20:00Z").caption("time"),
            "time, 2013-10-09"
        );
    }
}
