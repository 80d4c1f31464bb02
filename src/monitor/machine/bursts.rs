//! Hands prices to the burst detector, and publishes what it finds.

use super::Machine;
use crate::market::{Burst, Candle, Payload, Span};
use crate::monitor::Host;

impl Machine {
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
        self.emit_burst(ended, host);
    }

    fn emit_burst(&mut self, burst: Option<Burst>, host: &mut dyn Host) {
        if let Some(burst) = burst {
            self.stamper.emit(Payload::Burst(burst), host);
        }
    }
}
