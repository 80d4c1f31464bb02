//! The closing auction, which prints after the close.

use super::Machine;
use crate::market::{JumpReason, Payload, Period, Span, Timestamp};
use crate::monitor::Host;
use crate::numeric::Ewma;
use crate::state::{persist, v2};

/// Nasdaq's cross takes a second, London's five minutes and Hong Kong's ten.
const MAX_DELAY: Span = Span::MINUTE.times(11);
/// Other trades follow the close too. The auction has the volume of a minute, and of so many trades.
const LEAST_TRADES: f64 = 20.0;
const MEMORY_BARS: f64 = 400.0;

#[derive(Debug)]
pub(super) struct Auction {
    /// The last scheduled close, until its auction has printed.
    pub(super) awaited_since: Option<Timestamp>,
    /// The means of a bar.
    volume: Ewma,
    trades: Ewma,
}

impl Auction {
    pub(super) fn new() -> Self {
        Self { awaited_since: None, volume: Ewma::new(MEMORY_BARS), trades: Ewma::new(MEMORY_BARS) }
    }

    pub(super) fn note_bar(&mut self, volume: f64, trades: u64) {
        self.volume.push(volume);
        self.trades.push(trades as f64);
    }

    /// If this trade is the auction, returns the close that it belongs to.
    fn take(&mut self, time: Timestamp, size: f64, bar: Span) -> Option<Timestamp> {
        let bars = Span::MINUTE.ratio(bar).max(LEAST_TRADES / self.trades.get());
        let is_large = size > 0.0 && size >= bars * self.volume.get();
        self.awaited_since.take_if(|close| is_large && (*close..*close + MAX_DELAY).contains(&time))
    }
}

impl Machine {
    /// Takes a trade outside the hours as the day's last, if it is the auction. It joins a bar
    /// that is still open, and otherwise makes one of its own.
    pub(super) fn take_auction(
        &mut self,
        time: Timestamp,
        price: f64,
        size: f64,
        host: &mut dyn Host,
    ) -> bool {
        let Some(close) = self.auction.take(time, size, self.bar_length) else { return false };
        self.stamper.reach(time);
        self.last_tick = self.last_tick.max(time);
        self.resolve_jumps(host);
        let emit = |flag| self.stamper.emit(Payload::Jump(flag), host);
        self.jumped_in_bar |=
            self.jumps.test_at_once(time, price, JumpReason::Unverified, emit).is_some();
        self.builder.add_tick(price, size);
        if self.bar.is_none() {
            self.bar = Some(Period { start: close - self.bar_length, end: time });
            self.close_bar(host);
        }
        true
    }
}

persist!(struct Auction as v2::Auction { awaited_since, volume, trades });
