//! The zone, hours and holidays of each named market.

mod announced;
mod rules;
mod year;

use std::ops::RangeInclusive;
use std::sync::OnceLock;

use super::WeeklyHours;
use crate::market::{Market, Period};
use year::Year;

/// Closures are listed for these years, by the rules alone where no more is known.
const YEARS: RangeInclusive<i16> = 1990..=LAST_YEAR;
const LAST_YEAR: i16 = 2099;

pub(crate) struct Definition {
    pub(crate) zone: &'static str,
    /// As `--hours` has them.
    pub(crate) hours: &'static str,
    /// The years whose holidays are all known.
    pub(crate) known: RangeInclusive<i16>,
    holidays: fn(&mut Year),
}

impl Definition {
    pub(crate) fn weekly_hours(&self) -> Result<WeeklyHours, String> {
        self.hours.parse()
    }
}

impl Market {
    pub(crate) fn definition(self) -> Definition {
        let new = |zone, hours, known, holidays| Definition { zone, hours, known, holidays };
        let since = |first| first..=LAST_YEAR;
        match self {
            Self::Xnys | Self::Xnas => {
                new("America/New_York", "09:30-16:00", since(2000), rules::new_york as fn(&mut _))
            }
            Self::Cme => new("America/Chicago", "sun-thu 17:00-16:00", since(2016), rules::globex),
            Self::Xlon => new("Europe/London", "08:00-16:30", since(2003), rules::london),
            Self::Xetr => new("Europe/Berlin", "09:00-17:30", since(2010), rules::xetra),
            Self::Xtks => new("Asia/Tokyo", "09:00-11:30,12:30-15:30", since(2012), rules::tokyo),
            Self::Xhkg => {
                new("Asia/Hong_Kong", "09:30-12:00,13:00-16:00", 2013..=2030, rules::hong_kong)
            }
            Self::Xnse => new("Asia/Kolkata", "09:15-15:30", 2013..=2026, rules::india),
            Self::Fx => new("America/New_York", "sun 17:00-fri 17:00", YEARS, rules::currencies),
            Self::Crypto => new("UTC", "24/7", i16::MIN..=i16::MAX, |_| {}),
        }
    }

    /// Closed time on the market's clock, in order and each within one date. With `former_hours`,
    /// also the part of today's hours that earlier years did not have.
    pub(super) fn closures(self, former_hours: bool) -> &'static [Period] {
        const COUNT: usize = 2 * Market::ALL.len();
        static ALL: [OnceLock<Vec<Period>>; COUNT] = [const { OnceLock::new() }; COUNT];
        ALL[2 * self as usize + usize::from(former_hours)].get_or_init(|| {
            let of_year = |number| {
                let mut year = Year::new(number);
                (self.definition().holidays)(&mut year);
                if former_hours && self == Self::Xtks {
                    rules::former_tokyo_hours(&mut year);
                }
                year.into_closures()
            };
            let mut all: Vec<_> = YEARS.flat_map(of_year).collect();
            all.sort_by_key(|closed| closed.start);
            all
        })
    }
}
