//! What a monitor needs from whoever drives it.

use super::Refit;
use crate::market::{Event, Payload, Symbol, Timestamp};

/// Takes a monitor's events, and runs its refits.
pub(crate) trait Host {
    fn emit(&mut self, event: Event);

    /// Has [`Refit::run`] called, on any thread.
    fn submit(&mut self, refit: Box<Refit>);

    /// Hands the submitted refit back. A host that will not wait for it is asked again next bar.
    fn collect(&mut self) -> Option<Box<Refit>>;
}

/// Refits on the caller's thread.
pub(super) struct Inline<'a, F> {
    pub(super) emit: F,
    pub(super) refit: &'a mut Option<Box<Refit>>,
}

impl<F: FnMut(Event)> Host for Inline<'_, F> {
    fn emit(&mut self, event: Event) {
        (self.emit)(event);
    }

    fn submit(&mut self, mut refit: Box<Refit>) {
        refit.run();
        *self.refit = Some(refit);
    }

    fn collect(&mut self) -> Option<Box<Refit>> {
        self.refit.take()
    }
}

/// Gives events their identity and their time.
#[derive(Debug)]
pub(super) struct Stamper {
    symbol: Symbol,
    pub(super) epoch: Option<i64>,
    seq: u64,
    /// The market's time, which never runs backwards.
    pub(super) now: Timestamp,
    /// History causes no events.
    pub(super) muted: bool,
}

impl Stamper {
    pub(super) fn new(symbol: Symbol) -> Self {
        Self { symbol, epoch: None, seq: 0, now: Timestamp::MIN, muted: false }
    }

    pub(super) fn reach(&mut self, time: Timestamp) {
        self.now = self.now.max(time);
    }

    /// An event that was not computed keeps its number, so that asking for it renumbers no other.
    pub(super) fn emit(&mut self, payload: impl Into<Option<Payload>>, host: &mut dyn Host) {
        if let (Some(epoch), false) = (self.epoch, self.muted) {
            self.seq += 1;
            if let Some(payload) = payload.into() {
                host.emit(Event {
                    symbol: self.symbol.clone(),
                    epoch,
                    seq: self.seq,
                    time: self.now,
                    payload,
                });
            }
        }
    }
}
