//! When outlooks are published, and the daily bars that only they learn from.

use super::Machine;
use crate::market::{
    Bar, Candle, Outlook, Payload, Period, Sample, SampleKind, Span, Timestamp, Trigger, log_return,
};
use crate::monitor::Host;
use crate::monitor::bar::{Measured, range_variance};
use crate::monitor::forecast::{Moment, TrainingRow};

/// A monitor whose last price is older is taken to follow a market of the past.
const MAX_AGE: Span = Span::DAY.times(31);

impl Machine {
    /// Call this when `bar`, whose return is `moved`, has closed and been learned.
    pub(super) fn outlook_after_bar(
        &mut self,
        period: Period,
        bar: &Bar,
        moved: f64,
        host: &mut dyn Host,
    ) {
        let is_daily = self.settings.is_daily();
        if is_daily {
            self.last_day = Some((period.end, bar.close));
            self.forecaster.learn_overnight(bar.open, bar.close, moved);
        }
        if is_daily || period.end.floor(self.settings.outlook_every) > period.start {
            let outlook = self.outlook(Trigger::Bar, period.end);
            self.emit_with_alerts(outlook.map(Payload::Outlook), host);
        }
    }

    /// Publishes one outside a session. `present` is the wall clock's time, if that is the market's.
    pub(super) fn publish_outlook(
        &mut self,
        trigger: Trigger,
        present: Timestamp,
        host: &mut dyn Host,
    ) {
        let known = self.last_day.map_or(self.last_tick, |(end, _)| end.max(self.last_tick));
        let time = self.stamper.now.max(known);
        if self.is_reading_history() || !time.is_supported() {
            return;
        }
        self.stamper.begin(time);
        let now = if present.since(time) <= MAX_AGE { present.max(time) } else { time };
        let outlook = self.outlook(trigger, now);
        // The market's time stays, since shorter history of the same days may follow.
        let stamper = &mut self.stamper;
        let before =
            (std::mem::replace(&mut stamper.now, time), std::mem::take(&mut stamper.muted));
        self.emit_with_alerts(outlook.map(Payload::Outlook), host);
        (self.stamper.now, self.stamper.muted) = before;
    }

    pub(super) fn is_outlook_ready(&self) -> bool {
        self.forecaster.has_ready_outlook() && !self.loses_variance()
    }

    /// With the last price.
    pub(super) fn moment(&self, now: Timestamp) -> (Moment, f64) {
        let is_daily = self.settings.is_daily();
        let last_day = self.last_day.filter(|&(end, _)| is_daily || end > self.last_tick);
        let (last_tick, price) = last_day.unwrap_or((self.last_tick, self.builder.price()));
        (Moment { now, last_tick, is_end_of_day: is_daily || last_day.is_some() }, price)
    }

    /// None if every term has expired.
    fn outlook(&mut self, trigger: Trigger, now: Timestamp) -> Option<Outlook> {
        let (moment, price) = self.moment(now);
        let (from, terms) = self.forecaster.outlook(moment, &self.settings.terms);
        if terms.len() < self.settings.terms.len() {
            self.advise_of_expiries(now, &terms);
        }
        let until = terms.iter().map(|term| term.until).max()?;
        Some(Outlook {
            trigger,
            price,
            last_tick: moment.last_tick,
            from,
            ready: self.is_outlook_ready(),
            beyond_calendar: self.check_calendar(Period { start: from, end: until }),
            terms,
        })
    }

    /// Whether it can only supply the years before shorter bars.
    pub(super) fn is_daily_history(&self, candle: &Candle) -> bool {
        candle.is_daily() && !self.settings.is_daily() && self.is_reading_history()
    }

    pub(super) fn learn_daily_history(&mut self, candle: &Candle, host: &mut dyn Host) {
        let end = candle.end();
        let before = self.last_day.filter(|&(last, _)| candle.start.since(last) < MAX_AGE);
        if before.is_some_and(|(last, _)| end <= last) || self.forecaster.has_seen_day(candle.start)
        {
            return;
        }
        self.stamper.begin(candle.start);
        self.last_day = Some((end, candle.close));
        let Some((last, close)) = before.filter(|&(last, _)| last > self.last_tick) else { return };
        let splits = self.splits.iter().filter(|split| (last..end).contains(&split.time));
        let close =
            splits.fold(close, |close, split| close * split.factor_between(close, candle.open));
        let measured = Measured {
            variance: range_variance(candle.low.min(close), candle.high.max(close)),
            log_return: log_return(close, candle.close),
            ..Measured::default()
        };
        host.sample(Sample {
            time: end,
            kind: SampleKind::Day { log_return: measured.log_return },
        });
        self.forecaster.learn_day(candle.start, measured);
        self.forecaster.learn_overnight(candle.open, candle.close, measured.log_return);
    }

    pub(crate) fn training_row(&mut self) -> Option<TrainingRow> {
        self.forecaster.training_row(self.stamper.now, &self.settings.terms)
    }
}
