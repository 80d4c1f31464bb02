//! Bars that someone else has built, as input.

use super::{Machine, SessionState};
use crate::market::{
    Candle, Payload, Period, Rejection, Sample, SampleKind, Span, Timestamp, log_return,
};
use crate::monitor::bar::{Measured, range_variance};
use crate::monitor::candle_filter::trim_wicks;
use crate::monitor::forecast::Break;
use crate::monitor::{Host, clean};

/// A candle's jump of this many deviations is not learned until the next candle has come.
const SUSPECT_SCORE: f64 = 15.0;
/// If that leaves less than this share of the move, it is never learned.
const UNDONE_SHARE: f64 = 0.1;
/// Markets open and close on the quarter hour.
const BREAK_UNIT: Span = Span::MINUTE.times(15);

impl Machine {
    /// A cause that [is a repair](Rejection::is_repair) is returned though the candle was used.
    pub(super) fn candle(&mut self, candle: &Candle, host: &mut dyn Host) -> Result<(), Rejection> {
        let lacks_range = candle.high == 0.0 && candle.low == 0.0;
        self.check_candle(candle)
            .and_then(|candle| self.clean_candle(candle, lacks_range, host))
            .map_err(|cause| self.reject(cause))
    }

    /// The checks that depend on the settings alone.
    pub(in crate::monitor) fn check_candle(&self, candle: &Candle) -> Result<Candle, Rejection> {
        let candle = clean::candle(candle)?;
        let fits = candle.length <= self.bar_length
            || self.fills_bar(&candle)
            || self.is_coarse_history(&candle)
            || self.is_daily_history(&candle);
        fits.then_some(candle).ok_or(Rejection::CandleLength)
    }

    fn fills_bar(&self, candle: &Candle) -> bool {
        // Days have 23 or 25 hours when the clocks change.
        let slack = if self.session_gap.is_none() { Span::HOUR } else { Span::ZERO };
        (self.bar_length..=self.bar_length + slack + slack).contains(&(candle.length + slack))
    }

    /// Whether the silence before the candle is no whole number of bars, as over lunch.
    fn follows_short_break(&self, candle: &Candle) -> bool {
        let silence = candle.start.since(self.last_tick);
        self.session == SessionState::Live
            && self.session_gap.is_some()
            && candle.length == self.bar_length
            && silence > Span::ZERO
            && silence.is_multiple_of(BREAK_UNIT)
            && !silence.is_multiple_of(self.bar_length)
            && self.bar_length >= BREAK_UNIT
    }

    fn is_coarse_history(&self, candle: &Candle) -> bool {
        candle.length == Span::MINUTE && self.bar_length < Span::MINUTE
    }

    fn clean_candle(
        &mut self,
        mut candle: Candle,
        lacks_range: bool,
        host: &mut dyn Host,
    ) -> Result<(), Rejection> {
        if self.is_daily_history(&candle) {
            self.learn_daily_history(&candle, host);
            return Ok(());
        }
        let (start, end) = (candle.start, candle.end());
        let is_history = self.is_coarse_history(&candle);
        if self.history_after.is_some_and(|known| start < known) {
            return Ok(());
        }
        if self.candle_filter.is_duplicate(&candle) {
            return Err(Rejection::DuplicateCandle);
        }
        if end <= self.last_tick || end <= self.stamper.now {
            return Err(Rejection::Late);
        }
        if is_history {
            self.interrupt(host);
        }
        self.advance(start, host);
        if self.follows_short_break(&candle) {
            self.end_session(host);
        }
        if !candle.is_daily() {
            self.check_hours(start)
                .or_else(|closed| (end > self.hours.start).then_some(()).ok_or(closed))?;
        }
        self.apply_splits(end - Span::NANOSECOND, candle.open, host);
        self.resolve_jumps(host);
        if let Some(factor) = self.candle_filter.check(&candle, self.builder.price())? {
            self.rescale(factor, host);
        }
        // Among a few long candles, nights would pass for the usual silence.
        if candle.length <= Span::MINUTE.times(5) {
            self.note_silence(start);
        }
        if is_history {
            self.learn_coarse_candle(&candle, host);
            self.forget_early_outliers(host);
            return Ok(());
        }
        let period = self.open_bar_for(&candle, host);
        let silence = start.since(self.last_tick);
        self.stamper.reach(end);
        self.last_tick = end;
        self.fast_path_until = Timestamp::MIN;
        self.before_break = None;

        let before = self.builder.price();
        let undoes = self.undo_suspect_bar(&mut candle, host);
        let has_bad_wick = self.trim_wicks(&mut candle, host);
        self.forecaster.note_price_step(log_return(self.builder.price(), candle.close).abs());
        self.builder.add_candle(&candle, lacks_range);
        let emit = |flag| self.stamper.emit(Payload::Jump(flag), host);
        let jump = self.jumps.test_candle(&candle, self.bursts.typical_candle(), emit);
        self.jumps.note_price(candle.close);
        self.jumped_in_bar |= jump.is_some();
        self.look_for_burst_in(&candle, silence, host);
        if end >= period.end {
            let is_suspect = !undoes
                && self.fills_bar(&candle)
                && jump.is_some_and(|jump| jump.score >= SUSPECT_SCORE);
            self.before_suspect_bar = is_suspect.then_some(before);
            self.close_bar(host);
        } else if jump.is_some() {
            self.forecast_after_jump(period, host);
        }
        match (undoes, has_bad_wick) {
            (true, _) => Err(Rejection::UndoneCandle),
            (_, true) => Err(Rejection::BadWick),
            _ => Ok(()),
        }
    }

