//! Which column holds what.

use std::str::FromStr;

use super::split::Splitter;
use super::{Options, quoted};
use crate::market::{Candle, Observation, Span, Tick, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Price,
    Size,
    Bid,
    Ask,
    Open,
    High,
    Low,
    Close,
    Time,
    Date,
    Symbol,
}

/// A row's numbers, indexed by the roles from `Price` to `Close`.
pub(super) type Numbers = [f64; 8];

/// Each role's name, and then the other headings that it goes by, in order of preference.
const HEADINGS: [(Role, &[&str]); 11] = [
    (Role::Price, &["price", "last", "tradeprice", "lastprice", "mid"]),
    (Role::Size, &["size", "volume", "qty", "quantity", "amount"]),
    (Role::Bid, &["bid", "bidprice"]),
    (Role::Ask, &["ask", "askprice", "offer"]),
    (Role::Open, &["open"]),
    (Role::High, &["high"]),
    (Role::Low, &["low"]),
    (Role::Close, &["close"]),
    (Role::Time, &["time", "timestamp", "datetime", "opentime"]),
    (Role::Date, &["date"]),
    (Role::Symbol, &["symbol", "ticker", "instrument"]),
];

impl Role {
    pub(super) fn name(self) -> &'static str {
        HEADINGS[self as usize].1[0]
    }
}

/// `ROLE=COLUMN`, where the column is a heading or a number from 1.
#[derive(Debug, Clone)]
pub(crate) struct ColumnChoice {
    role: Role,
    column: String,
}

impl FromStr for ColumnChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (role, column) = text.split_once('=').unwrap_or_default();
        match HEADINGS.iter().find(|(_, headings)| headings.contains(&role.trim())) {
            Some(&(role, _)) => Ok(Self { role, column: column.trim().into() }),
            None => {
                let roles = HEADINGS.map(|(role, _)| role.name()).join(", ");
                Err(format!("expected ROLE=COLUMN, with a role among {roles}"))
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Trades,
    Quotes,
    Candles,
    /// Candles of which only the close is known.
    Closes,
}

impl Kind {
    /// The numbers that a row must have.
    fn needs(self) -> &'static [Role] {
        match self {
            Self::Trades => &[Role::Price],
            Self::Quotes => &[Role::Bid, Role::Ask],
            Self::Candles => &[Role::Open, Role::High, Role::Low, Role::Close],
            Self::Closes => &[Role::Close],
        }
    }

    /// The first kind whose numbers are all present.
    pub(super) fn having(has: impl Fn(Role) -> bool) -> Option<Self> {
        let kinds = [Self::Candles, Self::Trades, Self::Quotes, Self::Closes];
        kinds.into_iter().find(|kind| kind.needs().iter().all(|&role| has(role)))
    }

    #[inline]
    pub(super) fn observation(
        self,
        time: Timestamp,
        numbers: &Numbers,
        options: &Options,
    ) -> Observation {
        let length = options.candle_length;
        match self {
            Self::Trades => Observation::Tick(Tick::trade(
                time,
                numbers[Role::Price as usize],
                numbers[Role::Size as usize],
            )),
            Self::Quotes => Observation::Tick(Tick::quote(
                time,
                numbers[Role::Bid as usize],
                numbers[Role::Ask as usize],
            )),
            _ => self.candle(
                if options.stamped_at_close { time - length } else { time },
                length,
                numbers,
            ),
        }
    }

    /// The row as a candle, whatever its kind: a row stamped with a date stands for that day.
    pub(super) fn candle(self, start: Timestamp, length: Span, numbers: &Numbers) -> Observation {
        let [price, volume, bid, ask, open, high, low, close] = *numbers;
        let [open, high, low, close] = match self {
            Self::Trades => [price; 4],
            Self::Quotes => [if bid > 0.0 && ask > 0.0 { 0.5 * (bid + ask) } else { 0.0 }; 4],
            Self::Candles => [open, high, low, close],
            Self::Closes => [close; 4],
        };
        Observation::Candle(Candle { start, length, open, high, low, close, volume })
    }
}

#[derive(Debug)]
pub(super) struct Layout {
    pub(super) splitter: Splitter,
    pub(super) kind: Kind,
    /// For each column; none for those that are not used.
    pub(super) roles: Vec<Option<Role>>,
    /// A row with fewer fields is cut short.
    pub(super) least_fields: usize,
}

impl Layout {
    /// The layout that `line` shows, and whether the line is a header.
    pub(super) fn detect(line: &[u8], options: &Options) -> Option<(Self, bool)> {
        Splitter::candidates().find_map(|mut splitter| {
            let fields = splitter.split(line);
            let is_header = fields.iter().all(|field| field.parse::<f64>().is_err())
                || options.columns.iter().any(|choice| choice.column.parse::<usize>().is_err());
            let headings: Vec<String> = fields.iter().map(|field| simplified(field)).collect();
            let mut roles = assign(&headings, &options.columns)?;
            let is_plain_trade =
                options.header_is_optional && options.columns.is_empty() && !is_header;
            if is_plain_trade && (3..=4).contains(&roles.len()) {
                roles = [Role::Time, Role::Symbol, Role::Price, Role::Size].map(Some).into();
            }
            let has = |role| roles.contains(&Some(role));
            let chosen = |role| options.columns.iter().any(|choice| choice.role == role);
            let kind = Kind::having(chosen)
                .filter(|&kind| kind != Kind::Closes)
                .or_else(|| Kind::having(has))?;
            let timing = [Role::Time, Role::Date].into_iter().find(|&role| has(role))?;
            for role in &mut roles {
                *role = role.filter(|role| {
                    kind.needs().contains(role)
                        || matches!(role, Role::Size | Role::Time | Role::Date | Role::Symbol)
                });
                if (timing, *role) == (Role::Date, Some(Role::Date)) {
                    *role = Some(Role::Time);
                }
            }
            let least_fields =
                if is_plain_trade { 3 } else { roles.iter().rposition(Option::is_some)? + 1 };
            Some((Self { splitter, kind, roles, least_fields }, is_header))
        })
    }
}

fn simplified(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// None if a chosen column is not there.
fn assign(headings: &[String], choices: &[ColumnChoice]) -> Option<Vec<Option<Role>>> {
    let mut roles = vec![None; headings.len()];
    let find = |name: &str| headings.iter().position(|heading| heading == name);
    for choice in choices {
        let by_number =
            choice.column.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
        *roles.get_mut(by_number.or_else(|| find(&simplified(&choice.column)))?)? =
            Some(choice.role);
    }
    for (role, names) in HEADINGS {
        let free =
            names.iter().filter_map(|name| find(name)).find(|&column| roles[column].is_none());
        if let Some(column) = free.filter(|_| !roles.contains(&Some(role))) {
            roles[column] = Some(role);
        }
    }
    Some(roles)
}

pub(super) fn no_header(first_line: &str, choices: &[ColumnChoice]) -> String {
    let first = quoted(first_line);
    if choices.is_empty() {
        return format!(
            "no header found; the first line is {first}. Expected time,symbol,price,size or time,symbol,bid,ask \
             or time,open,high,low,close,volume or date,close. Name other columns with --columns time=A,price=B"
        );
    }
    format!(
        "no line has the columns given with --columns, and a time and a price; the first line is {first}"
    )
}
