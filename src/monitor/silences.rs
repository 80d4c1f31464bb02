//! How long a symbol is usually silent, and so which silence is a break.

use arrayvec::ArrayVec;
use jiff::tz::TimeZone;

use super::grid::MarketClock;
use crate::market::{Span, Timestamp};
use crate::numeric::{Ewma, exp};
use crate::settings::MAX_SESSION_GAP;
use crate::state::{persist, v2};

/// The upper quartile of so many silences is a long one. Nights are too few to reach it.
const RECENT: usize = 16;
/// With trades at random, one silence in some thousands is this many long ones.
const GAP_MULTIPLE: i64 = 7;
/// A few thin hours lengthen the session gap at most this many times. Beyond that, the gap is at
/// most `THIN_MULTIPLE` of the symbol's typical silence in the long run.
const THIN_HOURS_LIMIT: i64 = 4;
const THIN_MULTIPLE: f64 = 100.0;
/// A halt is at least this long, and this many long silences.
const HALT: (Span, i64) = (Span::MINUTE.times(3), 20);
/// Where more than this share of the silences end a session, most of the variance is lost to breaks.
const MAX_BROKEN_SHARE: f64 = 0.2;

/// Has one sample for each minute with a trade, so that a flurry of trades counts once.
#[derive(Debug)]
pub(super) struct Silences {
    /// Oldest first.
    recent: ArrayVec<Span, RECENT>,
    /// The mean seconds of those that end within a session, by the hour of the market's clock.
    by_hour: [Ewma; 24],
    /// The mean logarithm of a silence's minutes, plus one.
    log_mean: Ewma,
    broken_share: Ewma,
    /// A long silence just now, going by the last ones and by the time of day.
    recent_long: Span,
    hourly_long: Span,
    clock: MarketClock,
}

impl Silences {
    pub(super) fn new(zone: TimeZone) -> Self {
        Self {
            recent: ArrayVec::new(),
            by_hour: [Ewma::new(60.0); 24],
            log_mean: Ewma::new(200.0),
            broken_share: Ewma::new(200.0),
            recent_long: Span::ZERO,
            hourly_long: Span::ZERO,
            clock: MarketClock::new(zone),
        }
    }

    pub(super) fn set_zone(&mut self, zone: TimeZone) {
        self.clock = MarketClock::new(zone);
    }

    /// Learns from a `silence` that ended at `time`, under a session gap of `gap`.
    pub(super) fn note(&mut self, silence: Span, time: Timestamp, gap: Span) {
        if self.recent.is_full() {
            self.recent.remove(0);
        }
        self.recent.push(silence);
        let mut sorted = self.recent.clone();
        if let Some(rank) = sorted.len().checked_sub((sorted.len() / 4).max(2)) {
            self.recent_long = *sorted.select_nth_unstable(rank).1;
        }
        self.log_mean.push(libm::log1p(silence.ratio(Span::MINUTE)));
        self.broken_share.push(f64::from(u8::from(silence > gap)));

        let local = self.clock.local(time);
        let hour = |local: Timestamp| local.steps(Span::HOUR).rem_euclid(24) as usize;
        if silence <= gap {
            self.by_hour[hour(local)].push(silence.seconds());
        }
        // The next silence may reach into a thinner hour.
        let ahead = [local, local + Span::MINUTE.times(30)].map(|at| self.by_hour[hour(at)].get());
        self.hourly_long = Span::SECOND * ahead[0].max(ahead[1]);
    }

    /// A longer silence ends a session. That is `least` for all but thin symbols and thin hours.
    pub(super) fn session_gap(&self, least: Span) -> Span {
        let [recent, hourly] = [self.recent_long, self.hourly_long].map(|s| s.times(GAP_MULTIPLE));
        if recent.max(hourly) <= least {
            return least;
        }
        let thin_hours = least.times(THIN_HOURS_LIMIT);
        let thin_symbol = Span::MINUTE * (THIN_MULTIPLE * (exp(self.log_mean.get()) - 1.0));
        let learned = recent.min(thin_hours.max(thin_symbol)).max(hourly.min(thin_hours));
        learned.min(MAX_SESSION_GAP)
    }

    /// A longer silence, while the market is known to be open, is a halt.
    pub(super) fn halt_after(&self) -> Option<Span> {
        let long = self.recent_long.max(self.hourly_long);
        self.recent.is_full().then(|| long.times(HALT.1).max(HALT.0))
    }

    pub(super) fn are_often_breaks(&self) -> bool {
        self.broken_share.get() > MAX_BROKEN_SHARE
    }
}

persist!(struct Silences as v2::Silences {
    recent, by_hour, log_mean, broken_share, recent_long, hourly_long; derived clock
});
