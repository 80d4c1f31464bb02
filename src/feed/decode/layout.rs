//! How a table is read: which column holds what, and in which way.

use super::headings::keys;
use super::roles::{ColumnChoice, Columns, Kind, Role, assign, column, condition_digits};
use super::vendors::{Clock, Sign, VENDORS, Vendor};
use super::{Numerals, Options, quoted};
use crate::feed::conditions::Digits;

/// An unused column that had one value throughout the sample, and may yet prove to be the symbol.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Label {
    pub(super) column: usize,
    pub(super) value: String,
}

/// The columns of one symbol in a table that has a row for each time.
#[derive(Debug, Clone)]
pub(super) struct Series {
    /// None for the file's own.
    pub(super) symbol: Option<String>,
    pub(super) columns: Columns,
}

#[derive(Debug, Clone)]
pub(super) struct Layout {
    pub(super) vendor: &'static Vendor,
    /// For each column: as written, and as [`keys`]. Empty where there is no header.
    pub(super) headings: Vec<String>,
    pub(super) keys: Vec<String>,
    /// For each column; none for those that are not used.
    pub(super) roles: Vec<Option<Role>>,
    /// What the user or the vendor has decided, which no sample overrules.
    pub(super) chosen: Vec<Role>,
    pub(super) kind: Kind,
    /// What a row is that lacks the numbers of `kind`.
    pub(super) other_kind: Option<Kind>,
    /// Empty unless the table is wide.
    pub(super) series: Vec<Series>,
    pub(super) clock: Clock,
    /// Whether most rows are stamped with a date alone; none if no row has been seen.
    pub(super) is_daily: Option<bool>,
    pub(super) is_newest_first: bool,
    pub(super) numerals: Numerals,
    /// The column that tells trades from other rows, and its values for them.
    pub(super) trade_mark: Option<(usize, &'static [&'static str])>,
    /// The column of the contract behind a continuous symbol.
    pub(super) contract: Option<usize>,
    pub(super) labels: Vec<Label>,
    pub(super) digits: Digits,
}

/// All of them, or those of the name asked for.
pub(super) fn vendors(options: &Options) -> impl Iterator<Item = &'static Vendor> {
    VENDORS.iter().filter(|vendor| options.layout.is_none_or(|name| name == vendor.name))
}

impl Layout {
    /// One in which no column has a role.
    pub(super) fn unassigned(vendor: &'static Vendor, headings: &[String], kind: Kind) -> Self {
        let keys = keys(headings);
        Self {
            vendor,
            headings: headings.into(),
            roles: vec![None; headings.len()],
            chosen: Vec::new(),
            kind,
            other_kind: None,
            series: Vec::new(),
            clock: vendor.clock,
            is_daily: None,
            is_newest_first: false,
            numerals: Numerals::Point,
            trade_mark: None,
            contract: None,
            labels: Vec::new(),
            digits: condition_digits(&keys),
            keys,
        }
    }

    /// What the headings and `--columns` alone say, if they name prices. The time may be missing.
    pub(super) fn named(headings: &[String], options: &Options) -> Option<Self> {
        let keys = keys(headings);
        let has = |name: &&str| keys.iter().any(|key| key == name);
        let mut fitting = vendors(options)
            .filter(|vendor| matches!(vendor.sign, Sign::Headings(all) if all.iter().all(has)))
            .filter_map(|vendor| Self::of(vendor, headings, options));
        let first = fitting.next()?;
        Some(match first.has(Role::Time) {
            true => first,
            false => fitting.find(|layout| layout.has(Role::Time)).unwrap_or(first),
        })
    }

