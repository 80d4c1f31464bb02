//! Validated options for one monitor.

mod adjustments;
mod advice;
mod alerts;
mod basis_points;
mod by_symbol;
mod calendar;
mod change;
mod hours;
mod markets;
mod pattern;
mod portfolios;
mod schedule;
mod terms;

use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::time::Duration;

use jiff::tz::TimeZone;

pub(crate) use adjustments::{Adjustment, FACTORS};
pub(crate) use advice::Advice;
pub(crate) use alerts::{AlertCondition, AlertRule};
pub(crate) use basis_points::BasisPoints;
pub(crate) use by_symbol::SettingsBySymbol;
pub(crate) use calendar::{Calendar, Release};
pub(crate) use hours::{DAY_MINUTES, WEEK_MINUTES, WeeklyHours, day_minute, week_minute};
pub(crate) use pattern::SymbolPattern;
pub(crate) use portfolios::{
    DEFAULT_COVARIANCE_EVERY, Definition, MAX_MATRIX, Portfolios, Weights,
};
pub(crate) use schedule::{Holiday, Schedule};
pub(crate) use terms::{Term, TermEnd};

use crate::market::{MAX_HORIZONS, MAX_TERMS, Market, Model, Span, Symbol, Timestamp, time_zone};
use crate::state::{Malformed, persist, persist_as, v2};

const DEFAULT_HORIZON_BARS: [i64; 3] = [5, 30, 120];
const MAX_HORIZON_BARS: i64 = 10_000_000;
const MAX_HORIZON: Span = Span::DAY.times(3650);
const MIN_CEILING: f64 = 1e-6;
const MAX_MOVE: f64 = 10.0;
pub(crate) const MAX_SESSION_GAP: Span = Span::DAY.times(7);

/// Which price a monitor follows when its input has both trades and quotes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PriceSource {
    /// The last trade.
    Trade,
    /// The midpoint of the best bid and ask.
    Mid,
}

impl PriceSource {
    /// Trades bounce between bid and ask, which swamps a short bar.
    pub(crate) fn default_for(bar: Span) -> Self {
        if bar < Span::MINUTE { Self::Mid } else { Self::Trade }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Trade => "trade",
            Self::Mid => "mid",
        }
    }
}

/// How a [`Monitor`](crate::Monitor) works. Start from [`Settings::builder`], or take the default.
#[derive(Debug, Clone)]
pub struct Settings {
    pub(crate) bar: Span,
    /// Ascending and distinct.
    pub(crate) horizons: Vec<Span>,
    /// Distinct, in the order given.
    pub(crate) terms: Arc<[Term]>,
    pub(crate) outlook_every: Span,
    pub(crate) market: Option<Market>,
    pub(crate) market_zone: TimeZone,
    pub(crate) session_gap: Span,
    /// No gap was given, so a thin symbol may learn a longer one.
    pub(crate) learns_session_gap: bool,
    pub(crate) jump_threshold: f64,
    pub(crate) jump_confirm: Span,
    /// Log returns. Zero and infinity stand for none.
    pub(crate) jump_floor: f64,
    pub(crate) jump_ceiling: f64,
    pub(crate) burst_threshold: f64,
    pub(crate) model: Model,
    pub(crate) price: PriceSource,
    pub(crate) window: usize,
    pub(crate) tail_index: bool,
    pub(crate) calendar: Arc<Calendar>,
    pub(crate) hours: Option<Arc<WeeklyHours>>,
    pub(crate) holidays: Arc<Vec<Holiday>>,
    /// In order of time.
    pub(crate) adjustments: Arc<Vec<Adjustment>>,
    /// A bit for each [`Advice`] that has been given.
    pub(crate) advised: Arc<AtomicU8>,
    /// What these were built from.
    pub(crate) source: Arc<SettingsBuilder>,
}

impl Settings {
    /// A builder that holds the defaults.
    pub fn builder() -> SettingsBuilder {
        SettingsBuilder::default()
    }

