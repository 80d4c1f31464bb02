//! A share in New York whose variance by day and by night is known.

use jiff::ToSpan;
use jiff::civil::{Date, Weekday, date};
use serde_json::Value;
use wavevol::Settings;

use super::market::{Desk, SIGMA};

const MINUTES: i64 = 390;
pub const SESSION_VARIANCE: f64 = MINUTES as f64 * SIGMA * SIGMA;
/// Of a weekend too.
pub const NIGHT_VARIANCE: f64 = 0.6 * SESSION_VARIANCE;
pub const DAY_VARIANCE: f64 = SESSION_VARIANCE + NIGHT_VARIANCE;
const HOLIDAYS: [Date; 5] =
    [date(2025, 2, 17), date(2025, 4, 18), date(2025, 5, 26), date(2025, 6, 19), date(2025, 7, 4)];
const HEADER: &str = "time,symbol,open,high,low,close\n";

pub struct Share {
    /// Each date's bars: the open, high, low and close.
    days: Vec<(Date, Vec<[f64; 4]>)>,
}

fn row(time: impl std::fmt::Display, [open, high, low, close]: [f64; 4]) -> String {
    format!("{time},A,{open},{high},{low},{close}\n")
}

impl Share {
    /// `scale` gives each date's deviation over the usual one.
    pub fn walk(first: &str, last: &str, scale: impl Fn(Date) -> f64) -> Self {
        let (first, last): (Date, Date) = (first.parse().unwrap(), last.parse().unwrap());
        let mut desk = Desk::new(Settings::builder());
        let is_open = |day: &Date| {
            ![Weekday::Saturday, Weekday::Sunday].contains(&day.weekday())
                && !HOLIDAYS.contains(day)
        };
        let session = |day: Date| {
            desk.price *= (scale(day) * NIGHT_VARIANCE.sqrt() * desk.normal()).exp();
            let bar = |_| {
                let mut prices = [desk.price; 4];
                for _ in 0..10 {
                    desk.price *= (scale(day) * SIGMA / 10_f64.sqrt() * desk.normal()).exp();
                    let price = desk.price;
                    prices = [prices[0], prices[1].max(price), prices[2].min(price), price];
                }
                prices
            };
            (day, (0..MINUTES).map(bar).collect())
        };
        let dates = first.series(1.day()).take_while(|&day| day <= last);
        Self { days: dates.filter(is_open).map(session).collect() }
    }

    /// The one-minute bars from a date on, as CSV.
    pub fn minutes_from(&self, first: &str) -> String {
        let days = self.days.iter().filter(|(day, _)| day.to_string().as_str() >= first);
        let rows = days.flat_map(|(day, bars)| {
            let open = day.at(9, 30, 0, 0).in_tz("America/New_York").unwrap().timestamp();
            (0..).zip(bars).map(move |(minute, &bar): (i64, _)| row(open + minute.minutes(), bar))
        });
        [HEADER.into()].into_iter().chain(rows).collect()
    }

    pub fn minutes(&self) -> String {
        self.minutes_from("")
    }

    pub fn days(&self) -> String {
        let bar = |(day, bars): &(Date, Vec<[f64; 4]>)| {
            let whole = |a: [f64; 4], b: [f64; 4]| [a[0], a[1].max(b[1]), a[2].min(b[2]), b[3]];
            row(day, bars.iter().copied().reduce(whole).unwrap())
        };
        [HEADER.into()].into_iter().chain(self.days.iter().map(bar)).collect()
    }
}

/// The first outlook at a time such as `2025-02-03T15:00`.
#[track_caller]
pub fn outlook_at<'a>(events: &'a [Value], time: &str) -> &'a Value {
    let is_it = |event: &&Value| {
        event["type"] == "outlook" && event["time"].as_str().unwrap().starts_with(time)
    };
    events.iter().find(is_it).unwrap_or_else(|| panic!("no outlook at {time}"))
}

#[track_caller]
pub fn term<'a>(outlook: &'a Value, name: &str) -> &'a Value {
    let mut terms = outlook["terms"].as_array().unwrap().iter();
    terms.find(|own| own["term"] == name).unwrap_or_else(|| panic!("no {name} in {outlook}"))
}

pub fn until(term: &Value) -> String {
    jiff::Timestamp::from_nanosecond(term["until_ns"].as_i64().unwrap().into()).unwrap().to_string()
}
