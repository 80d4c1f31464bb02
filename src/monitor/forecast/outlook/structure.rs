//! The outlook as a function of clock time, so that symbols with other hours can be added up.

use std::sync::Arc;

use super::{DayModel, Moment};
use crate::market::{
    Hours, Knot, MAX_TERMS, Period, Span, StoredTerm, TermStructure, TermTails, Timestamp,
};
use crate::monitor::seasonality::Seasonality;
use crate::settings::{Term, TermEnd};

/// Each takes two terms of one outlook.
const SESSIONS: usize = MAX_TERMS / 2;

impl DayModel {
    /// Its hours are `Unscheduled` if the last tick came outside them, and otherwise `Closed`.
    pub(in crate::monitor::forecast) fn term_structure(
        &mut self,
        moment: Moment,
        terms: &[Term],
        guess: f64,
        seasonality: &Seasonality,
    ) -> TermStructure {
        let (start, own) = self.outlook(moment, terms, guess, seasonality);
        let origin = self.origin(moment);
        let (week, schedule) = (&self.profile.week, self.schedule.as_ref());
        let is_unscheduled = week.last_open(origin.seen, schedule) < origin.seen;
        let sessions: Vec<Period> =
            week.sessions_after(origin.from, schedule).take(SESSIONS).collect();
        let name = Arc::<str>::default();
        let as_term = |time| Term { name: name.clone(), end: TermEnd::Local(time) };
        let edges: Vec<Term> =
            sessions.iter().flat_map(|session| [session.start, session.end]).map(as_term).collect();
        let (_, at_edges) = self.outlook(moment, &edges, guess, seasonality);

        let knot = |term: &StoredTerm| {
            // A daily bar's return is not split into its night and its day.
            let breaks = if self.is_daily { 0.0 } else { term.break_variance };
            Knot { time: term.until, open: term.variance - breaks, breaks }
        };
        let mut knots = vec![Knot { time: start, open: 0.0, breaks: 0.0 }];
        knots.extend(at_edges.iter().chain(&own).map(knot));
        knots.sort_by_key(|knot| knot.time);
        knots.dedup_by_key(|knot| knot.time);
        let instant = |local: Timestamp| origin.instant(local, &self.zone);
        let in_clock_time = |session: &Period| {
            let period = Period { start: instant(session.start)?, end: instant(session.end)? };
            (period.length() > Span::ZERO).then_some(period)
        };
        let tails = |term: &StoredTerm| TermTails {
            name: term.name.clone(),
            until: term.until,
            multiples: std::array::from_fn(|i| f64::from(term.tails[2 + i]) / term.variance.sqrt()),
        };
        TermStructure {
            horizons: Vec::new(),
            sessions: sessions.iter().filter_map(in_clock_time).collect(),
            knots,
            terms: own.iter().map(tails).collect(),
            hours: if is_unscheduled { Hours::Unscheduled } else { Hours::Closed },
            is_history: false,
            is_outlook_ready: false,
        }
    }
}
