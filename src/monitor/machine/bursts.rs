//! Hands prices to the burst detector, and publishes what it finds.

use super::{Effect, Machine};
use crate::market::{Burst, Candle, Payload, Span, Timestamp};
use crate::monitor::Host;

impl Machine {
    /// Whether a tick would be ordinary, but for the burst detector's bounds.
    #[inline]
    pub(super) fn concerns_only_bursts(&self, time: Timestamp, price: f64) -> bool {
        let (low, high) = self.fast_path_bounds;
        (self.last_tick..self.fast_path_until).contains(&time) && (low..=high).contains(&price)
    }

    /// Takes such a tick. A tenth of a busy market's are, so they are spared the other checks.
    pub(super) fn burst_tick(
        &mut self,
        time: Timestamp,
        price: f64,
        size: f64,
        host: &mut dyn Host,
    ) -> Effect {
        let deadline = self.bursts.deadline();
        self.last_tick = time;
        self.stamper.reach(time);
        self.builder.add_tick(price, size);
        self.look_for_burst(price, Span::ZERO, host);
        if self.bursts.deadline() < deadline { Effect::Eventful } else { Effect::Ordinary }
    }

    /// For the tick at `last_tick`, which came after `silence`.
    pub(super) fn look_for_burst(&mut self, price: f64, silence: Span, host: &mut dyn Host) {
        let time = self.last_tick;
        let found = self.bursts.tick(time, price, silence, || self.forecaster.foresees_move(time));
        found.into_iter().for_each(|burst| self.emit_burst(burst, host));
    }

    pub(super) fn look_for_burst_in(
        &mut self,
        candle: &Candle,
        silence: Span,
        host: &mut dyn Host,
    ) {
        let is_expected = || self.forecaster.foresees_move(candle.start);
        let found = self.bursts.candle(candle, silence, is_expected);
        found.into_iter().for_each(|burst| self.emit_burst(burst, host));
        if self.bursts.deadline() <= candle.end() {
            self.end_burst(host);
        }
    }

    pub(super) fn end_burst(&mut self, host: &mut dyn Host) {
        let ended = self.bursts.end();
        self.emit_burst(ended, host);
    }

    /// The same, where the move to the next price is no move of the market's.
    pub(super) fn break_off_burst(&mut self, host: &mut dyn Host) {
        let ended = self.bursts.break_off();
        self.fast_path_until = Timestamp::MIN;
        self.emit_burst(ended, host);
    }

    fn emit_burst(&mut self, burst: Option<Burst>, host: &mut dyn Host) {
        if let Some(burst) = burst {
            self.stamper.emit(Payload::Burst(burst), host);
        }
    }
}
