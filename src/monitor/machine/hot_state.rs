//! The fast path: all that an ordinary tick reads and changes.
//!
//! Each monitor lies on memory pages of its own. A shard keeps copies of these side by side, where
//! they stay in the cache.

use super::Machine;
use crate::market::{Observation, PRICES, Pricing, Tick, Timestamp};
use crate::monitor::bar::Current;
use crate::monitor::burst::RecentPrices;
use crate::monitor::clean::{Cleaned, Cleaner, volume};
use crate::numeric::{larger, smaller};

#[derive(Debug, Clone)]
#[repr(C)]
pub(crate) struct HotState {
    last_tick: Timestamp,
    until: Timestamp,
    bounds: (f64, f64),
    cleaner: Cleaner,
    current: Current,
    recent: RecentPrices,
}

impl HotState {
    pub(crate) fn last_tick(&self) -> Timestamp {
        self.last_tick
    }

    /// Loads each of its cache lines. A whole copy would be a call of `memcpy`.
    #[inline(always)]
    pub(crate) fn prefetch(&self) {
        std::hint::black_box((self.last_tick, self.recent));
    }

    /// False, with nothing changed, if the tick needs the monitor itself.
    #[inline(always)]
    pub(crate) fn take(&mut self, tick: &Tick) -> bool {
        if let Pricing::Trade { price, size } = tick.pricing
            && self.cleaner.follows_trades()
        {
            // The bounds lie within the sound prices, so they are its only check.
            return self.add(tick.time, price, volume(size));
        }
        let mut cleaner = self.cleaner;
        let Ok(Cleaned::Price { price, size }) = cleaner.tick(tick.pricing) else { return false };
        let is_ordinary = self.add(tick.time, price, size);
        if is_ordinary {
            self.cleaner = cleaner;
        }
        is_ordinary
    }

    #[inline(always)]
    fn add(&mut self, time: Timestamp, price: f64, size: f64) -> bool {
        let (low, high) = self.bounds;
        let is_ordinary =
            (self.last_tick..self.until).contains(&time) && (low..=high).contains(&price);
        if is_ordinary {
            self.last_tick = time;
            self.current.add_tick(price, size);
            self.recent.push(price);
        }
        is_ordinary
    }
}

impl Machine {
    /// If the copy takes ticks, call [`set_hot_state`](Self::set_hot_state) before anything else.
    #[inline]
    pub(crate) fn hot_state(&self) -> HotState {
        let Self { last_tick, fast_path_until: until, cleaner, .. } = *self;
        let (low, high) = self.within_burst_bounds(self.fast_path_bounds);
        HotState {
            last_tick,
            until,
            bounds: (larger(*PRICES.start(), low), smaller(*PRICES.end(), high)),
            cleaner,
            current: self.builder.current(),
            recent: self.bursts.recent,
        }
    }

    #[inline]
    pub(crate) fn set_hot_state(&mut self, hot_state: HotState) {
        let HotState { last_tick, cleaner, current, recent, .. } = hot_state;
        self.last_tick = last_tick;
        self.cleaner = cleaner;
        self.bursts.catch_up(recent, current.ticks() - self.builder.current().ticks());
        self.builder.set_current(current);
    }

    #[inline]
    fn within_burst_bounds(&self, (low, high): (f64, f64)) -> (f64, f64) {
        let bursts = self.bursts.bounds();
        (larger(low, bursts.0), smaller(high, bursts.1))
    }

    /// Whether a tick at `time` would close a bar, which is slow.
    pub(crate) fn would_close_bar(&self, time: Timestamp) -> bool {
        self.bar.is_some_and(|bar| bar.end <= time)
    }

    pub(crate) fn has_undecided_jump(&self) -> bool {
        self.jumps.is_undecided()
    }

    /// Whether the tick shows no sign of raising or deciding a flag.
    pub(crate) fn is_ordinary(&self, tick: &Tick) -> bool {
        let (low, high) = self.within_burst_bounds(self.jumps.bounds(self.builder.price()));
        !self.jumps.is_undecided() && (low..=high).contains(&Observation::Tick(*tick).price())
    }
}
