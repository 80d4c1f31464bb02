//! What a monitor needs from whoever drives it.

use std::sync::Arc;

use super::forecast::{Need, Refit, RefitHost};
use crate::market::{Event, Payload, Sample, Span, Symbol, Timestamp, Venue};
use crate::settings::Term;
use crate::state::{persist, v2};

/// Takes a monitor's events, and runs its refits.
pub(crate) trait Host: RefitHost {
    fn emit(&mut self, event: Event);

    /// Takes an event that history would have caused. It has no number, and is never published.
    fn remember(&mut self, _event: Event) {}

    /// Whether [`remember`](Self::remember) does anything.
    fn remembers(&self) -> bool {
        false
    }

    /// None unless the symbol is a member of some portfolio.
    fn sampling(&self) -> Option<&Sampling> {
        None
    }

    /// Drops the sample unless it is.
    fn sample(&mut self, _sample: Sample) {}
}

/// What portfolios ask of their members: a term structure on multiples of `every`.
#[derive(Debug, Clone)]
pub(crate) struct Sampling {
    pub(crate) every: Span,
    pub(crate) terms: Arc<[Term]>,
}

/// Refits on the caller's thread.
pub(crate) struct Inline<'a, F> {
    pub(crate) emit: F,
    pub(crate) refit: &'a mut Option<Box<Refit>>,
}

impl<F: FnMut(Event)> Host for Inline<'_, F> {
    fn emit(&mut self, event: Event) {
        (self.emit)(event);
    }
}

impl<F> RefitHost for Inline<'_, F> {
    fn submit(&mut self, refit: Box<Refit>) {
        self.refit.submit(refit);
    }

    fn collect(&mut self, need: Need) -> Option<Box<Refit>> {
        self.refit.collect(need)
    }
}

/// Gives events their identity and their time.
#[derive(Debug)]
pub(super) struct Stamper {
    pub(super) symbol: Symbol,
    pub(super) venue: Option<Venue>,
    pub(super) epoch: Option<i64>,
    /// The one before a reset.
    earlier_epoch: Option<i64>,
    pub(super) seq: u64,
    /// The market's time, which never runs backwards.
    pub(super) now: Timestamp,
    /// History causes no events.
    pub(super) muted: bool,
}

impl Stamper {
    pub(super) fn new(symbol: Symbol) -> Self {
        Self {
            symbol,
            venue: None,
            epoch: None,
            earlier_epoch: None,
            seq: 0,
            now: Timestamp::MIN,
            muted: false,
        }
    }

    /// Keeps the numbering, and ends the epoch.
    pub(super) fn after_reset(&self) -> Self {
        let earlier_epoch = self.epoch.or(self.earlier_epoch);
        Self { venue: self.venue, earlier_epoch, seq: self.seq, ..Self::new(self.symbol.clone()) }
    }

    /// Begins the epoch at the first tick. The same history after a reset still gives a new one.
    pub(super) fn begin(&mut self, first_tick: Timestamp) {
        let second = first_tick.steps(Span::SECOND);
        self.epoch.get_or_insert(second + i64::from(self.earlier_epoch == Some(second)));
    }

    pub(super) fn reach(&mut self, time: Timestamp) {
        self.now = self.now.max(time);
    }

    /// Shows how things stand, in an event that is never published and so has the number 0.
    pub(super) fn show(&self, time: Timestamp, payload: Payload, host: &mut dyn Host) {
        let Some(epoch) = self.epoch else { return };
        let (symbol, venue) = (self.symbol.clone(), self.venue);
        host.remember(Event { symbol, venue, epoch, seq: 0, time, payload });
    }

    /// An event that was not computed keeps its number, so that asking for it renumbers no other.
    pub(super) fn emit(&mut self, payload: impl Into<Option<Payload>>, host: &mut dyn Host) {
        let Some(epoch) = self.epoch else { return };
        self.seq += u64::from(!self.muted);
        if let Some(payload) = payload.into() {
            let symbol = self.symbol.clone();
            let venue = self.venue;
            let time = self.now;
            let event = Event { symbol, venue, epoch, seq: self.seq, time, payload };
            if self.muted { host.remember(event) } else { host.emit(event) }
        }
    }
}

persist!(struct Stamper as v2::Stamper { venue, epoch, earlier_epoch, seq, now, muted; derived symbol });
