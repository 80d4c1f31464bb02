//! When a market is open, from its name or from the hours and holidays that were given.

use std::sync::Arc;

use anyhow::{Context, ensure};
use jiff::tz::TimeZone;

use super::{DAY_MINUTES, Settings, WeeklyHours, day_minute, week_minute};
use crate::market::{Period, Span, Symbol, Timestamp, quoted};
use crate::state::{persist, v2};

/// Closed time within one date. If empty, it only overrides a named market's holiday.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Holiday {
    /// On the market's clock.
    pub(crate) closed: Period,
    /// None for every symbol.
    pub(crate) symbol: Option<Symbol>,
}

impl Holiday {
    /// The date that begins at `midnight` is closed from `close`, or all day if that is empty,
    /// until `reopen`, or its end.
    pub(crate) fn on(
        midnight: Timestamp,
        close: &str,
        reopen: &str,
        symbol: Option<Symbol>,
    ) -> anyhow::Result<Self> {
        let at = |text: &str, default: usize| {
            let minute = if text.is_empty() { Some(default) } else { day_minute(text) };
            minute
                .map(|minute| midnight + Span::MINUTE.times(minute as i64))
                .with_context(|| format!("{} is not a time such as 13:00", quoted(text)))
        };
        let mut closed = Period { start: at(close, 0)?, end: at(reopen, DAY_MINUTES)? };
        if closed.start == midnight + Span::DAY && reopen.is_empty() {
            closed = Period { start: midnight, end: midnight };
        } else {
            ensure!(closed.start < closed.end, "the market must close before it reopens");
        }
        Ok(Self { closed, symbol })
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Schedule {
    zone: TimeZone,
    hours: Option<Arc<WeeklyHours>>,
    /// In order, on the market's clock.
    holidays: Arc<[Period]>,
    /// The named market's, which hold on the dates that `holidays` leave out.
    market_holidays: &'static [Period],
}

/// The closures from the date of `local` on.
fn from_date(closures: &[Period], local: Timestamp) -> &[Period] {
    let midnight = local.floor(Span::DAY);
    &closures[closures.partition_point(|closed| closed.start < midnight)..]
}

fn on_date(closures: &[Period], local: Timestamp) -> &[Period] {
    let (later, end) = (from_date(closures, local), local.floor(Span::DAY) + Span::DAY);
    &later[..later.iter().take_while(|closed| closed.start < end).count()]
}

impl Schedule {
    /// None if neither hours nor holidays are given for the symbol.
    pub(crate) fn of(symbol: &Symbol, settings: &Settings) -> Option<Self> {
        let own = |holiday: &&Holiday| holiday.symbol.as_ref().is_none_or(|only| only == symbol);
        let mut holidays: Vec<_> =
            settings.holidays.iter().filter(own).map(|day| day.closed).collect();
        holidays.sort_by_key(|closed| closed.start);
        (settings.hours.is_some() || !holidays.is_empty()).then(|| Self {
            zone: settings.market_zone.clone(),
            hours: settings.hours.clone(),
            holidays: holidays.into(),
            market_holidays: settings
                .market
                .map_or(&[], |market| market.closures(settings.source.hours.is_none())),
        })
    }

    /// With no holidays.
    pub(crate) fn weekly(hours: WeeklyHours, zone: TimeZone) -> Self {
        Self { zone, hours: Some(hours.into()), holidays: [].into(), market_holidays: &[] }
    }

    pub(crate) fn hours(&self) -> Option<&WeeklyHours> {
        self.hours.as_deref()
    }

    /// The closed time within the date of `local`, on the market's clock.
    pub(crate) fn closures_on(&self, local: Timestamp) -> &[Period] {
        match on_date(&self.holidays, local) {
            [] => on_date(self.market_holidays, local),
            own => own,
        }
    }

    pub(crate) fn has_given_holidays_in(&self, year: i16) -> bool {
        let new_year = |year| Timestamp::midnight(jiff::civil::date(year, 1, 1));
        let first = from_date(&self.holidays, new_year(year)).first();
        first.is_some_and(|closed| closed.start < new_year(year + 1))
    }

    /// The holiday that holds `local`, or else the next.
    fn holiday(&self, local: Timestamp) -> Option<&Period> {
        let is_ahead = |closed: &&Period| closed.end > local.max(closed.start);
        let own = from_date(&self.holidays, local).iter().find(is_ahead);
        let mut market = from_date(self.market_holidays, local).iter().filter(is_ahead);
        let market = market.find(|closed| on_date(&self.holidays, closed.start).is_empty());
        own.into_iter().chain(market).min_by_key(|closed| closed.start)
    }

    /// The first open instant from `time` on.
    pub(crate) fn next_open(&self, time: Timestamp) -> Timestamp {
        let start = time.local_in(&self.zone);
        let mut local = start;
        loop {
            if let Some(wait @ 1..) = self.hours().map(|hours| hours.closed_for(week_minute(local)))
            {
                local = local.floor(Span::MINUTE) + Span::MINUTE.times(wait as i64);
            }
            match self.holiday(local) {
                Some(closed) if closed.start <= local => local = closed.end,
                _ if local == start => return time,
                _ => return local.instant_in(&self.zone).unwrap_or(Timestamp::MAX).max(time),
            }
        }
    }

    /// The rest of the session that `time` is in, or else the next session.
    pub(crate) fn session(&self, time: Timestamp) -> Period {
        let start = self.next_open(time);
        let opening = start.local_in(&self.zone).floor(Span::MINUTE);
        let mut close = self.hours().map_or(Timestamp::MAX, |_| opening);
        while let Some(left @ 1..) = self
            .hours()
            .filter(|_| close < Timestamp::MAX)
            .map(|hours| hours.open_for(week_minute(close)))
        {
            close = close + Span::MINUTE.times(left as i64);
            if close > opening + Span::DAY.times(7) {
                close = Timestamp::MAX;
            }
        }
        let close = self.holiday(opening).map_or(close, |closed| closed.start.min(close));
        let end = close.instant_in(&self.zone).unwrap_or(Timestamp::MAX);
        // A close within the hour that the clocks repeat must still lie ahead.
        Period { start, end: if end > start { end } else { end + Span::HOUR } }
    }

    pub(crate) fn next_break(&self, time: Timestamp) -> Option<Period> {
        let start = self.session(time).end;
        (start < Timestamp::MAX).then(|| Period { start, end: self.next_open(start) })
    }
}

persist!(struct Holiday as v2::Holiday { closed, symbol });
