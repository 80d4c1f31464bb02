//! What a column can hold, and which column holds it.

use std::str::FromStr;

use super::Options;
use super::headings::{HEADINGS, RARE_HEADINGS, simplified};
use crate::feed::conditions::{Digits, is_cancelled, sets_price};
use crate::market::{Candle, Observation, Rejection, Span, Tick, Timestamp};
use crate::settings::PriceSource;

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
    Conditions,
    Correction,
    /// The close, allowing for later splits and dividends.
    Adjusted,
    /// What follows the symbol and a dot, such as a share's class.
    Suffix,
}

/// The column of each role.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Columns([Option<usize>; HEADINGS.len()]);

impl Columns {
    pub(super) fn of(roles: impl IntoIterator<Item = (usize, Option<Role>)>) -> Self {
        let mut columns = Self::default();
        for (column, role) in roles {
            role.into_iter().for_each(|role| columns.0[role as usize] = Some(column));
        }
        columns
    }

    #[inline]
    pub(super) fn get(&self, role: Role) -> Option<usize> {
        self.0[role as usize]
    }

    pub(super) fn take_close_as_price(&mut self) {
        self.0[Role::Price as usize] = self.0[Role::Close as usize].take();
        self.0[Role::Adjusted as usize] = None;
    }

    pub(super) fn all(&self) -> impl Iterator<Item = usize> {
        self.0.into_iter().flatten()
    }
}

/// A row's numbers, indexed by the roles from `Price` to `Close`.
pub(super) type Numbers = [f64; 8];

/// A bar's prices besides its close.
const RANGE: [Role; 3] = [Role::Open, Role::High, Role::Low];

impl Role {
    /// Those that [`check_mark`] reads.
    pub(super) const MARKS: [Self; 2] = [Self::Correction, Self::Conditions];

    pub(super) fn is_price(self) -> bool {
        (self as usize <= Self::Close as usize && self != Self::Size) || self == Self::Adjusted
    }

    pub(super) fn name(self) -> &'static str {
        HEADINGS[self as usize].1[0]
    }
}

/// The column that leaves a role unfilled.
const NO_COLUMN: &str = "none";

