//! The model of days, behind the outlook and the far part of long horizons.
//!
//! ```text
//! bars → five-minute steps → means from minutes to years → the variance of each day ahead
//! hours, holidays, pattern, breaks and news → a term's exposure in average days
//! ```
//!
//! One instrument's year holds a dozen independent months, so the coefficients are pooled over many
//! instruments, and a symbol learns only a few numbers of its own.

mod calibration;
mod coefficients;
mod curve;
mod learn;
mod means;
mod origin;
mod profile;
mod steps;
mod structure;
mod terms;
mod week;

use arrayvec::ArrayVec;
use jiff::tz::TimeZone;

use crate::market::{MAX_TERMS, Span, StoredTerm, Symbol, Timestamp};
use crate::monitor::grid::MarketClock;
use crate::monitor::seasonality::Seasonality;
use crate::numeric::Ewma;
use crate::settings::{Schedule, Settings, Term, WEEK_MINUTES};
use crate::state::{persist, v2};
use calibration::Calibration;
use curve::Curve;
use means::{Lookback, Means, Sample};
use origin::Origin;
use profile::Profile;
use steps::{Ratio, Step};
use terms::Calendar;
use week::Week;

/// The model is ready after so many days of short bars, or so many daily ones.
const DAYS_TO_READY: (f64, f64) = (2.0, 20.0);
/// Outcomes teach the calibration once the means rest on so many days.
const DAYS_TO_CALIBRATE: f64 = 5.0;
/// The steps over which the share of those with a move is taken.
const ACTIVITY_STEPS: f64 = 200.0;

/// What `tools/fit_outlook.py` needs to know of one outlook.
#[derive(Debug, serde::Serialize)]
pub(crate) struct TrainingRow {
    inputs: Vec<f64>,
    signals: Vec<f64>,
    is_daily: bool,
    seen_days: f64,
    /// When each term ends, and its exposure in average days.
    terms: Vec<(i64, f64)>,
}

#[derive(Debug)]
pub(super) struct DayModel {
    means: Means,
    profile: Profile,
    calibration: Calibration,
    step: Option<Step>,
    /// The length of the bars that the two scales after it were learned from.
    bar: Span,
    /// A step's squared return over its measure, and its bars' squared returns over its own.
    step_scale: Ratio,
    bar_scale: Ratio,
    /// A daily bar's squared return over its measure, and the nights' share of daily bars' variance.
    day_scale: Ratio,
    overnight: Ratio,
    activity: Ewma,
    /// The date for which the profile was fixed, on the market's clock.
    date: Timestamp,
    /// The end of the last intraday bar.
    seen_until: Timestamp,
    /// The end of the last daily bar's date, on the market's clock.
    days_until: Timestamp,
    /// Whether a daily bar has fallen on a Saturday or a Sunday.
    has_weekends: bool,
    /// A function of the means and the calibration.
    curve: Option<Curve>,
    is_daily: bool,
    schedule: Option<Schedule>,
    zone: TimeZone,
    clock: MarketClock,
}

impl DayModel {
    pub(super) fn new(symbol: &Symbol, settings: &Settings) -> Self {
        Self {
            means: Means::default(),
            profile: Profile::new(),
            calibration: Calibration::new(),
            step: None,
            bar: settings.bar,
            step_scale: Ratio::default(),
            bar_scale: Ratio::default(),
            day_scale: Ratio::default(),
            overnight: Ratio::default(),
            activity: Ewma::with_prior(1.0, 1.0, ACTIVITY_STEPS),
            date: Timestamp::MIN,
            seen_until: Timestamp::MIN,
            days_until: Timestamp::MIN,
            has_weekends: false,
            curve: None,
            is_daily: settings.is_daily(),
            schedule: Schedule::of(symbol, settings),
            zone: settings.market_zone.clone(),
            clock: MarketClock::new(settings.market_zone.clone()),
        }
    }

    /// Keeps all that was learned. `now` is the market's time.
    pub(super) fn reconfigure(
        &mut self,
        symbol: &Symbol,
        settings: &Settings,
        now: Timestamp,
        seasonality: &Seasonality,
    ) {
        let new = Self::new(symbol, settings);
        if (new.is_daily, &new.schedule, &new.zone) == (self.is_daily, &self.schedule, &self.zone) {
            return;
        }
        if now.is_supported() {
            let shift = now.local_in(&new.zone).since(now.local_in(&self.zone));
            self.profile.shift(shift.count(Span::MINUTE));
        }
        (self.is_daily, self.schedule, self.zone, self.clock) =
            (new.is_daily, new.schedule, new.zone, new.clock);
        self.fix_profile(seasonality);
    }

