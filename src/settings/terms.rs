//! How far an outlook reaches, as written after `--terms`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

use crate::market::Timestamp;

pub(super) const DEFAULT_TERMS: [&str; 4] = ["close", "1day", "5days", "21days"];
/// Ten years.
const MAX_TERM_DAYS: u32 = 2520;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TermEnd {
    Close,
    TradingDays(u32),
    /// The close of the date that begins at this time on the market's clock.
    Date(Timestamp),
    /// On the market's clock.
    Local(Timestamp),
    Instant(Timestamp),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Term {
    /// As it was written, which is how events name it.
    pub(crate) name: Arc<str>,
    pub(crate) end: TermEnd,
}

fn expiry(text: &str) -> Option<TermEnd> {
    let local = |time: DateTime| Timestamp::from_jiff(TimeZone::UTC.to_timestamp(time).ok()?);
    if let Ok(instant) = text.parse() {
        Timestamp::from_jiff(instant).map(TermEnd::Instant)
    } else if text.contains(['T', 't', ' ']) {
        local(text.parse().ok()?).map(TermEnd::Local)
    } else {
        local(text.parse::<Date>().ok()?.into()).map(TermEnd::Date)
    }
}

impl FromStr for Term {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim();
        let count = name.strip_suffix("days").or(name.strip_suffix("day"));
        let end = match count.and_then(|count| count.parse().ok()) {
            Some(days @ 1..=MAX_TERM_DAYS) => TermEnd::TradingDays(days),
            Some(_) => return Err(format!("{name} is not between 1day and {MAX_TERM_DAYS}days")),
            None if name == "close" => TermEnd::Close,
            None => expiry(name).ok_or_else(|| {
                format!("{name:?} is not close, trading days such as 5days, or an expiry such as 2027-03-19 or 2027-03-19T08:00Z")
            })?,
        };
        Ok(Self { name: name.into(), end })
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_gives_its_end() {
        let at = |seconds: i64| Timestamp::from_nanos((1_805_414_400 + seconds) * 1_000_000_000);
        for (text, end) in [
            ("close", TermEnd::Close),
            (" 1day", TermEnd::TradingDays(1)),
            ("21days", TermEnd::TradingDays(21)),
            ("2027-03-19", TermEnd::Date(at(0))),
            ("2027-03-19T09:30", TermEnd::Local(at(34_200))),
            ("2027-03-19 09:30:00", TermEnd::Local(at(34_200))),
            ("2027-03-19T08:00Z", TermEnd::Instant(at(28_800))),
            ("2027-03-19T08:00:00+01:00", TermEnd::Instant(at(25_200))),
        ] {
            assert_eq!(text.parse::<Term>().map(|term| term.end), Ok(end), "{text}");
        }
        for text in ["", "5d", "0days", "9999days", "1.5days", "2027-02-30", "9999-01-01", "é"] {
            assert!(text.parse::<Term>().is_err(), "{text}");
        }
    }
}