/// `ROLE=COLUMN`, where the column is a heading, a number from 1, or `none`.
#[derive(Debug, Clone)]
pub(crate) struct ColumnChoice {
    pub(super) role: Role,
    pub(super) column: String,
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
    pub(super) fn needs(self) -> &'static [Role] {
        match self {
            Self::Trades => &[Role::Price],
            Self::Quotes => &[Role::Bid, Role::Ask],
            Self::Candles => &[Role::Open, Role::High, Role::Low, Role::Close],
            Self::Closes => &[Role::Close],
        }
    }

    pub(super) fn has_close(self) -> bool {
        self.needs().contains(&Role::Close)
    }

    /// The first kind whose numbers are all present.
    pub(super) fn having(preferred: PriceSource, has: impl Fn(Role) -> bool) -> Option<Self> {
        let kinds = match preferred {
            PriceSource::Trade => [Self::Candles, Self::Trades, Self::Quotes, Self::Closes],
            PriceSource::Mid => [Self::Candles, Self::Quotes, Self::Trades, Self::Closes],
        };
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
                if options.stamped_at_close == Some(true) { time - length } else { time },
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

/// How the table with these headings means the digits among its conditions.
pub(super) fn condition_digits(headings: &[String]) -> Digits {
    let has = |name| headings.iter().any(|heading| heading == name);
    match has("conditions") {
        // Of Massive's files, only those of shares have the consolidated tape's time.
        true if has("participanttimestamp") && !has("siptimestamp") => Digits::Unknown,
        true => Digits::MassiveNumbers,
        false => Digits::TapeCharacters,
    }
}

/// Checks a field of a trade that may mark it as setting no price.
#[inline]
pub(super) fn check_mark(role: Role, field: &[u8], digits: Digits) -> Result<(), Rejection> {
    match role {
        _ if matches!(field, b"" | b"0") => Ok(()),
        Role::Conditions if !sets_price(field, digits) => Err(Rejection::SaleCondition),
        Role::Correction if is_cancelled(field) => Err(Rejection::Cancelled),
        _ => Ok(()),
    }
}

/// The index of a column that is named by its heading, or by its number from 1.
pub(super) fn column(headings: &[String], name: &str) -> Option<usize> {
    let by_number = name.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
    let simple = simplified(name);
    by_number
        .or_else(|| headings.iter().position(|heading| heading == name))
        .or_else(|| headings.iter().position(|heading| *heading == simple))
        .filter(|&index| index < headings.len())
}

/// Each column's role; none if a chosen column is not there. Earlier choices win.
pub(super) fn assign(headings: &[String], choices: &[ColumnChoice]) -> Option<Vec<Option<Role>>> {
    let mut roles = vec![None; headings.len()];
    let (unfilled, choices): (Vec<_>, Vec<_>) =
        choices.iter().partition(|choice| choice.column == NO_COLUMN);
    for choice in &choices {
        let index = column(headings, &choice.column)?;
        if !roles.contains(&Some(choice.role)) {
            roles[index].get_or_insert(choice.role);
        }
    }
    let fill = |roles: &mut [Option<Role>], role, names: &mut dyn Iterator<Item = &str>| {
        let mut found = names.filter_map(|name| headings.iter().position(|own| own == name));
        let is_wanted = !roles.contains(&Some(role)) && unfilled.iter().all(|c| c.role != role);
        if let Some(column) = found.find(|&column| roles[column].is_none()).filter(|_| is_wanted) {
            roles[column] = Some(role);
        }
    };
    for (role, names) in HEADINGS {
        fill(&mut roles, role, &mut names.iter().copied());
    }
    let has = |role| roles.contains(&Some(role));
    let has_prices = has(Role::Adjusted) || Kind::having(PriceSource::Trade, has).is_some();
    for (role, names) in RARE_HEADINGS.into_iter().filter(|rare| !has_prices || !rare.0.is_price())
    {
        fill(&mut roles, role, &mut names.split(' '));
    }
    // Some tables of bars head the close "Price" or "Last".
    if RANGE.iter().all(|&role| roles.contains(&Some(role))) {
        stand_in(&mut roles, Role::Price, Role::Close);
    }
    stand_in(&mut roles, Role::Date, Role::Time);
    pair_closes(&mut roles, headings, choices.iter().any(|choice| choice.role == Role::Close));
    Some(roles)
}

/// Lets the column of `other` fill the role `needed`, if no column has that.
fn stand_in(roles: &mut [Option<Role>], other: Role, needed: Role) {
    if !roles.contains(&Some(needed)) {
        replace(roles, other, Some(needed));
    }
}

fn replace(roles: &mut [Option<Role>], old: Role, new: Option<Role>) {
    roles.iter_mut().filter(|role| **role == Some(old)).for_each(|role| *role = new);
}

/// Sees that an adjusted close never meets a raw range, unless the raw close is there to scale it.
fn pair_closes(roles: &mut [Option<Role>], headings: &[String], is_close_chosen: bool) {
    let is_adjusted = |roles: &[Option<Role>], role| {
        roles
            .iter()
            .zip(headings)
            .any(|(own, heading)| *own == Some(role) && heading.contains("adj"))
    };
    if is_close_chosen {
        replace(roles, Role::Adjusted, None);
    }
    stand_in(roles, Role::Adjusted, Role::Close);
    if !is_adjusted(roles, Role::Close) || is_adjusted(roles, Role::High) {
        return;
    }
    let is_raw_close = |column: &usize| {
        roles[*column].is_none() && HEADINGS[Role::Close as usize].1.contains(&&*headings[*column])
    };
    match (0..roles.len()).find(is_raw_close) {
        Some(raw) => {
            replace(roles, Role::Close, Some(Role::Adjusted));
            roles[raw] = Some(Role::Close);
        }
        None => RANGE.into_iter().for_each(|role| replace(roles, role, None)),
    }
}

/// Puts a bar's prices on the scale of its adjusted close.
pub(super) fn adjust(numbers: &mut Numbers, adjusted_close: f64) {
    let factor = adjusted_close / numbers[Role::Close as usize];
    if factor.is_finite() {
        RANGE.into_iter().for_each(|role| numbers[role as usize] *= factor);
        numbers[Role::Close as usize] = adjusted_close;
    }
}
