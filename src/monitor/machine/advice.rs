//! Warnings of settings that do not fit the input. They change no event.

use super::Machine;
use crate::market::{Market, Period, Rejection, Span, StoredTerm, Timestamp, time_zone};
use crate::settings::{Advice, week_minute};

/// A shorter break is no night.
const NIGHT: Span = Span::HOUR.times(4);
/// A session's first tick comes this soon after it opens.
const OPENING_DELAY: Span = Span::MINUTE.times(5);
/// The zones with clock changes that no named market has.
const OTHER_ZONES: [&str; 1] = ["Australia/Sydney"];

/// What the warnings rest on. It is not stored.
#[derive(Debug, Default)]
pub(super) struct Symptoms {
    last_opening: Option<Timestamp>,
    first_outside_hours: Option<Timestamp>,
}

impl Machine {
    /// Call this when the market has reopened after `pause`.
    pub(super) fn advise_after_break(&mut self, pause: Period) {
        if pause.length() < NIGHT {
            return;
        }
        if let Some(before) = self.symptoms.last_opening.replace(pause.end) {
            self.advise_of_clock_change(before, pause.end);
        }
        self.advise_of_whole_days();
    }

    fn advise_of_clock_change(&self, before: Timestamp, opening: Timestamp) {
        let shift = |zone: &_| {
            let apart = opening.local_in(zone).since(before.local_in(zone));
            (apart - Span::DAY.times((apart + Span::HOUR.times(12)).count(Span::DAY))).abs()
        };
        let has_moved = (shift(&self.settings.market_zone) - Span::HOUR).abs() <= OPENING_DELAY;
        if !has_moved || self.settings.market.is_some() || self.settings.has_advised(Advice::Zone) {
            return;
        }
        let keeps_time =
            |name: &&str| time_zone(name).is_ok_and(|zone| shift(&zone) <= OPENING_DELAY);
        let opens_then = |market: &&Market| {
            let definition = market.definition();
            let (Ok(zone), Ok(hours)) = (time_zone(definition.zone), definition.weekly_hours())
            else {
                return false;
            };
            let is_open = |time: Timestamp| hours.is_open(week_minute(time.local_in(&zone)));
            keeps_time(&definition.zone)
                && is_open(opening + OPENING_DELAY)
                && !is_open(opening - OPENING_DELAY - Span::MINUTE)
        };
        let market = Market::ALL.iter().find(opens_then);
        let remedy = |zone: &str| match market {
            Some(own) => format!("give --market {}, or --market-tz {zone}", own.name()),
            None => format!("give --market-tz {zone}"),
        };
        let mut zones = market.into_iter().chain(Market::ALL).map(|own| own.definition().zone);
        let text = if keeps_time(&"UTC") {
            // Most zones have no change on that date, so the time alone names none.
            let remedy = market.and(zones.next()).map_or("check --market-tz".into(), remedy);
            format!(
                "did not follow the clocks of {} at {opening:.0}; {remedy}",
                self.settings.zone_name()
            )
        } else if let Some(zone) = zones.chain(OTHER_ZONES).find(keeps_time) {
            format!("moved by an hour at {opening:.0}, with the clocks of {zone}; {}", remedy(zone))
        } else {
            return;
        };
        self.settings.advise(Advice::Zone, || format!("the sessions of {} {text}", self.symbol()));
    }

    pub(super) fn advise_of_whole_days(&self) {
        let day = self.forecaster.trading_day();
        let mut horizons =
            self.settings.horizons.iter().filter(|span| span.is_multiple_of(Span::DAY));
        if let Some(horizon) =
            horizons.next().filter(|_| !self.settings.is_daily() && day + NIGHT <= Span::DAY)
        {
            self.settings.advise(Advice::WholeDays, || {
                format!(
                    "the horizon {horizon} is {} hours of trading time, which is {:.1} sessions of {} and leaves out the nights; \
                     for days on the calendar, use the outlook's --terms, such as --terms 1day,5days",
                    horizon.count(Span::HOUR),
                    horizon.ratio(day),
                    self.symbol()
                )
            });
        }
    }

    /// Call this with each row that the hours reject, and the number of rows that were used.
    pub(crate) fn advise_of_hours(&mut self, time: Timestamp, used: u64) {
        let first = *self.symptoms.first_outside_hours.get_or_insert(time);
        let rejected = self.rejected.of(Rejection::OutsideHours);
        // Less time may hold no more than the trading before an open, or a weekend.
        if rejected > used && time.since(first) >= Span::DAY.times(3) {
            self.settings.advise(Advice::Hours, || {
                format!(
                    "most rows of {} lie outside the hours; {}",
                    self.symbol(),
                    self.settings.remedy_for_hours()
                )
            });
        }
    }

    pub(super) fn advise_of_expiries(&self, now: Timestamp, given: &[StoredTerm]) {
        let mut terms = self.settings.terms.iter();
        let missing = terms.find(|term| given.iter().all(|own| own.name != term.name));
        if let Some(term) = missing.filter(|_| !self.is_reading_history()) {
            self.settings.advise(Advice::Expiry, || {
                format!("at {now:.0} the term {term} has expired or is over ten years off, so outlooks leave it out")
            });
        }
    }

    /// Whether `period` leaves the years that the named market's calendar knows.
    pub(super) fn check_calendar(&self, period: Period) -> bool {
        let Some(market) = self.settings.market else { return false };
        let known = market.definition().known;
        let year = |time: Timestamp| self.settings.market_zone.to_datetime(time.to_jiff()).year();
        let years = [year(period.start), year(period.end - Span::NANOSECOND)];
        let is_given =
            |year| self.schedule.as_ref().is_some_and(|own| own.has_given_holidays_in(year));
        let Some(unknown) =
            (years[0]..=years[1]).find(|&year| !known.contains(&year) && !is_given(year))
        else {
            return false;
        };
        if !self.is_reading_history() {
            self.settings.advise(Advice::Calendar, || {
                format!(
                    "the calendar of {} covers {} to {}, and may lack holidays of {unknown}; give that year's with --holidays",
                    market.name(),
                    known.start(),
                    known.end()
                )
            });
        }
        true
    }
}
