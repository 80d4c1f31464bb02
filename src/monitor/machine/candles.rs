//! Bars that someone else has built, as input.

use super::{Machine, SessionState};
use crate::market::{Candle, Payload, Period, Rejection, Span, Timestamp, log_return};
use crate::monitor::bar::{Measured, range_variance};
use crate::monitor::forecast::Break;
use crate::monitor::{Host, clean};

impl Machine {
    pub(super) fn candle(&mut self, candle: &Candle, host: &mut dyn Host) -> Result<(), Rejection> {
        self.check_candle(candle)
            .and_then(|candle| self.clean_candle(&candle, host))
            .map_err(|cause| self.reject(cause))
    }

    /// The checks that depend on the settings alone.
    pub(in crate::monitor) fn check_candle(&self, candle: &Candle) -> Result<Candle, Rejection> {
        let candle = clean::candle(candle)?;
        let fits = candle.length <= self.bar_length
            || self.fills_bar(&candle)
            || self.is_coarse_history(&candle);
        fits.then_some(candle).ok_or(Rejection::CandleLength)
    }

    fn fills_bar(&self, candle: &Candle) -> bool {
        // Days have 23 or 25 hours when the clocks change.
        let slack = if self.session_gap.is_none() { Span::HOUR } else { Span::ZERO };
        (self.bar_length..=self.bar_length + slack + slack).contains(&(candle.length + slack))
    }

    fn is_coarse_history(&self, candle: &Candle) -> bool {
        candle.length == Span::MINUTE && self.bar_length < Span::MINUTE
    }

    fn clean_candle(&mut self, candle: &Candle, host: &mut dyn Host) -> Result<(), Rejection> {
        let (start, end) = (candle.start, candle.end());
        let fills_bar = self.fills_bar(candle);
        let is_history = self.is_coarse_history(candle);
        if self.history_after.is_some_and(|known| start < known) {
            return Ok(());
        }
        if end <= self.last_tick || end <= self.stamper.now {
            return Err(Rejection::Late);
        }
        if is_history {
            self.interrupt(host);
        }
        self.advance(start, host);
        if !candle.is_daily() {
            self.check_hours(start)
                .or_else(|closed| (end > self.hours.start).then_some(()).ok_or(closed))?;
        }
        self.apply_splits(end - Span::NANOSECOND, candle.open, host);
        // Among a few long candles, nights would pass for the usual silence.
        if candle.length <= Span::MINUTE.times(5) {
            self.note_silence(start);
        }
        if is_history {
            self.learn_coarse_candle(candle);
            self.forget_early_outliers(host);
            return Ok(());
        }
        self.resolve_jumps(host);
        self.before_break = None;
        if fills_bar {
            self.grid.align(start);
        } else if self.bar.is_some_and(|bar| bar.end < end) {
            // A candle that straddles two bars belongs to the later one.
            self.close_bar(host);
        }
        self.stamper.begin(start);
        self.stamper.reach(start);
        let own_period = fills_bar.then_some(Period { start, end });
        let period = self.enter(end - Span::NANOSECOND, candle.open, own_period, host);
        self.stamper.reach(end);
        let silence = start.since(self.last_tick);
        self.last_tick = end;
        self.fast_path_until = Timestamp::MIN;
        self.forecaster.note_price_step(log_return(self.builder.price(), candle.close).abs());
        self.builder.add_candle(candle);
        self.price_step.note(candle.close);
        let emit = |flag| self.stamper.emit(Payload::Jump(flag), host);
        let jumped = self.jumps.test_candle(candle, self.bursts.typical_candle(), emit).is_some();
        self.jumped_in_bar |= jumped;
        self.look_for_burst_in(candle, silence, host);
        if end >= period.end {
            self.close_bar(host);
        } else if jumped {
            self.forecast_after_jump(period, host);
        }
        Ok(())
    }

    fn learn_coarse_candle(&mut self, candle: &Candle) {
        self.stamper.begin(candle.start);
        let mut from = candle.open;
        if let Some(previous) = self.coarse_candle {
            let silence = Period { start: previous.end(), end: candle.start };
            if Some(silence.length()) > self.gap_in_force() {
                self.forecaster.resume(Break::Closure, silence, log_return(previous.close, from));
                self.bursts.break_off();
            } else {
                from = previous.close;
                for minute in 0..silence.length().count(Span::MINUTE) {
                    let start = silence.start + Span::MINUTE.times(minute);
                    self.forecaster.learn_minute(start, Measured::default());
                }
            }
        }
        let measured = Measured {
            variance: range_variance(candle.low.min(from), candle.high.max(from)),
            log_return: log_return(from, candle.close),
            volume: candle.volume,
            counts_ticks: false,
        };
        self.forecaster.learn_minute(candle.start, measured);
        self.bursts.learn(candle, candle.start.since(self.last_tick));
        self.builder.restart(candle.close);
        self.coarse_candle = Some(*candle);
        self.last_tick = candle.end();
        self.session = SessionState::Broken(Break::Outage);
    }
}
