//! How a counterparty wants its logon and its requests.

use std::str::FromStr;
use std::sync::Arc;

use rustls::ClientConfig;

use crate::settings::Schedule;

/// The session sets these itself: framing, numbering, company ids and a request's structure.
const OWN_TAGS: [u32; 13] = [8, 9, 10, 34, 35, 49, 52, 56, 146, 262, 263, 267, 269];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Version {
    Fix42,
    #[default]
    Fix44,
    Fixt11,
}

impl Version {
    pub(crate) const ALL: [Self; 3] = [Self::Fix42, Self::Fix44, Self::Fixt11];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Fix42 => "4.2",
            Self::Fix44 => "4.4",
            Self::Fixt11 => "fixt1.1",
        }
    }

    pub(super) fn begin_string(self) -> &'static str {
        match self {
            Self::Fix42 => "FIX.4.2",
            Self::Fix44 => "FIX.4.4",
            Self::Fixt11 => "FIXT.1.1",
        }
    }
}

/// The types of entry that a symbol's requests ask for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Entries {
    #[default]
    Together,
    Separate,
    Quotes,
    Trades,
}

impl Entries {
    pub(crate) const ALL: [Self; 4] = [Self::Together, Self::Separate, Self::Quotes, Self::Trades];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Together => "together",
            Self::Separate => "separate",
            Self::Quotes => "quotes",
            Self::Trades => "trades",
        }
    }
}

/// `TAG=VALUE`, or `SYMBOL:TAG=VALUE`. An empty value leaves a usual field out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Field {
    pub(crate) symbol: Option<String>,
    pub(super) tag: u32,
    pub(super) value: String,
}

impl FromStr for Field {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let expected = || "expected TAG=VALUE, as in 57=PRICES".to_owned();
        let (name, value) = text.split_once('=').ok_or_else(expected)?;
        let (symbol, tag) =
            name.rsplit_once(':').map_or((None, name), |(symbol, tag)| (Some(symbol.into()), tag));
        let tag = tag.trim().parse().ok().filter(|&tag| tag > 0).ok_or_else(expected)?;
        if OWN_TAGS.contains(&tag) {
            return Err(format!("tag {tag} is set by the session itself"));
        } else if value.contains(char::is_control) {
            return Err("the value holds a control character".into());
        }
        Ok(Self { symbol, tag, value: value.into() })
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Options {
    pub(crate) sender: String,
    pub(crate) target: String,
    pub(crate) version: Version,
    pub(crate) header: Vec<Field>,
    pub(crate) logon: Vec<Field>,
    pub(crate) request: Vec<Field>,
    pub(crate) entries: Entries,
    /// In place of the standard's conditions that set no price.
    pub(crate) skipped_conditions: Option<Vec<String>>,
    /// With a client certificate, or a private authority.
    pub(crate) tls: Option<Arc<ClientConfig>>,
    pub(crate) hours: Option<Schedule>,
}

pub(super) type Fields = Vec<(u32, String)>;

/// Each of `given` replaces the usual field of its tag, or else follows them in the order given.
pub(super) fn overlay(fields: &mut Fields, given: impl IntoIterator<Item = (u32, String)>) {
    let usual = fields.len();
    for (tag, value) in given {
        match fields[..usual].iter_mut().find(|field| field.0 == tag) {
            Some(field) => field.1 = value,
            None => fields.push((tag, value)),
        }
    }
    fields.retain(|field| !field.1.is_empty());
}
