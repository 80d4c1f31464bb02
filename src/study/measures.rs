//! Each day's realised measures, gathered from a monitor's bars one day at a time.

use jiff::civil::Date;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::driver::Collector;
use crate::estimate::realized::{self, Split};
use crate::market::{Bar, Event, Payload, Period, Span, State, Timestamp, log_return};
use crate::numeric::square;
use crate::settings::{DAY_MINUTES, Settings, WEEK_MINUTES};

/// The signature plot's intervals, in seconds.
const SIGNATURE: [i64; 14] = [1, 2, 5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1200, 1800];
/// Noise adds next to nothing to returns over this.
const SPARSE: Span = Span::MINUTE.times(20);
/// The last scale holds the swings that are longer than about this.
const LONGEST_SCALE: Span = Span::HOUR.times(2);
const MAX_LEVELS: usize = 14;

/// One trading date's variances of log returns. Only `break_variance` has the returns across breaks.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct DayMeasures {
    /// On the market's clock, such as `2026-01-05`.
    pub date: String,
    /// The number of sampled returns.
    pub returns: usize,
    /// Their sum.
    pub log_return: f64,
    /// The sum of their squares.
    pub realized_variance: f64,
    /// The same without jumps. None for too few returns.
    pub bipower_variation: Option<f64>,
    /// From every bar, without the noise.
    pub realized_kernel: f64,
    /// The falls' part of the realised variance.
    pub semivariance_down: f64,
    /// The rises' part.
    pub semivariance_up: f64,
    /// Of the breaks that ended on this date.
    pub break_variance: f64,
    /// The number of returns that are jumps.
    pub jumps: usize,
    /// Their part of the realised variance.
    pub jump_variance: f64,
    /// The rest of it, by the length of its swings, shortest first.
    pub by_scale: Vec<f64>,
    /// The realised variance at each of [`Measures::signature_intervals`].
    pub(crate) signature: Vec<f64>,
}

impl DayMeasures {
    /// The jumps' share of the realised variance. None if the price never moved.
    pub fn jump_share(&self) -> Option<f64> {
        (self.realized_variance > 0.0).then(|| self.jump_variance / self.realized_variance)
    }

    /// In the order of a table's columns.
    pub(crate) fn cells(&self) -> Vec<(String, Value)> {
        let fixed = [
            ("date", json!(self.date)),
            ("returns", json!(self.returns)),
            ("return", json!(self.log_return)),
            ("realized_variance", json!(self.realized_variance)),
            ("bipower_variation", json!(self.bipower_variation)),
            ("realized_kernel", json!(self.realized_kernel)),
            ("semivariance_down", json!(self.semivariance_down)),
            ("semivariance_up", json!(self.semivariance_up)),
            ("break_variance", json!(self.break_variance)),
            ("jumps", json!(self.jumps)),
            ("jump_variance", json!(self.jump_variance)),
            ("jump_share", json!(self.jump_share())),
        ];
        let scales = (1..).zip(&self.by_scale).map(|(i, own)| (format!("scale_{i}"), json!(own)));
        fixed.into_iter().map(|(name, value)| (name.into(), value)).chain(scales).collect()
    }
}

impl Serialize for DayMeasures {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.cells())
    }
}

#[derive(Debug, Clone, Copy)]
struct BarReturn {
    /// On the market's clock.
    start: Timestamp,
    log_return: f64,
    traded: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Measures {
    settings: Settings,
    sampling: Span,
    period: Period,
    /// How long before midnight a trading date begins.
    eve: Span,
    days: Vec<DayMeasures>,
    today: Vec<BarReturn>,
    break_variance: f64,
    /// That of a break which has ended, until the next bar shows on which date.
    pending_break: f64,
    last_close: Option<f64>,
}

/// Where the week opens on Sunday evening, each date begins at that time on the day before.
fn eve(settings: &Settings) -> Span {
    let Some(hours) = &settings.hours else { return Span::ZERO };
    let minutes = (0..WEEK_MINUTES).rev().take_while(|&minute| hours.is_open(minute)).count();
    if minutes < DAY_MINUTES / 2 { Span::MINUTE.times(minutes as i64) } else { Span::ZERO }
}

impl Measures {
    /// Takes the bars that close within `period`. `sampling` is a multiple of the settings' bar.
    pub(crate) fn new(settings: &Settings, sampling: Span, period: Period) -> Self {
        Self {
            settings: settings.clone(),
            sampling,
            period,
            eve: eve(settings),
            days: Vec::new(),
            today: Vec::new(),
            break_variance: 0.0,
            pending_break: 0.0,
            last_close: None,
        }
    }

