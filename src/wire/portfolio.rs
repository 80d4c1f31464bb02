//! The parts of a portfolio's events, to and from their maps.

use std::collections::BTreeMap;

use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use super::map::Seconds;
use super::read::duration;
use crate::market::{CovarianceMatrix, Membership, Reach, Risk, Symbol, Timestamp};

pub(super) struct Names<'a>(pub(super) &'a [Symbol]);

impl Serialize for Names<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(Symbol::as_str))
    }
}

pub(super) struct BySymbol<'a>(pub(super) &'a [Symbol], pub(super) &'a [f64]);

impl Serialize for BySymbol<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(Symbol::as_str).zip(self.1))
    }
}

/// An entry of `horizons` or of `terms`.
pub(super) enum Entry<'a> {
    Matrix(&'a CovarianceMatrix),
    Risk(&'a Risk, &'a [Symbol]),
}

impl Entry<'_> {
    fn reach(&self) -> &Reach {
        match self {
            Self::Matrix(matrix) => &matrix.reach,
            Self::Risk(risk, _) => &risk.reach,
        }
    }

    /// The horizons, and the terms.
    pub(super) fn split(all: impl Iterator<Item = Self>) -> (Vec<Self>, Vec<Self>) {
        all.partition(|own| matches!(own.reach(), Reach::Horizon(_)))
    }
}

impl Serialize for Entry<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let of_reach = if matches!(self.reach(), Reach::Horizon(_)) { 1 } else { 2 };
        let own = if matches!(self, Self::Matrix(_)) { 1 } else { 5 };
        let mut map = serializer.serialize_map(Some(of_reach + own))?;
        match self.reach() {
            Reach::Horizon(horizon) => map.serialize_entry("seconds", &Seconds(*horizon))?,
            Reach::Term(term, until) => {
                map.serialize_entry("term", &**term)?;
                map.serialize_entry("until_ns", &until.as_nanos())?;
            }
        }
        match self {
            Self::Matrix(matrix) => map.serialize_entry("covariance", &matrix.rows)?,
            Self::Risk(risk, symbols) => {
                map.serialize_entry("variance", &risk.variance)?;
                map.serialize_entry("sigma", &risk.sigma)?;
                map.serialize_entry("value_at_risk_99", &risk.value_at_risk_99)?;
                map.serialize_entry("expected_shortfall_975", &risk.expected_shortfall_975)?;
                map.serialize_entry("contributions", &BySymbol(symbols, &risk.contributions))?;
            }
        }
        map.end()
    }
}

/// A member of a co-jump.
#[derive(Deserialize)]
pub(super) struct Moved<Text> {
    pub(super) symbol: Text,
    pub(super) r#return: f64,
}

/// An [`Entry`] as it was received.
#[derive(Deserialize)]
pub(super) struct ReceivedEntry {
    seconds: Option<f64>,
    term: Option<String>,
    until_ns: Option<i64>,
    covariance: Option<Vec<Vec<f64>>>,
    variance: Option<f64>,
    sigma: Option<f64>,
    value_at_risk_99: Option<f64>,
    expected_shortfall_975: Option<f64>,
    #[serde(default)]
    contributions: BTreeMap<String, f64>,
}

pub(super) fn symbols_of<'a>(names: impl IntoIterator<Item = &'a String>) -> Option<Vec<Symbol>> {
    names.into_iter().map(|name| Symbol::new(name).ok()).collect()
}

impl ReceivedEntry {
    fn reach(&self) -> Option<Reach> {
        Some(match &self.term {
            Some(term) => Reach::Term(term.as_str().into(), Timestamp::from_nanos(self.until_ns?)),
            None => Reach::Horizon(duration(self.seconds?)),
        })
    }

    pub(super) fn contributors(&self) -> Option<Vec<Symbol>> {
        symbols_of(self.contributions.keys())
    }

    pub(super) fn into_matrix(self, members: &Membership) -> Option<CovarianceMatrix> {
        let (reach, size) = (self.reach()?, members.symbols.len());
        let is_square =
            |rows: &Vec<Vec<f64>>| rows.len() == size && rows.iter().all(|row| row.len() == size);
        Some(CovarianceMatrix { reach, rows: self.covariance.filter(is_square)? })
    }

    pub(super) fn into_risk(self, members: &Membership) -> Option<Risk> {
        let contribution = |symbol: &Symbol| self.contributions.get(symbol.as_str()).copied();
        Some(Risk {
            reach: self.reach()?,
            variance: self.variance?,
            sigma: self.sigma?,
            value_at_risk_99: self.value_at_risk_99?,
            expected_shortfall_975: self.expected_shortfall_975?,
            contributions: members.symbols.iter().map(contribution).collect::<Option<_>>()?,
        })
    }
}
