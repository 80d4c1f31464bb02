//! Events back from their maps.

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

impl<T> Entries<T> {
    fn of_symbol(self, name: &str) -> Read<Vec<T>> {
        if let Self::OfSymbol(all) = self { Ok(all) } else { Err(invalid(name)) }
    }

    fn of_portfolio(self) -> Vec<ReceivedEntry> {
        if let Self::OfPortfolio(all) = self { all } else { Vec::new() }
    }
}

type Read<T> = Result<T, String>;

fn invalid(field: &str) -> String {
    format!("the event's `{}` is missing or invalid", field.trim_start_matches("r#"))
}

/// A field that this type of event must have, perhaps converted.
macro_rules! need {
    ($all:ident.$field:ident $(, $convert:expr)?) => {
        $all.$field$(.as_ref().and_then($convert))?.ok_or_else(|| invalid(stringify!($field)))?
    };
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
    symbol: Option<String>,
    venue: String,
    epoch: Option<i64>,
    seq: Option<u64>,
    time_ns: Option<i64>,
    trigger: Option<String>,
    price: Option<f64>,
    last_tick_ns: Option<i64>,
    ready: Option<bool>,
    jump_active: Option<bool>,
    year_seconds: Option<f64>,
    gap_variance: Option<f64>,
    relative_volatility: Option<f64>,
    horizons: Option<Entries<Horizon>>,
    beyond_calendar: Option<bool>,
    terms: Option<Entries<Term>>,
    terms_ready: Option<bool>,
    symbols: Option<Vec<String>>,
    missing: Option<Vec<String>>,
    members: Option<Vec<Moved<String>>>,
    id: Option<u64>,
    state: Option<String>,
    reason: Option<String>,
    at_ns: Option<i64>,
    from_ns: Option<i64>,
    seconds: Option<f64>,
    expected: Option<bool>,
    r#return: Option<f64>,
    score: Option<f64>,
    model: Option<String>,
    params: Option<Ordered>,
    stderr: BTreeMap<String, Option<f64>>,
    converged: Option<bool>,
    wavelet_variance: Option<Vec<f64>>,
    open: Option<f64>,
    high: Option<f64>,
    low: Option<f64>,
    close: Option<f64>,
    ticks: Option<u64>,
    variance: Option<f64>,
    alpha: Option<f64>,
    alpha_low: Option<f64>,
    alpha_high: Option<f64>,
    detail: String,
    name: Option<String>,
    field: Option<String>,
    value: Option<f64>,
    threshold: Option<f64>,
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
        if self.r#type == "error" { Err(self.detail) } else { Ok(self.event().ok()) }
    }

    /// Its epoch and its number.
    pub(crate) fn identity(&self) -> Option<(i64, u64)> {
        self.epoch.zip(self.seq)
    }

    fn event(self) -> Read<Event> {
        let kind = EventKind::named(&self.r#type).ok_or_else(|| invalid("type"))?;
        Ok(Event {
            symbol: need!(self.symbol, |own| Symbol::new(own).ok()),
            venue: Venue::named(&self.venue),
            epoch: need!(self.epoch),
            seq: need!(self.seq),
            time: Timestamp::from_nanos(need!(self.time_ns)),
            payload: self.payload(kind)?,
        })
    }

    fn forecast_of_portfolio(self, kind: EventKind) -> Read<Payload> {
        let mut entries = need!(self.horizons).of_portfolio();
        entries.extend(need!(self.terms).of_portfolio());
        let members = Membership {
            symbols: match kind {
                EventKind::Covariance => need!(self.symbols, symbols_of),
                _ => entries
                    .first()
                    .and_then(ReceivedEntry::contributors)
                    .ok_or(invalid("horizons"))?,
            },
            missing: need!(self.missing, symbols_of),
            ready: need!(self.ready),
            terms_ready: need!(self.terms_ready),
        };
        let entries = entries.into_iter();
        let payload = if kind == EventKind::Covariance {
            let matrices: Option<_> = entries.map(|own| own.into_matrix(&members)).collect();
            matrices.map(|matrices| Payload::Covariance(Covariance { members, matrices }.into()))
        } else {
            let risks: Option<_> = entries.map(|own| own.into_risk(&members)).collect();
            risks.map(|risks| Payload::Portfolio(Portfolio { members, risks }.into()))
        };
        payload.ok_or_else(|| invalid("horizons` or `terms"))
    }

    fn fit(self) -> Read<Fit> {
        let Ordered(mut values) = need!(self.params);
        // A map may have been sorted on the way.
        let memory = values.iter().position(|own| own.0 == "d").ok_or_else(|| invalid("params"))?;
        values[..=memory].rotate_right(1);
        let parameter = |(name, value): &(String, f64)| {
            Parameter::named(name, *value, self.stderr.get(name).copied().flatten())
        };
        Ok(Fit {
            model: need!(self.model, |own| Model::named(own)),
            converged: need!(self.converged),
            parameters: values.iter().filter_map(parameter).take(MAX_PARAMETERS).collect(),
            wavelet_variance: need!(self.wavelet_variance).into_iter().take(MAX_LEVELS).collect(),
        })
    }

    fn payload(self, kind: EventKind) -> Read<Payload> {
        Ok(match kind {
            EventKind::Forecast => {
                let horizons = need!(self.horizons).of_symbol("horizons")?;
                horizons.first().ok_or_else(|| invalid("horizons"))?;
                Payload::Forecast(Forecast {
                    trigger: need!(self.trigger, |own| Trigger::named(own)),
                    price: need!(self.price),
                    last_tick: Timestamp::from_nanos(need!(self.last_tick_ns)),
                    ready: need!(self.ready),
                    jump_active: need!(self.jump_active),
                    year_seconds: need!(self.year_seconds),
                    gap_variance: self.gap_variance,
                    relative_volatility: self.relative_volatility,
                    horizons: horizons.iter().take(MAX_HORIZONS).map(Horizon::forecast).collect(),
                })
            }
            EventKind::Outlook => Payload::Outlook(Outlook {
                trigger: need!(self.trigger, |own| Trigger::named(own)),
                price: need!(self.price),
                last_tick: Timestamp::from_nanos(need!(self.last_tick_ns)),
                from: Timestamp::from_nanos(need!(self.from_ns)),
                ready: need!(self.ready),
                beyond_calendar: need!(self.beyond_calendar),
                terms: need!(self.terms)
                    .of_symbol("terms")?
                    .iter()
                    .take(MAX_TERMS)
                    .map(Term::stored)
                    .collect(),
            }),
            EventKind::Covariance | EventKind::Portfolio => self.forecast_of_portfolio(kind)?,
            EventKind::Cojump => {
                let member =
                    |own: &Moved<String>| Some((Symbol::new(&own.symbol).ok()?, own.r#return));
                Payload::Cojump(Arc::new(Cojump {
                    id: need!(self.id),
                    at: Timestamp::from_nanos(need!(self.at_ns)),
                    members: need!(self.members, |all| all.iter().map(member).collect()),
                    weighted_return: need!(self.r#return),
                }))
            }
            EventKind::Alert => Payload::Alert(Alert {
                state: need!(self.state, |own| AlertState::named(own)),
                field: need!(self.field, |own| AlertField::named(own)),
                name: need!(self.name).into(),
                value: need!(self.value),
                threshold: need!(self.threshold),
            }),
            EventKind::Jump => Payload::Jump(Jump {
                id: need!(self.id),
                state: need!(self.state, |own| JumpState::named(own)),
                reason: self.reason.as_deref().and_then(JumpReason::named),
                at: Timestamp::from_nanos(need!(self.at_ns)),
                log_return: need!(self.r#return),
                score: need!(self.score),
                price: need!(self.price),
            }),
            EventKind::Burst => Payload::Burst(Burst {
                id: need!(self.id),
                state: need!(self.state, |own| BurstState::named(own)),
                from: Timestamp::from_nanos(need!(self.from_ns)),
                window: duration(need!(self.seconds)),
                log_return: need!(self.r#return),
                score: need!(self.score),
                price: need!(self.price),
                expected: need!(self.expected),
            }),
            EventKind::Fit => Payload::Fit(self.fit()?),
            EventKind::Bar => Payload::Bar(Bar {
                open: need!(self.open),
                high: need!(self.high),
                low: need!(self.low),
                close: need!(self.close),
                ticks: need!(self.ticks),
                variance: need!(self.variance),
            }),
            EventKind::TailIndex => Payload::TailIndex(TailIndex {
                alpha: need!(self.alpha),
                alpha_low: need!(self.alpha_low),
                alpha_high: need!(self.alpha_high),
            }),
            EventKind::Status => Payload::Status(Status {
                state: need!(self.state, |own| State::named(own)),
                cause: Cause::of_text(&self.detail),
                log_return: self.r#return,
                score: self.score,
            }),
        })
    }
}

/// Reads the map that an event serialises to, from any format that describes itself. Unknown keys
/// are ignored. A missing field is an error, and so is a heartbeat or a type of a later release.
///
/// ```
/// let line = r#"{"type":"status","symbol":"SPY","epoch":1,"seq":1,"time_ns":0,"state":"live"}"#;
/// let event: wavevol::Event = serde_json::from_str(line)?;
/// assert_eq!(event.kind(), wavevol::EventKind::Status);
/// # Ok::<(), serde_json::Error>(())
/// ```
impl<'de> Deserialize<'de> for Event {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Received::deserialize(deserializer)?.event().map_err(serde::de::Error::custom)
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