    fn open_bar_for(&mut self, candle: &Candle, host: &mut dyn Host) -> Period {
        let (start, end) = (candle.start, candle.end());
        let fills_bar = self.fills_bar(candle);
        if fills_bar {
            self.grid.align(start);
            self.forecaster.align(start);
        } else if self.bar.is_some_and(|bar| bar.end < end) {
            // A candle that straddles two bars belongs to the later one.
            self.close_bar(host);
        }
        self.stamper.begin(start);
        self.stamper.reach(start);
        let own_period = fills_bar.then_some(Period { start, end });
        self.enter(end - Span::NANOSECOND, candle.open, own_period, host)
    }

    /// If the candle is back at the price from before a suspect bar, goes on from that price.
    fn undo_suspect_bar(&mut self, candle: &mut Candle, host: &mut dyn Host) -> bool {
        let suspect = self.builder.price();
        let is_back = |&before: &f64| {
            log_return(before, candle.close).abs()
                < UNDONE_SHARE * log_return(before, suspect).abs()
        };
        let Some(before) = self.before_suspect_bar.take().filter(is_back) else { return false };
        if !self.forecaster.drop_suspect() {
            return false;
        }
        self.builder.restart(before);
        self.break_off_burst(host);
        let [high, low] = [candle.close; 2];
        *candle = Candle { open: before, high, low, ..*candle }.widened();
        true
    }

    /// A bad wick is flagged and retracted, as its tick would have been.
    fn trim_wicks(&mut self, candle: &mut Candle, host: &mut dyn Host) -> bool {
        let Some(sigma) = self.candle_deviation() else { return false };
        let Some(wick) = trim_wicks(candle, self.builder.price(), sigma) else { return false };
        self.jumps.retract_at_once(candle.start, wick, |flag| {
            self.stamper.emit(Payload::Jump(flag), host)
        });
        true
    }

    fn learn_coarse_candle(&mut self, candle: &Candle, host: &mut dyn Host) {
        self.stamper.begin(candle.start);
        let mut from = candle.open;
        if let Some(previous) = self.coarse_candle {
            let silence = Period { start: previous.end(), end: candle.start };
            if Some(silence.length()) > self.gap_in_force() {
                let log_return = log_return(previous.close, from);
                self.forecaster.resume(Break::Closure, silence, log_return);
                let kind = SampleKind::Resumed { log_return, is_closure: true };
                host.sample(Sample { time: candle.start, kind });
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
        self.sample_coarse_candle(candle, measured.log_return, host);
        self.bursts.learn(candle, candle.start.since(self.last_tick));
        self.builder.restart(candle.close);
        self.coarse_candle = Some(*candle);
        self.last_tick = candle.end();
        self.session = SessionState::Broken(Break::Outage);
    }
}