    /// The length of a bar.
    pub fn bar(&self) -> Duration {
        self.bar.into()
    }

    /// Daily bars count trading days, and have neither sessions nor empty bars.
    pub(crate) fn is_daily(&self) -> bool {
        self.bar == Span::DAY
    }

    pub(crate) fn zone_name(&self) -> &str {
        self.market_zone.iana_name().or(self.source.market_tz.as_deref()).unwrap_or("UTC")
    }

    /// Every option spelled out, so that a later release's defaults cannot change the meaning.
    fn explicit(&self) -> SettingsBuilder {
        SettingsBuilder {
            bar: Some(self.bar),
            horizons: Some(self.horizons.clone()),
            terms: Some(self.terms.iter().map(Term::to_string).collect()),
            outlook_every: Some(self.outlook_every),
            market_tz: Some(self.zone_name().into()),
            session_gap: Some(self.session_gap),
            learns_session_gap: self.learns_session_gap,
            jump_threshold: Some(self.jump_threshold),
            jump_confirm: Some(self.jump_confirm),
            burst_threshold: Some(self.burst_threshold),
            model: Some(self.model),
            price: Some(self.price),
            window: Some(self.window),
            tail_index: self.tail_index,
            ..SettingsBuilder::clone(&self.source)
        }
    }

    pub(crate) fn horizon_bars(&self) -> Vec<u64> {
        self.horizons.iter().map(|horizon| horizon.count(self.bar) as u64).collect()
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::builder().build().expect("the defaults are valid")
    }
}

/// An option whose value cannot be used.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{option}: {problem}")]
pub struct SettingsError {
    option: &'static str,
    problem: String,
}

/// Collects options, and checks them together in [`build`](Self::build).
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct SettingsBuilder {
    pub(crate) bar: Option<Span>,
    pub(crate) horizons: Option<Vec<Span>>,
    pub(crate) terms: Option<Vec<String>>,
    pub(crate) outlook_every: Option<Span>,
    pub(crate) market: Option<Market>,
    pub(crate) market_tz: Option<String>,
    pub(crate) session_gap: Option<Span>,
    /// In stored settings, which spell out the default gap.
    pub(crate) learns_session_gap: bool,
    pub(crate) jump_threshold: Option<f64>,
    pub(crate) jump_confirm: Option<Span>,
    pub(crate) jump_floor: Option<f64>,
    pub(crate) jump_ceiling: Option<f64>,
    pub(crate) burst_threshold: Option<f64>,
    pub(crate) model: Option<Model>,
    pub(crate) price: Option<PriceSource>,
    pub(crate) window: Option<usize>,
    pub(crate) tail_index: bool,
    pub(crate) calendar: Arc<Calendar>,
    pub(crate) hours: Option<String>,
    pub(crate) holidays: Arc<Vec<Holiday>>,
    pub(crate) adjustments: Arc<Vec<Adjustment>>,
    /// The rules of all symbols and portfolios.
    pub(crate) alerts: Arc<Vec<AlertRule>>,
}

impl SettingsBuilder {
    /// The bar length, from 100 ms to a day. Default: a minute.
    pub fn bar(mut self, bar: Duration) -> Self {
        self.bar = Some(bar.into());
        self
    }

    /// Up to 12 horizons, each a multiple of the bar. Default: 5, 30 and 120 bars.
    pub fn horizons(mut self, horizons: impl IntoIterator<Item = Duration>) -> Self {
        self.horizons = Some(horizons.into_iter().map(Span::from).collect());
        self
    }

    /// Up to 12 terms for the [`Outlook`](crate::Outlook): `close`, trading days such as `5days`, or
    /// an expiry such as `2027-03-19`. Default: `close`, `1day`, `5days` and `21days`.
    pub fn terms(mut self, terms: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.terms = Some(terms.into_iter().map(Into::into).collect());
        self
    }

    /// In a session, outlooks come on multiples of this, from a second to a day. Default: 30 minutes.
    pub fn outlook_every(mut self, interval: Duration) -> Self {
        self.outlook_every = Some(interval.into());
        self
    }