    pub(crate) fn signature_intervals(&self) -> Vec<Span> {
        let bar = self.settings.bar;
        let usual = SIGNATURE.map(|seconds| Span::SECOND.times(seconds)).into_iter();
        [bar].into_iter().chain(usual.filter(|&own| own > bar && own.is_multiple_of(bar))).collect()
    }

    /// The shortest swing of each scale. Each reaches to the next, and the last has no end.
    pub(crate) fn scales(&self) -> Vec<Span> {
        let mut starts = vec![self.sampling.times(2), self.sampling.times(4)];
        while starts[starts.len() - 1] < LONGEST_SCALE && starts.len() <= MAX_LEVELS {
            starts.push(starts[starts.len() - 1].times(2));
        }
        starts
    }

    pub(crate) fn finish(&mut self) -> Vec<DayMeasures> {
        self.end_session();
        self.end_day();
        std::mem::take(&mut self.days)
    }

    /// The day's returns over each `interval` of the clock, which starts `offset` late.
    fn sampled(&self, interval: Span, offset: Span) -> Vec<f64> {
        let step = |bar: &BarReturn| (bar.start - offset).floor(interval);
        let runs = self.today.chunk_by(|a, b| step(a) == step(b));
        runs.map(|run| run.iter().map(|bar| bar.log_return).sum()).collect()
    }

    fn date_of(&self, start: Timestamp) -> Date {
        jiff::tz::TimeZone::UTC.to_datetime((start + self.eve).to_jiff()).date()
    }

    fn end_day(&mut self) {
        let break_variance = std::mem::take(&mut self.break_variance);
        let traded: Vec<f64> =
            self.today.iter().filter(|bar| bar.traded).map(|bar| bar.log_return).collect();
        if !traded.is_empty() {
            let returns = self.sampled(self.sampling, Span::ZERO);
            let variance_at =
                |interval, offset| realized::variance(&self.sampled(interval, offset));
            let offsets = (0..4).map(|k| Span::MINUTE.times(5 * k));
            let rough = offsets.map(|offset| variance_at(SPARSE, offset)).sum::<f64>() / 4.0;
            let intervals = self.signature_intervals().into_iter();
            let [semivariance_down, semivariance_up] = realized::semivariances(&returns);
            let Split { jumps, jump_variance, by_scale } =
                realized::split(&returns, self.scales().len() - 1);
            self.days.push(DayMeasures {
                date: self.date_of(self.today[0].start).to_string(),
                returns: returns.len(),
                log_return: returns.iter().sum(),
                realized_variance: realized::variance(&returns),
                bipower_variation: realized::bipower(&returns),
                realized_kernel: realized::kernel(&traded, rough),
                semivariance_down,
                semivariance_up,
                jumps,
                jump_variance,
                by_scale,
                break_variance,
                signature: intervals.map(|interval| variance_at(interval, Span::ZERO)).collect(),
            });
        }
        self.today.clear();
    }

    /// The empty bars after a session's last tick were no trading time.
    fn end_session(&mut self) {
        let kept = self.today.iter().rposition(|bar| bar.traded).map_or(0, |last| last + 1);
        self.today.truncate(kept);
    }

    fn take_bar(&mut self, close: Timestamp, bar: &Bar) {
        let before = self.last_close.replace(bar.close).unwrap_or(bar.open);
        let pending_break = std::mem::take(&mut self.pending_break);
        if close <= self.period.start || close > self.period.end {
            return;
        }
        let start = (close - self.settings.bar).local_in(&self.settings.market_zone);
        if self.today.first().is_some_and(|first| self.date_of(first.start) < self.date_of(start)) {
            self.end_day();
        }
        self.break_variance += pending_break;
        let log_return = log_return(before, bar.close);
        self.today.push(BarReturn { start, log_return, traded: bar.ticks > 0 });
    }
}

impl Collector for Measures {
    fn bars(&self) -> usize {
        self.today.len()
    }

    fn take(&mut self, event: Event) {
        match event.payload {
            Payload::Bar(bar) => self.take_bar(event.time, &bar),
            Payload::Status(status) if status.state == State::Live => {
                self.last_close = None;
                self.pending_break += square(status.log_return.unwrap_or(0.0));
            }
            Payload::Status(_) => self.end_session(),
            _ => {}
        }
    }
}
