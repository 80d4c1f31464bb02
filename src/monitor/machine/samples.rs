//! What a portfolio's member passes on. None of it changes the monitor's own events.

use super::{Machine, SessionState};
use crate::market::{
    BarSample, Candle, Forecast, Hours, Period, Sample, SampleKind, Span, TermStructure, Timestamp,
    window_for,
};
use crate::monitor::forecast::Moment;
use crate::monitor::{Host, Sampling};

impl Machine {
    /// Takes a bar that has just closed, and the forecast at its close.
    pub(super) fn sample_bar(
        &mut self,
        period: Period,
        log_return: f64,
        forecast: &Forecast,
        host: &mut dyn Host,
    ) {
        let Some(sampling) = host.sampling() else { return };
        let is_due = period.end.floor(sampling.every) > period.start;
        let structure = is_due.then(|| {
            let is_end_of_day = self.settings.is_daily();
            let last_tick = if is_end_of_day { period.end } else { self.last_tick };
            let each = forecast.horizons().iter().map(|own| (own.horizon.into(), own.variance));
            let moment = Moment { now: period.end, last_tick, is_end_of_day };
            TermStructure { horizons: each.collect(), ..self.term_structure(moment, sampling) }
        });
        // A horizon of a few seconds mostly tells whether a thin symbol will have a tick.
        let least = window_for(self.bar_length).min(Span::MINUTE);
        let all = forecast.horizons();
        let near = all[all.partition_point(|own| least > own.horizon.into()).min(all.len() - 1)];
        let bar = BarSample {
            length: self.bar_length,
            log_return,
            expected: near.variance * self.bar_length.ratio(near.horizon.into()),
            last_tick: self.last_tick.min(period.end),
            is_ready: forecast.ready,
        };
        host.sample(Sample { time: period.end, kind: SampleKind::Bar(bar) });
        if let Some(structure) = structure {
            host.sample(Sample { time: period.end, kind: SampleKind::Forecast(structure.into()) });
        }
    }

    /// Takes a minute's candle of the history before shorter bars.
    pub(super) fn sample_coarse_candle(&self, candle: &Candle, moved: f64, host: &mut dyn Host) {
        let Some(expected) = self.forecaster.minute_variance() else { return };
        let time = candle.end();
        let bar = BarSample {
            length: Span::MINUTE,
            log_return: moved,
            expected,
            last_tick: time,
            is_ready: false,
        };
        host.sample(Sample { time, kind: SampleKind::Bar(bar) });
    }

    /// For a symbol that has just become a member, and may be closed.
    pub(crate) fn sample_outlook(&mut self, host: &mut dyn Host) {
        let time = self.stamper.now.max(self.last_tick);
        let has_begun = self.session != SessionState::Unstarted && time.is_supported();
        if let Some(sampling) = host.sampling().filter(|_| has_begun) {
            let structure = self.term_structure(self.moment(time).0, sampling);
            host.sample(Sample { time, kind: SampleKind::Forecast(structure.into()) });
        }
    }

    fn term_structure(&mut self, moment: Moment, sampling: &Sampling) -> TermStructure {
        let structure = self.forecaster.term_structure(moment, &sampling.terms);
        let close: Timestamp = structure.knots[0].time;
        let is_exact = self.has_given_hours() || self.settings.is_daily();
        let hours = match (close >= moment.now || moment.is_end_of_day, is_exact) {
            (true, true) => Hours::Open,
            (true, false) => Hours::UsuallyOpen,
            (false, _) => Hours::Closed,
        };
        TermStructure {
            hours: match structure.hours {
                Hours::Unscheduled if !is_exact => Hours::Unscheduled,
                _ => hours,
            },
            is_history: self.is_reading_history(),
            is_outlook_ready: self.is_outlook_ready(),
            ..structure
        }
    }
}