    /// Supplies the zone, the hours and the holidays. A zone or hours that are given win.
    pub fn market(mut self, market: Market) -> Self {
        self.market = Some(market);
        self
    }

    /// The IANA zone whose clock the daily pattern follows. Default: UTC.
    pub fn market_tz(mut self, name: &str) -> Self {
        self.market_tz = Some(name.into());
        self
    }

    /// A longer silence ends a session. Default: 30 minutes, or 3 bars if that is longer, and
    /// longer still for a symbol that is often silent for so long.
    pub fn session_gap(mut self, gap: Duration) -> Self {
        self.session_gap = Some(gap.into());
        self
    }

    /// The trading hours on the market's clock, such as `09:30-16:00` or `sun-thu 18:00-17:00`.
    /// Ticks outside them are rejected. Default: learned from when ticks come.
    pub fn hours(mut self, hours: &str) -> Self {
        self.hours = Some(hours.into());
        self
    }

    /// The move that raises a jump flag, in local standard deviations. Default: 6.
    pub fn jump_threshold(mut self, deviations: f64) -> Self {
        self.jump_threshold = Some(deviations);
        self
    }

    /// How long a move must hold to be confirmed. Default: 2 seconds.
    pub fn jump_confirm(mut self, hold: Duration) -> Self {
        self.jump_confirm = Some(hold.into());
        self
    }

    /// No smaller move is a jump, as a log return: `5e-4` is 5 basis points. Default: none.
    pub fn jump_floor(mut self, log_return: f64) -> Self {
        self.jump_floor = Some(log_return);
        self
    }

    /// Every larger move is a jump, as a log return. Default: none.
    pub fn jump_ceiling(mut self, log_return: f64) -> Self {
        self.jump_ceiling = Some(log_return);
        self
    }

    /// The move that starts a burst, in typical moves over the window. Default: 6.5.
    pub fn burst_threshold(mut self, typical_moves: f64) -> Self {
        self.burst_threshold = Some(typical_moves);
        self
    }

    /// The source of forecasts. Default: [`Model::Blend`].
    pub fn model(mut self, model: Model) -> Self {
        self.model = Some(model);
        self
    }

    /// The price to follow. Default: trades, but midpoints for bars under a minute.
    pub fn price(mut self, source: PriceSource) -> Self {
        self.price = Some(source);
        self
    }

    /// The bars that re-estimation looks back over, from 512 to 1,048,576. Default: 32,768.
    pub fn window(mut self, bars: usize) -> Self {
        self.window = Some(bars);
        self
    }

    /// Whether each refit also estimates the [`TailIndex`](crate::TailIndex). Default: no.
    pub fn tail_index(mut self, wanted: bool) -> Self {
        self.tail_index = wanted;
        self
    }

    /// Announces scheduled news of some `kind`, for one symbol or for all.
    pub fn release(mut self, time: Timestamp, symbol: Option<Symbol>, kind: &str) -> Self {
        Arc::make_mut(&mut self.calendar).add(time, symbol, kind);
        self
    }

    /// Closes the market on a date such as `2026-12-24`: from a time such as `13:00` on its own
    /// clock, or else all day.
    ///
    /// # Errors
    ///
    /// If the date or the time cannot be read.
    pub fn holiday(mut self, date: &str, close: Option<&str>) -> Result<Self, SettingsError> {
        let failed = |problem: String| SettingsError { option: "holidays", problem };
        let date = date.parse().map_err(|error: jiff::Error| failed(error.to_string()))?;
        let holiday = Holiday::on(Timestamp::midnight(date), close.unwrap_or(""), "", None);
        Arc::make_mut(&mut self.holidays).push(holiday.map_err(|own| failed(own.to_string()))?);
        Ok(self)
    }

