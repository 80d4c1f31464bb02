//! A member's variance over a period of clock time, from its latest term structure.

use super::member::Member;
use crate::market::{Hours, Knot, Period, Span, TermStructure, Timestamp};
use crate::numeric::{exp, ln};

/// Learned hours can be wrong, so a member that is trading keeps this share of a horizon.
const LEAST_OPEN_SHARE: f64 = 0.1;
/// A member is missing once it has been open for so many bars without one.
const MISSING_BARS: i64 = 2;

/// Of trading time, and of breaks.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Variance {
    pub(super) open: f64,
    pub(super) breaks: f64,
}

impl Variance {
    pub(super) fn total(self) -> f64 {
        self.open + self.breaks
    }
}

/// The trading time from the structure's start. Past its sessions, their share of time goes on.
fn open_until(structure: &TermStructure, time: Timestamp) -> Span {
    let within = |session: &Period| time.min(session.end).since(session.start).max(Span::ZERO);
    let known = structure.sessions.iter().map(within).fold(Span::ZERO, |sum, own| sum + own);
    match structure.knots.first().zip(structure.sessions.last()) {
        Some((first, last)) if time > last.end && last.end > first.time => {
            known * time.since(first.time).ratio(last.end.since(first.time))
        }
        _ => known,
    }
}

fn open_time(structure: &TermStructure, period: Period) -> Span {
    open_until(structure, period.end) - open_until(structure, period.start)
}

/// The variance from the structure's start.
fn variance_until(structure: &TermStructure, time: Timestamp) -> Variance {
    let knots = &structure.knots;
    let after = knots.partition_point(|knot| knot.time <= time);
    let (before, next): (&Knot, &Knot) = match after {
        _ if after == 0 || knots.len() < 2 => return Variance::default(),
        _ if after == knots.len() => (&knots[0], &knots[after - 1]),
        _ => (&knots[after - 1], &knots[after]),
    };
    let share = time.since(before.time).ratio(next.time.since(before.time).max(Span::NANOSECOND));
    // A break's return comes all at once, at the knot where the market reopens.
    let is_listed =
        after < knots.len() && structure.sessions.last().is_some_and(|last| next.time <= last.end);
    Variance {
        open: before.open + share * (next.open - before.open),
        breaks: before.breaks + if is_listed { 0.0 } else { share * (next.breaks - before.breaks) },
    }
}

/// The intraday forecast for so much trading time, on straight lines between the horizons' logs.
fn intraday(horizons: &[(Span, f64)], open: Span) -> f64 {
    let after = horizons.partition_point(|own| own.0 < open);
    match (after.checked_sub(1).map(|before| horizons[before]), horizons.get(after)) {
        (Some(short), Some(long)) if open < long.0 => {
            let share = ln(open.ratio(short.0)) / ln(long.0.ratio(short.0));
            short.1 * exp(share * ln(long.1 / short.1))
        }
        (_, Some(&(span, variance))) | (Some((span, variance)), None) => {
            variance * open.ratio(span)
        }
        (None, None) => 0.0,
    }
}

/// A member that has had a forecast, as it stands at some time.
pub(super) struct Outlook<'a> {
    pub(super) member: &'a Member,
    pub(super) structure: &'a TermStructure,
    now: Timestamp,
    bar: Span,
    /// Whether it is in session, with the intraday forecasts of its latest bar.
    pub(super) is_trading: bool,
    pub(super) is_missing: bool,
}

impl<'a> Outlook<'a> {
    /// `every` is the time between structures.
    pub(super) fn of(member: &'a Member, now: Timestamp, bar: Span, every: Span) -> Option<Self> {
        let (made, structure) = member.structure.as_ref()?;
        let silence = Period { start: member.last_seen().max(*made), end: now };
        let is_missing = open_time(structure, silence) >= bar.times(MISSING_BARS);
        let is_trading = structure.hours != Hours::Closed
            && !structure.horizons.is_empty()
            && now.since(*made) < bar.max(every);
        Some(Self { member, structure, now, bar, is_trading, is_missing })
    }

    /// By the model of days.
    pub(super) fn until(&self, end: Timestamp) -> Variance {
        let [before, after] = [self.now, end].map(|time| variance_until(self.structure, time));
        let trades = open_time(self.structure, Period { start: self.now, end }) > Span::ZERO;
        Variance {
            open: if trades { (after.open - before.open).max(0.0) } else { 0.0 },
            breaks: (after.breaks - before.breaks).max(0.0),
        }
    }

    /// By the intraday forecast times `factor`, if the member is trading.
    pub(super) fn over(&self, horizon: Span, factor: f64) -> Variance {
        let period = Period { start: self.now, end: self.now + horizon };
        let by_days = self.until(period.end);
        let open = match self.structure.hours {
            _ if !self.is_trading => return by_days,
            Hours::Unscheduled => {
                open_time(self.structure, period).max(horizon.min(Span::HOUR.times(2)))
            }
            Hours::UsuallyOpen => open_time(self.structure, period).max(horizon * LEAST_OPEN_SHARE),
            Hours::Open | Hours::Closed => open_time(self.structure, period),
        };
        let factor = factor * self.member.intraday_ratio(self.bar, horizon);
        Variance { open: factor * intraday(&self.structure.horizons, open), ..by_days }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::Symbol;
    use crate::numeric::assert_close;

    fn hour(count: f64) -> Timestamp {
        Timestamp::from_nanos(0) + Span::HOUR * count
    }

    /// Open until 2:00 and from 10:00 to 14:00. An hour has a variance of 1, and the break 3.
    fn member() -> Member {
        let knots = [(0.0, 0.0, 0.0), (2.0, 2.0, 0.0), (10.0, 2.0, 3.0), (14.0, 6.0, 3.0)];
        let structure = TermStructure {
            horizons: vec![(Span::HOUR, 2.0), (Span::HOUR.times(4), 4.0)],
            sessions: [(0.0, 2.0), (10.0, 14.0)]
                .map(|(start, end)| Period { start: hour(start), end: hour(end) })
                .into(),
            knots: knots.map(|(time, open, breaks)| Knot { time: hour(time), open, breaks }).into(),
            terms: Vec::new(),
            hours: Hours::Open,
            is_history: false,
            is_outlook_ready: true,
        };
        let mut member = Member::new(Symbol::new("A").unwrap(), Span::MINUTE);
        member.structure = Some((hour(0.0), structure));
        member
    }

    #[test]
    fn a_horizon_counts_only_the_time_until_the_close() {
        let member = member();
        let ratio = member.intraday_ratio(Span::MINUTE, Span::HOUR);
        let outlook = Outlook::of(&member, hour(0.0), Span::MINUTE, Span::MINUTE).unwrap();
        assert_close(outlook.over(Span::HOUR, 1.0).total(), 2.0 * ratio, 1e-12);
        assert_close(outlook.over(Span::HOUR.times(4), 1.0).total(), 8.0_f64.sqrt() * ratio, 1e-9);
    }

    #[test]
    fn a_closed_member_adds_only_its_break_and_what_follows_it() {
        let member = member();
        let outlook = Outlook::of(&member, hour(5.0), Span::HOUR.times(2), Span::MINUTE).unwrap();
        let over = |hours| outlook.over(Span::HOUR.times(hours), 1.0);
        assert!(!outlook.is_missing);
        assert_eq!(
            [4, 5, 6].map(|h| (over(h).open, over(h).breaks)),
            [(0.0, 0.0), (0.0, 3.0), (1.0, 3.0)]
        );
        assert_close(outlook.until(hour(28.0)).total(), 18.0 - 2.0, 1e-12);
    }
}