    /// Forgets the times that were seen, which lay in the future.
    pub(super) fn rewind(&mut self) {
        self.step = None;
        (self.seen_until, self.days_until) = (Timestamp::MIN, Timestamp::MIN);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.means.is_empty()
    }

    pub(super) fn seen_days(&self) -> f64 {
        self.means.weight(Lookback::Decade, self.profile.day)
    }

    pub(super) fn is_ready(&self) -> bool {
        let rests_on_days = self.means.rests_on_days(self.profile.day);
        self.seen_days() >= if rests_on_days { DAYS_TO_READY.1 } else { DAYS_TO_READY.0 }
    }

    /// Whether a daily bar that begins at `start` would repeat what is known.
    pub(super) fn has_seen(&mut self, start: Timestamp) -> bool {
        let date = self.local(start, true);
        let by_bars = self.seen_until.is_supported() && date < self.seen_until.local_in(&self.zone);
        by_bars || date < self.days_until
    }

    /// Starts from `bars` that were learned without it. `variance` gives that of one bar, as the
    /// mean over a number of them.
    pub(super) fn seed(
        &mut self,
        bars: f64,
        bar: Span,
        variance: impl Fn(f64) -> f64,
        seasonality: &Seasonality,
    ) {
        self.fix_profile(seasonality);
        let minutes = bar.ratio(Span::MINUTE);
        let bars_per_day = if self.is_daily { 1.0 } else { self.profile.open_minutes / minutes };
        let (seen, unit) = match self.is_daily {
            true => (Sample { days: bars, ..Sample::default() }, 1.0),
            false => (Sample { exposure: bars * minutes, ..Sample::default() }, minutes),
        };
        self.means =
            Means::seeded(seen, bars / bars_per_day, |days| variance(days * bars_per_day) / unit);
    }

    fn fix_profile(&mut self, seasonality: &Seasonality) {
        let mut open = [false; WEEK_MINUTES];
        match self.schedule.as_ref().and_then(Schedule::hours) {
            Some(hours) => hours.fill(&mut open),
            None => {
                let rests_at_weekends = self.days_until > Timestamp::MIN && !self.has_weekends;
                seasonality.fill_expected_hours(&mut open, rests_at_weekends);
            }
        }
        let week = Week::new(&open);
        self.profile.fix(if self.is_daily { week.into_daily() } else { week });
        self.curve = None;
    }

    /// Does the work of a new date on the market's clock. False if it is not one.
    fn enter_date(&mut self, local: Timestamp, seasonality: &Seasonality) -> bool {
        let date = local.floor(Span::DAY);
        if std::mem::replace(&mut self.date, date) == date {
            return false;
        }
        self.profile.age_a_day();
        self.fix_profile(seasonality);
        let curve = self.curve().filter(|_| self.seen_days() >= DAYS_TO_CALIBRATE);
        self.calibration.next_day(curve.as_ref(), self.means.rests_on_days(self.profile.day));
        self.curve = None;
        true
    }

    fn curve(&mut self) -> Option<Curve> {
        let day = self.profile.day;
        if self.curve.is_none() && !self.means.is_empty() {
            let features = self.means.features(day);
            let is_daily = self.means.rests_on_days(day);
            self.curve = Some(Curve::new(&features, is_daily, self.calibration.scale()));
        }
        self.curve
    }

    /// `guess` is the variance of a trading minute, for a model that has seen nothing.
    fn curve_or(&mut self, guess: f64) -> Curve {
        self.curve().unwrap_or_else(|| Curve::flat(guess * self.profile.day, self.is_daily))
    }

    fn calendar<'a>(&'a self, seasonality: &'a Seasonality) -> Calendar<'a> {
        let (profile, zone) = (&self.profile, &self.zone);
        Calendar { profile, schedule: self.schedule.as_ref(), news: seasonality.news(), zone }
    }

    /// The expected sum of squared bar returns over each span of trading time from `now`. None
    /// until something has been learned.
    pub(super) fn variances(
        &mut self,
        now: Timestamp,
        spans: [Span; 2],
        seasonality: &Seasonality,
    ) -> Option<[f64; 2]> {
        let (curve, from) = (self.curve()?, self.local(now, self.is_daily));
        let Profile { open_minutes, day, .. } = self.profile;
        let bounce = if self.is_daily { 1.0 } else { self.bar_scale.get(1.0) };
        let lead = |span| self.calendar(seasonality).open_exposure(from, span) / open_minutes;
        Some(spans.map(|span| curve.variance(lead(span)) * bounce * open_minutes / day))
    }