    /// Announces a split, or with `continues` a roll from that earlier contract. Earlier prices
    /// times `factor` are on the scale of later ones.
    ///
    /// # Errors
    ///
    /// If the factor is not between 1e-9 and 1e9.
    pub fn adjustment(
        mut self,
        time: Timestamp,
        symbol: Symbol,
        factor: f64,
        continues: Option<Symbol>,
    ) -> Result<Self, SettingsError> {
        within("adjustments", factor, *FACTORS.start(), *FACTORS.end())?;
        let continues = continues.filter(|earlier| *earlier != symbol);
        let all = Arc::make_mut(&mut self.adjustments);
        let place = all.partition_point(|own| own.time <= time);
        all.insert(place, Adjustment { time, symbol, factor, continues });
        Ok(self)
    }

    /// Checks the options.
    ///
    /// # Errors
    ///
    /// Names the first option that is out of range or does not fit the others.
    pub fn build(self) -> Result<Settings, SettingsError> {
        let bar = self.bar.unwrap_or(Span::MINUTE);
        let bar = within("bar", bar, Span::MILLISECOND.times(100), Span::DAY)?;
        let session_gap = self.session_gap.unwrap_or(Span::MINUTE.times(30).max(bar.times(3)));
        // Daily bars ignore the gap, so one config can serve them and intraday bars.
        let shortest_gap = if bar == Span::DAY { Span::ZERO } else { bar };
        let market = self.market.map(Market::definition);
        let zone = self.market_tz.as_deref().or(market.as_ref().map(|market| market.zone));
        let market_zone = time_zone(zone.unwrap_or("UTC"))
            .map_err(|problem| SettingsError { option: "market-tz", problem })?;
        let jump_confirm = self.jump_confirm.unwrap_or(Span::SECOND.times(2));
        let hours = self.hours.as_deref().or(market.map(|market| market.hours));
        let hours = hours.map(str::parse).transpose();
        let within_moves = |option, log_return, least| {
            within(option, BasisPoints(log_return), BasisPoints(least), BasisPoints(MAX_MOVE))
        };
        let jump_floor = within_moves("jump-floor", self.jump_floor.unwrap_or(0.0), 0.0)?.0;
        let jump_ceiling = match self.jump_ceiling {
            Some(ceiling) => within_moves("jump-ceiling", ceiling, jump_floor.max(MIN_CEILING))?.0,
            None => f64::INFINITY,
        };
        Ok(Settings {
            jump_floor,
            jump_ceiling,
            bar,
            horizons: checked_horizons(self.horizons.clone(), bar)?,
            terms: checked_terms(self.terms.as_deref())?,
            outlook_every: within(
                "outlook-every",
                self.outlook_every.unwrap_or(Span::MINUTE.times(30)),
                Span::SECOND,
                Span::DAY,
            )?,
            market: self.market,
            market_zone,
            session_gap: within("session-gap", session_gap, shortest_gap, MAX_SESSION_GAP)?,
            learns_session_gap: self.session_gap.is_none() || self.learns_session_gap,
            jump_threshold: within("jump-threshold", self.jump_threshold.unwrap_or(6.0), 1.0, 1e6)?,
            jump_confirm: within("jump-confirm", jump_confirm, Span::ZERO, Span::HOUR)?,
            burst_threshold: within(
                "burst-threshold",
                self.burst_threshold.unwrap_or(6.5),
                2.0,
                1e6,
            )?,
            model: self.model.unwrap_or(Model::Blend),
            price: self.price.unwrap_or(PriceSource::default_for(bar)),
            window: within("window", self.window.unwrap_or(32_768), 512, 1 << 20)?,
            tail_index: self.tail_index,
            calendar: self.calendar.clone(),
            hours: hours
                .map_err(|problem| SettingsError { option: "hours", problem })?
                .map(Arc::new),
            holidays: self.holidays.clone(),
            adjustments: self.adjustments.clone(),
            advised: Arc::default(),
            source: self.into(),
        })
    }
}

impl From<Settings> for SettingsBuilder {
    fn from(settings: Settings) -> Self {
        Self::clone(&settings.source)
    }
}

