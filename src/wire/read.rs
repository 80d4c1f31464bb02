//! Events back from their maps, for subscribers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;

use super::portfolio::{Moved, ReceivedEntry, symbols_of};
use crate::market::{
    Alert, AlertField, AlertState, Bar, Burst, BurstState, Cause, Cojump, Covariance, Event,
    EventKind, Fit, Forecast, HorizonForecast, Jump, JumpReason, JumpState, MAX_HORIZONS,
    MAX_LEVELS, MAX_PARAMETERS, MAX_TERMS, Membership, Model, Outlook, Parameter, Payload,
    Portfolio, State, Status, StoredTerm, Symbol, TailIndex, Timestamp, Trigger, Venue,
};

#[derive(Deserialize)]
struct Horizon {
    seconds: f64,
    variance: f64,
    sigma: f64,
    volatility: f64,
    variance_q05: f64,
    variance_q95: f64,
    value_at_risk_99: f64,
}

#[derive(Deserialize)]
struct Term {
    term: String,
    until_ns: i64,
    variance: f64,
    break_variance: f64,
    variance_q05: f64,
    variance_q95: f64,
    value_at_risk_99: f64,
    value_at_risk_99_short: f64,
    expected_shortfall_975: f64,
    expected_shortfall_975_short: f64,
}

/// The same keys hold other entries in a portfolio's events.
#[derive(Deserialize)]
#[serde(untagged)]
enum Entries<T> {
    OfSymbol(Vec<T>),
    OfPortfolio(Vec<ReceivedEntry>),
}

impl<T> Default for Entries<T> {
    fn default() -> Self {
        Self::OfSymbol(Vec::new())
    }
}

impl<T> Entries<T> {
    fn of_symbol(&self) -> &[T] {
        if let Self::OfSymbol(all) = self { all } else { &[] }
    }

    fn of_portfolio(self) -> Vec<ReceivedEntry> {
        if let Self::OfPortfolio(all) = self { all } else { Vec::new() }
    }
}

/// Parameters in the order in which they were sent.
#[derive(Default)]
struct Ordered(Vec<(String, f64)>);

impl<'de> serde::de::Visitor<'de> for Ordered {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("a map of numbers")
    }

    fn visit_map<A: serde::de::MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(entry) = entries.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for Ordered {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

/// Any message from a monitor.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Received {
    r#type: String,
    symbol: String,
    venue: String,
    pub(crate) epoch: i64,
    pub(crate) seq: u64,
    time_ns: i64,
    trigger: String,
    price: f64,
    last_tick_ns: i64,
    ready: bool,
    jump_active: bool,
    year_seconds: f64,
    gap_variance: Option<f64>,
    relative_volatility: Option<f64>,
    horizons: Entries<Horizon>,
    beyond_calendar: bool,
    terms: Entries<Term>,
    terms_ready: bool,
    symbols: Vec<String>,
    missing: Vec<String>,
    members: Vec<Moved<String>>,
    id: u64,
    state: String,
    reason: Option<String>,
    at_ns: i64,
    from_ns: i64,
    seconds: f64,
    expected: bool,
    r#return: Option<f64>,
    score: Option<f64>,
    model: String,
    params: Ordered,
    stderr: BTreeMap<String, Option<f64>>,
    converged: bool,
    wavelet_variance: Vec<f64>,
    open: f64,
    high: f64,
    low: f64,
    close: f64,
    ticks: u64,
    variance: f64,
    alpha: f64,
    alpha_low: f64,
    alpha_high: f64,
    detail: String,
    name: String,
    field: String,
    value: f64,
    threshold: f64,
    pub(crate) cursor: Option<String>,
    pub(crate) durable: bool,
    pub(crate) temporary: bool,
    pub(crate) thinned: bool,
    pub(crate) last: bool,
}