    /// The time on the market's clock that `time` stands for. A daily bar may end at another
    /// zone's midnight.
    fn local(&mut self, time: Timestamp, is_end_of_day: bool) -> Timestamp {
        let local = self.clock.local(time);
        if is_end_of_day {
            (local + Span::MINUTE.times(13 * 60 + 30)).floor(Span::DAY)
        } else {
            local
        }
    }

    /// When the terms begin, and each that has time left. The last price is that of `last_tick`.
    pub(super) fn outlook(
        &mut self,
        moment: Moment,
        terms: &[Term],
        guess: f64,
        seasonality: &Seasonality,
    ) -> (Timestamp, ArrayVec<StoredTerm, MAX_TERMS>) {
        if self.date == Timestamp::MIN {
            self.fix_profile(seasonality);
        }
        let curve = self.curve_or(guess);
        let origin = self.origin(moment);
        let Origin { from, seen, .. } = origin;
        let instant = |local| origin.instant(local, &self.zone);
        let start = instant(from).unwrap_or(moment.now);
        let day = self.profile.day;
        // What the market did since the last price is unknown, so the terms lie further ahead.
        let unseen = from.since(seen).ratio(Span::DAY) * self.profile.week.trading_days() / 7.0;
        let (passed, seen_days) = (curve.variance(unseen), self.seen_days());
        let overnight = if moment.is_end_of_day { self.overnight.get(0.0).min(1.0) } else { 0.0 };
        let reaches = self.calendar(seasonality).reaches(from, terms);
        let describe = |(reach, term): (&terms::Reach, &Term)| {
            let exposure = reach.exposure.filter(|exposure| exposure.total() > 0.0)?;
            let until = instant(reach.until).filter(|&until| until > start)?;
            let lead = exposure.total() / day;
            let variance = (curve.variance(unseen + lead) - passed).max(1e-30);
            let tails = self.calibration.tails(curve.tails(unseen + lead), seen_days);
            let unit = |i| if i < 2 { variance } else { variance.sqrt() };
            Some(StoredTerm {
                name: term.name.clone(),
                until,
                variance,
                break_variance: variance * (exposure.breaks / exposure.total()).max(overnight),
                tails: std::array::from_fn(|i| (tails[i] * unit(i)) as f32),
            })
        };
        let mut all: ArrayVec<_, MAX_TERMS> =
            reaches.iter().zip(terms).filter_map(describe).collect();
        make_rising(&mut all);
        (start, all)
    }

    pub(super) fn training_row(
        &mut self,
        now: Timestamp,
        terms: &[Term],
        seasonality: &Seasonality,
    ) -> Option<TrainingRow> {
        let day = self.profile.day;
        let from = self.local(now, self.is_daily);
        let describe = |reach: &terms::Reach| {
            Some((reach.until.instant_in(&self.zone)?.as_nanos(), reach.exposure?.total() / day))
        };
        let terms = self
            .calendar(seasonality)
            .reaches(from, terms)
            .iter()
            .map(describe)
            .collect::<Option<_>>()?;
        let features = (!self.is_empty()).then(|| self.means.features(day))?;
        Some(TrainingRow {
            inputs: features.inputs.into(),
            signals: features.signals.into(),
            is_daily: self.is_daily,
            seen_days: self.seen_days(),
            terms,
        })
    }
}

/// When an outlook is made.
#[derive(Debug, Clone, Copy)]
pub(in crate::monitor) struct Moment {
    pub(in crate::monitor) now: Timestamp,
    pub(in crate::monitor) last_tick: Timestamp,
    /// Whether `last_tick` is the end of a daily bar.
    pub(in crate::monitor) is_end_of_day: bool,
}

/// A longer term contains the shorter ones, so none of its tails is less.
fn make_rising(terms: &mut [StoredTerm]) {
    for longer in 0..terms.len() {
        for shorter in 0..terms.len() {
            if terms[shorter].until < terms[longer].until {
                let least = terms[shorter].tails;
                terms[longer]
                    .tails
                    .iter_mut()
                    .zip(least)
                    .for_each(|(own, least)| *own = own.max(least));
            }
        }
    }
}

persist!(struct DayModel as v2::DayModel {
    means, profile, calibration, step, bar, step_scale, bar_scale, day_scale, overnight, activity,
    date, seen_until, days_until, has_weekends; derived curve, is_daily, schedule, zone, clock
});