fn within<T>(option: &'static str, value: T, low: T, high: T) -> Result<T, SettingsError>
where
    T: PartialOrd + std::fmt::Display,
{
    if low <= value && value <= high {
        return Ok(value);
    }
    let problem = format!("{value} is not between {low} and {high}");
    Err(SettingsError { option, problem })
}

fn checked_horizons(given: Option<Vec<Span>>, bar: Span) -> Result<Vec<Span>, SettingsError> {
    let option = "horizons";
    let mut horizons = given.unwrap_or_else(|| DEFAULT_HORIZON_BARS.map(|n| bar.times(n)).into());
    horizons.sort_unstable();
    horizons.dedup();
    if !(1..=MAX_HORIZONS).contains(&horizons.len()) {
        let problem = format!("give 1 to {MAX_HORIZONS} of them, not {}", horizons.len());
        return Err(SettingsError { option, problem });
    }
    for &horizon in &horizons {
        if !horizon.is_multiple_of(bar) {
            let problem = format!("{horizon} is not a multiple of the {bar} bar");
            return Err(SettingsError { option, problem });
        }
        within(option, horizon, bar, bar.times(MAX_HORIZON_BARS).min(MAX_HORIZON))?;
    }
    Ok(horizons)
}

fn checked_terms(given: Option<&[String]>) -> Result<Arc<[Term]>, SettingsError> {
    let failed = |problem| SettingsError { option: "terms", problem };
    let usual = terms::DEFAULT_TERMS.map(String::from);
    let mut terms = Vec::new();
    for text in given.unwrap_or(&usual) {
        let term: Term = text.parse().map_err(failed)?;
        if !terms.contains(&term) {
            terms.push(term);
        }
        if terms.len() > MAX_TERMS {
            break;
        }
    }
    match (1..=MAX_TERMS).contains(&terms.len()) {
        true => Ok(terms.into()),
        false => Err(failed(format!("give 1 to {MAX_TERMS} of them"))),
    }
}

persist!(
    enum PriceSource {
        Trade = 0,
        Mid = 1,
    }
);
persist!(struct SettingsBuilder as v2::Settings {
    bar, horizons, market_tz, session_gap, jump_threshold, jump_confirm, model, price, window,
    tail_index, calendar, hours, holidays, adjustments, jump_floor, jump_ceiling, burst_threshold,
    learns_session_gap, market, terms, outlook_every, alerts
});
persist_as!(Settings as v2::Settings, |settings| settings.explicit().save(), |state| {
    SettingsBuilder::restore(state)?.build().map_err(Malformed::new)
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn defaults_follow_the_bar() {
        let hourly = Settings::builder().bar(Duration::from_secs(3600)).build().unwrap();
        assert_eq!(hourly.session_gap, Span::HOUR.times(3));
        assert_eq!(hourly.horizon_bars(), [5, 30, 120]);
        let fast = Settings::builder().bar(Duration::from_secs(1)).build().unwrap();
        assert_eq!((fast.price, hourly.price), (PriceSource::Mid, PriceSource::Trade));
    }

    #[test]
    fn errors_name_the_option_and_the_value() {
        let new = Settings::builder;
        let seconds = Duration::from_secs;
        for (builder, message) in [
            (new().bar(Duration::ZERO), "bar: 0s is not between 100ms and 1d"),
            (new().horizons([seconds(90)]), "horizons: 90s is not a multiple of the 1m bar"),
            (new().horizons([]), "horizons: give 1 to 12 of them, not 0"),
            (new().session_gap(seconds(5)), "session-gap: 5s is not between 1m and 7d"),
            (new().jump_floor(-1e-4), "jump-floor: -1bp is not between 0bp and 100000bp"),
            (
                new().jump_floor(50e-4).jump_ceiling(5e-4),
                "jump-ceiling: 5bp is not between 50bp and 100000bp",
            ),
            (new().jump_threshold(f64::NAN), "jump-threshold: NaN is not between 1 and 1000000"),
        ] {
            assert_eq!(builder.build().unwrap_err().to_string(), message);
        }
    }
}