    pub(super) fn of(
        vendor: &'static Vendor,
        headings: &[String],
        options: &Options,
    ) -> Option<Self> {
        let mut layout = Self::unassigned(vendor, headings, Kind::Closes);
        let own = vendor.columns.split(',').filter_map(|choice| choice.parse().ok());
        let choices: Vec<ColumnChoice> = options.columns.iter().cloned().chain(own).collect();
        let mut roles = assign(&layout.keys, &choices)?;
        let has = |role| roles.contains(&Some(role));
        let chosen = |role| has(role) && choices.iter().any(|choice| choice.role == role);
        let chosen_kind = Kind::having(options.price, chosen).filter(|&kind| kind != Kind::Closes);
        let kind = chosen_kind.or_else(|| Kind::having(options.price, has))?;
        let is_tick = |kind: &Kind| matches!(kind, Kind::Trades | Kind::Quotes);
        let other_kind =
            Kind::having(options.price, |role| has(role) && !kind.needs().contains(&role)).filter(
                |other| {
                    is_tick(other)
                        && is_tick(&kind)
                        && chosen_kind.is_none()
                        && vendor.trade_if.is_none()
                },
            );
        let is_used = |role: &Role| {
            [Some(kind), other_kind].iter().flatten().any(|kind| kind.needs().contains(role))
                || matches!(
                    role,
                    Role::Size | Role::Time | Role::Date | Role::Symbol | Role::Suffix
                )
                || (*role == Role::Adjusted && kind.has_close())
                || (Role::MARKS.contains(role)
                    && [Some(kind), other_kind].contains(&Some(Kind::Trades)))
        };
        roles.iter_mut().for_each(|role| *role = role.filter(is_used));
        layout.trade_mark = vendor
            .trade_if
            .filter(|_| kind == Kind::Trades)
            .and_then(|(name, values)| Some((column(&layout.keys, name)?, values)));
        let chosen = choices.iter().map(|choice| choice.role).collect();
        Some(Self { roles, chosen, kind, other_kind, ..layout })
    }

    pub(super) fn column(&self, role: Role) -> Option<usize> {
        self.roles.iter().position(|own| *own == Some(role))
    }

    pub(super) fn has(&self, role: Role) -> bool {
        self.column(role).is_some()
    }

    /// Moves the role to this column, or leaves it unfilled.
    pub(super) fn set(&mut self, role: Role, column: Option<usize>) {
        self.roles.iter_mut().for_each(|own| *own = own.filter(|&own| own != role));
        column.into_iter().for_each(|column| self.roles[column] = Some(role));
    }

    pub(super) fn unused(&self) -> impl Iterator<Item = usize> {
        let mark = self.trade_mark.map(|mark| mark.0);
        (0..self.roles.len()).filter(move |&c| self.roles[c].is_none() && Some(c) != mark)
    }

    /// Whether decoding a row looks at the column.
    pub(super) fn reads(&self, column: usize) -> bool {
        self.roles[column].is_some()
            || [self.contract, self.trade_mark.map(|mark| mark.0)].contains(&Some(column))
            || self.labels.iter().any(|label| label.column == column)
            || self.series.iter().any(|series| series.columns.all().any(|own| own == column))
    }

    pub(super) fn has_ticks(&self) -> bool {
        matches!(self.kind, Kind::Trades | Kind::Quotes) && self.is_daily != Some(true)
    }

    /// What `--columns` takes for a column: its heading if that is plain, or else its number.
    pub(super) fn name(&self, index: usize) -> String {
        let heading = &self.headings[index];
        let is_plain = heading.chars().all(|c| c.is_alphanumeric() || c == '_');
        match !heading.is_empty() && is_plain && column(&self.keys, heading) == Some(index) {
            true => heading.clone(),
            false => (index + 1).to_string(),
        }
    }

    /// Whether each row stands for itself, with a stamp and plain prices, as the fast paths need.
    pub(super) fn is_plain(&self) -> bool {
        matches!(self.clock, Clock::Stamp | Clock::DayFirstStamp)
            && !self.vendor.sends_changes
            && self.trade_mark.is_none()
            && self.contract.is_none()
            && self.series.is_empty()
    }
}

/// `seen` is the first line, or the headings.
pub(super) fn no_header(seen: &str, options: &Options) -> String {
    let first = quoted(seen);
    match (options.layout, options.columns.is_empty()) {
        (Some(name), _) => format!("no line fits --layout {name}; the first line is {first}"),
        (None, true) => format!(
            "no header or known layout found; the first line is {first}. Expected time,symbol,price,size or \
             time,symbol,bid,ask or time,open,high,low,close,volume or date,close. Name other columns with \
             --columns time=A,price=B, by heading or number"
        ),
        (None, false) => format!(
            "no line has the columns given with --columns, and a time and a price; the first line is {first}"
        ),
    }
}