impl Received {
    /// From JSON or from MessagePack.
    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        if bytes.starts_with(b"{") {
            serde_json::from_slice(bytes).ok()
        } else {
            rmp_serde::from_slice(bytes).ok()
        }
    }

    /// None for a heartbeat, and for whatever only a later release knows. An error is the
    /// monitor's reason for hanging up.
    pub(crate) fn into_event(self) -> Result<Option<Event>, String> {
        if self.r#type == "error" {
            return Err(self.detail);
        }
        let venue = Venue::named(&self.venue);
        let epoch = self.epoch;
        let seq = self.seq;
        let time = Timestamp::from_nanos(self.time_ns);
        Ok(Symbol::new(&self.symbol).ok().zip(self.payload()).map(|(symbol, payload)| Event {
            symbol,
            venue,
            epoch,
            seq,
            time,
            payload,
        }))
    }

    fn forecast_of_portfolio(self, kind: EventKind) -> Option<Payload> {
        let mut entries = self.horizons.of_portfolio();
        entries.extend(self.terms.of_portfolio());
        let members = Membership {
            symbols: match kind {
                EventKind::Covariance => symbols_of(&self.symbols)?,
                _ => entries.first()?.contributors()?,
            },
            missing: symbols_of(&self.missing)?,
            ready: self.ready,
            terms_ready: self.terms_ready,
        };
        let entries = entries.into_iter();
        Some(if kind == EventKind::Covariance {
            let matrices = entries.map(|own| own.into_matrix(&members)).collect::<Option<_>>()?;
            Payload::Covariance(Covariance { members, matrices }.into())
        } else {
            let risks = entries.map(|own| own.into_risk(&members)).collect::<Option<_>>()?;
            Payload::Portfolio(Portfolio { members, risks }.into())
        })
    }

    fn payload(self) -> Option<Payload> {
        let Self {
            price,
            open,
            high,
            low,
            close,
            ticks,
            variance,
            alpha,
            alpha_low,
            alpha_high,
            ..
        } = self;
        Some(match EventKind::named(&self.r#type)? {
            EventKind::Forecast => Payload::Forecast(Forecast {
                trigger: Trigger::named(&self.trigger)?,
                price,
                last_tick: Timestamp::from_nanos(self.last_tick_ns),
                ready: self.ready,
                jump_active: self.jump_active,
                year_seconds: self.year_seconds,
                gap_variance: self.gap_variance,
                relative_volatility: self.relative_volatility,
                horizons: Some(
                    self.horizons
                        .of_symbol()
                        .iter()
                        .take(MAX_HORIZONS)
                        .map(Horizon::forecast)
                        .collect(),
                )
                .filter(|_| !self.horizons.of_symbol().is_empty())?,
            }),
            EventKind::Outlook => Payload::Outlook(Outlook {
                trigger: Trigger::named(&self.trigger)?,
                price,
                last_tick: Timestamp::from_nanos(self.last_tick_ns),
                from: Timestamp::from_nanos(self.from_ns),
                ready: self.ready,
                beyond_calendar: self.beyond_calendar,
                terms: self.terms.of_symbol().iter().take(MAX_TERMS).map(Term::stored).collect(),
            }),
            kind @ (EventKind::Covariance | EventKind::Portfolio) => {
                self.forecast_of_portfolio(kind)?
            }
            EventKind::Cojump => {
                let member =
                    |own: &Moved<String>| Some((Symbol::new(&own.symbol).ok()?, own.r#return));
                Payload::Cojump(Arc::new(Cojump {
                    id: self.id,
                    at: Timestamp::from_nanos(self.at_ns),
                    members: self.members.iter().map(member).collect::<Option<_>>()?,
                    weighted_return: self.r#return?,
                }))
            }
            EventKind::Alert => Payload::Alert(Alert {
                state: AlertState::named(&self.state)?,
                field: AlertField::named(&self.field)?,
                name: self.name.into(),
                value: self.value,
                threshold: self.threshold,
            }),
            EventKind::Jump => Payload::Jump(Jump {
                id: self.id,
                state: JumpState::named(&self.state)?,
                reason: self.reason.as_deref().and_then(JumpReason::named),
                at: Timestamp::from_nanos(self.at_ns),
                log_return: self.r#return?,
                score: self.score?,
                price,
            }),
            EventKind::Burst => Payload::Burst(Burst {
                id: self.id,
                state: BurstState::named(&self.state)?,
                from: Timestamp::from_nanos(self.from_ns),
                window: duration(self.seconds),
                log_return: self.r#return?,
                score: self.score?,
                price,
                expected: self.expected,
            }),
            EventKind::Fit => {
                let parameter = |(name, value): &(String, f64)| {
                    Parameter::named(name, *value, self.stderr.get(name).copied().flatten())
                };
                Payload::Fit(Fit {
                    model: Model::named(&self.model)?,
                    converged: self.converged,
                    parameters: self
                        .params
                        .0
                        .iter()
                        .filter_map(parameter)
                        .take(MAX_PARAMETERS)
                        .collect(),
                    wavelet_variance: self
                        .wavelet_variance
                        .iter()
                        .copied()
                        .take(MAX_LEVELS)
                        .collect(),
                })
            }
            EventKind::Bar => Payload::Bar(Bar { open, high, low, close, ticks, variance }),
            EventKind::TailIndex => Payload::TailIndex(TailIndex { alpha, alpha_low, alpha_high }),
            EventKind::Status => Payload::Status(Status {
                state: State::named(&self.state)?,
                cause: Cause::of_text(&self.detail),
                log_return: self.r#return,
                score: self.score,
            }),
        })
    }
}

pub(super) fn duration(seconds: f64) -> Duration {
    Duration::from_nanos((seconds * 1e9).round() as u64)
}

impl Term {
    fn stored(&self) -> StoredTerm {
        let tails = [
            self.variance_q05,
            self.variance_q95,
            self.value_at_risk_99,
            self.value_at_risk_99_short,
            self.expected_shortfall_975,
            self.expected_shortfall_975_short,
        ];
        StoredTerm {
            name: self.term.as_str().into(),
            until: Timestamp::from_nanos(self.until_ns),
            variance: self.variance,
            break_variance: self.break_variance,
            tails: tails.map(|tail| tail as f32),
        }
    }
}

impl Horizon {
    fn forecast(&self) -> HorizonForecast {
        let Self {
            seconds,
            variance,
            sigma,
            volatility,
            variance_q05,
            variance_q95,
            value_at_risk_99,
        } = *self;
        HorizonForecast {
            horizon: duration(seconds),
            variance,
            sigma,
            volatility,
            variance_q05,
            variance_q95,
            value_at_risk_99,
        }
    }
}
