//! The map of named fields that stands for an event in JSON and MessagePack.

use std::fmt::{Display, Write};
use std::time::Duration;

use arrayvec::ArrayString;
use serde::ser::{Error, Serialize, SerializeMap, Serializer};

use super::portfolio::{Entry, Moved, Names};
use super::{Cursor, Refusal};
use crate::market::{Event, HorizonForecast, Outlook, Parameter, Payload, TermOutlook, Timestamp};

/// Writes one map. MessagePack needs its length first, so the entries are counted here.
macro_rules! map {
    ($serializer:expr, { $($key:literal: $value:expr),+ $(,)? }) => {{
        let mut map = $serializer.serialize_map(Some([$($key),+].len()))?;
        $(map.serialize_entry($key, &$value)?;)+
        map.end()
    }};
}

/// A derived one would be a list in MessagePack.
impl Serialize for Moved<&str> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        map!(serializer, { "symbol": self.symbol, "return": self.r#return })
    }
}

impl Serialize for Event {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        WithCursor(self, None).serialize(serializer)
    }
}

pub(super) struct WithCursor<'a>(pub(super) &'a Event, pub(super) Option<Cursor>);

impl Serialize for WithCursor<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(event, cursor) = *self;
        macro_rules! event {
            ($($key:literal: $value:expr),+ $(,)?) => {{
                let optional = usize::from(event.venue.is_some()) + usize::from(cursor.is_some());
                let length = 6 + optional + [$($key),+].len();
                let mut map = serializer.serialize_map(Some(length))?;
                map.serialize_entry("type", event.kind().name())?;
                map.serialize_entry("symbol", event.symbol.as_str())?;
                if let Some(venue) = event.venue {
                    map.serialize_entry("venue", venue.name())?;
                }
                map.serialize_entry("epoch", &event.epoch)?;
                map.serialize_entry("seq", &event.seq)?;
                map.serialize_entry("time", &Text(event.time))?;
                map.serialize_entry("time_ns", &event.time.as_nanos())?;
                $(map.serialize_entry($key, &$value)?;)+
                if let Some(cursor) = cursor {
                    map.serialize_entry("cursor", &Text(cursor))?;
                }
                map.end()
            }};
        }
        match &event.payload {
            Payload::Forecast(forecast) => event! {
                "trigger": forecast.trigger.name(),
                "price": forecast.price,
                "last_tick_ns": forecast.last_tick.as_nanos(),
                "ready": forecast.ready,
                "jump_active": forecast.jump_active,
                "year_seconds": forecast.year_seconds,
                "gap_variance": forecast.gap_variance,
                "relative_volatility": forecast.relative_volatility,
                "horizons": forecast.horizons(),
            },
            Payload::Outlook(outlook) => event! {
                "trigger": outlook.trigger.name(),
                "price": outlook.price,
                "last_tick_ns": outlook.last_tick.as_nanos(),
                "from_ns": outlook.from.as_nanos(),
                "ready": outlook.ready,
                "beyond_calendar": outlook.beyond_calendar,
                "terms": Terms(outlook),
            },
            Payload::Covariance(own) => {
                let (horizons, terms) = Entry::split(own.matrices.iter().map(Entry::Matrix));
                event! {
                    "symbols": Names(&own.members.symbols),
                    "ready": own.members.ready,
                    "terms_ready": own.members.terms_ready,
                    "missing": Names(&own.members.missing),
                    "horizons": horizons,
                    "terms": terms,
                }
            }
            Payload::Portfolio(own) => {
                let entries = own.risks.iter().map(|risk| Entry::Risk(risk, &own.members.symbols));
                let (horizons, terms) = Entry::split(entries);
                event! {
                    "ready": own.members.ready,
                    "terms_ready": own.members.terms_ready,
                    "missing": Names(&own.members.missing),
                    "horizons": horizons,
                    "terms": terms,
                }
            }
            Payload::Cojump(own) => {
                let members = own.members.iter();
                let members = members.map(|own| Moved { symbol: own.0.as_str(), r#return: own.1 });
                event! {
                    "id": own.id,
                    "at_ns": own.at.as_nanos(),
                    "members": members.collect::<Vec<_>>(),
                    "return": own.weighted_return,
                }
            }
            Payload::Alert(alert) => event! {
                "name": alert.name(),
                "state": alert.state.name(),
                "field": alert.field.name(),
                "value": alert.value,
                "threshold": alert.threshold,
            },
            Payload::Jump(jump) => event! {
                "id": jump.id,
                "state": jump.state.name(),
                "reason": jump.reason.map(|reason| reason.name()),
                "at_ns": jump.at.as_nanos(),
                "return": jump.log_return,
                "score": jump.score,
                "price": jump.price,
            },
            Payload::Burst(burst) => event! {
                "id": burst.id,
                "state": burst.state.name(),
                "from_ns": burst.from.as_nanos(),
                "seconds": Seconds(burst.window),
                "return": burst.log_return,
                "score": burst.score,
                "price": burst.price,
                "expected": burst.expected,
            },
            Payload::Fit(fit) => event! {
                "model": fit.model.name(),
                "params": ByName(fit.parameters(), |parameter| Some(parameter.value)),
                "stderr": ByName(fit.parameters(), |parameter| parameter.stderr),
                "converged": fit.converged,
                "wavelet_variance": fit.wavelet_variance(),
            },
            Payload::Bar(bar) => event! {
                "open": bar.open,
                "high": bar.high,
                "low": bar.low,
                "close": bar.close,
                "ticks": bar.ticks,
                "variance": bar.variance,
            },
            Payload::TailIndex(tail) => event! {
                "alpha": tail.alpha,
                "alpha_low": tail.alpha_low,
                "alpha_high": tail.alpha_high,
            },
            Payload::Status(status) => event! {
                "state": status.state.name(),
                "detail": status.detail(),
                "return": status.log_return,
                "score": status.score,
            },
        }
    }
}

