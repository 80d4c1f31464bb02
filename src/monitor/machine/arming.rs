//! What the jump test takes for an ordinary move.

use super::Machine;
use crate::market::Period;
use crate::monitor::bar::Measured;
use crate::monitor::jump::Scale;
use crate::monitor::price_step::FLOOR_STEPS;

/// The jump test starts after this many bars with movement, or as many times `MOVES_PER_BAR`.
const BARS_TO_ARM: f64 = 4.0;
const MOVES_PER_BAR: f64 = 10.0;
/// A price that trades unchanged for this many bars, before it has shown any scale, is pegged.
const PEGGED_BARS: u64 = 30;
/// Its step is unknown, and may be a cent in a dollar. A move that is larger breaks the peg.
const PEG_BREAK: f64 = 0.012;
/// The deviation that a flag's score rests on while none is known.
const GUESSED_SIGMA: f64 = 1e-3;

impl Machine {
    /// Sets the jump bounds around the last accepted price.
    pub(super) fn arm(&mut self, bar: Period, so_far: Option<Measured>) {
        let price = self.builder.price();
        let ordinary = self.forecaster.ordinary_move(bar.start, so_far);
        self.typical = ordinary.variance;
        let floor = FLOOR_STEPS * self.step();
        let evidence = self.evidence();
        let sigma = (ordinary.variance * ordinary.recurring_share).sqrt();
        let (sigma, inflation, floor) = if evidence >= BARS_TO_ARM {
            (sigma, 1.0 + 6.0 / evidence, floor)
        } else if self.unmoved_bars >= PEGGED_BARS {
            (GUESSED_SIGMA, 1.0, floor.max(PEG_BREAK))
        } else {
            (GUESSED_SIGMA, f64::INFINITY, floor)
        };
        let silence = match self.forecaster.empty_bars() {
            0 => 0.0,
            // A candle's close is known only at its end.
            bars => (self.bar_length.times(bars as i64) + self.bursts.resolution()).seconds(),
        };
        let across_silence = (self.bursts.variance_rate().unwrap_or(0.0) * silence).sqrt();
        self.jumps.arm(price, Scale { sigma, inflation, floor, across_silence });
    }

    /// The deviation of the open bar's move, if it is known: the forecast's, the last days' or a
    /// price step, whichever is largest.
    pub(super) fn candle_deviation(&self) -> Option<f64> {
        let known = self.bursts.typical_candle().unwrap_or(0.0).max(self.step());
        (self.evidence() >= BARS_TO_ARM).then(|| self.typical.sqrt().max(known))
    }

    /// The largest of the price step, the typical tick-to-tick move and half the spread.
    fn step(&self) -> f64 {
        self.forecaster
            .price_step()
            .max(self.builder.typical_move())
            .max(0.5 * self.cleaner.spread() / self.builder.price())
    }

    /// In bars. A busy bar tells as much about the scale as several quiet ones.
    fn evidence(&self) -> f64 {
        (self.forecaster.moving_bars() as f64).max(self.builder.total_moves() / MOVES_PER_BAR)
    }
}