impl Serialize for HorizonForecast {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        map!(serializer, {
            "seconds": Seconds(self.horizon),
            "variance": self.variance,
            "sigma": self.sigma,
            "volatility": self.volatility,
            "variance_q05": self.variance_q05,
            "variance_q95": self.variance_q95,
            "value_at_risk_99": self.value_at_risk_99,
        })
    }
}

struct Terms<'a>(&'a Outlook);

impl Serialize for Terms<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.terms())
    }
}

impl Serialize for TermOutlook<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        map!(serializer, {
            "term": self.term,
            "until_ns": self.until.as_nanos(),
            "variance": self.variance,
            "break_variance": self.break_variance,
            "sigma": self.sigma,
            "volatility": self.volatility,
            "variance_q05": self.variance_q05,
            "variance_q95": self.variance_q95,
            "value_at_risk_99": self.value_at_risk_99,
            "value_at_risk_99_short": self.value_at_risk_99_short,
            "expected_shortfall_975": self.expected_shortfall_975,
            "expected_shortfall_975_short": self.expected_shortfall_975_short,
        })
    }
}

/// A time or a cursor, as it is displayed.
struct Text<T>(T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // MessagePack needs the length first, and `collect_str` would allocate for that.
        let mut text = ArrayString::<40>::new();
        write!(text, "{}", self.0).map_err(S::Error::custom)?;
        serializer.serialize_str(&text)
    }
}

/// Whole seconds stay integers, so that clients can use them as keys.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Seconds(pub(crate) Duration);

impl Serialize for Seconds {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0.subsec_nanos() {
            0 => serializer.serialize_u64(self.0.as_secs()),
            _ => serializer.serialize_f64(self.0.as_nanos() as f64 / 1e9),
        }
    }
}

/// One number for each parameter, keyed by its name.
struct ByName<'a>(&'a [Parameter], fn(&Parameter) -> Option<f64>);

impl Serialize for ByName<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|parameter| (parameter.name, self.1(parameter))))
    }
}

/// What a heartbeat tells a subscriber that may resume.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Progress {
    /// It has been sent all that it is due up to here.
    pub(crate) cursor: Cursor,
    /// Whether the cursor outlives a restart.
    pub(crate) is_durable: bool,
    /// Whether the history has left out some of the periodic events that it missed.
    pub(crate) is_thinned: bool,
    /// Whether the monitor is stopping.
    pub(crate) is_last: bool,
}

/// What a subscriber is sent besides events.
#[derive(Debug, Clone, Copy)]
pub(crate) enum ControlMessage<'a> {
    Heartbeat(Timestamp, Option<Progress>),
    /// The reason for which the connection is about to be closed.
    Error(&'a Refusal),
}

impl Serialize for ControlMessage<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Heartbeat(now, None) => {
                map!(serializer, { "type": "heartbeat", "time": Text(now), "time_ns": now.as_nanos() })
            }
            Self::Heartbeat(now, Some(progress)) => map!(serializer, {
                "type": "heartbeat",
                "time": Text(now),
                "time_ns": now.as_nanos(),
                "cursor": Text(progress.cursor),
                "durable": progress.is_durable,
                "thinned": progress.is_thinned,
                "last": progress.is_last,
            }),
            Self::Error(Refusal { detail, is_temporary }) => {
                map!(serializer, { "type": "error", "detail": detail, "temporary": is_temporary })
            }
        }
    }
}
