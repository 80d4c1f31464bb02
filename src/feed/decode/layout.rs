//! Recognises a file's layout from one line.

use super::headings::simplified;
use super::roles::{ColumnChoice, Kind, Role, assign, column, condition_digits};
use super::split::Splitter;
use super::vendors::{BARE_TRADES, Clock, Sign, VENDORS, Vendor, fits};
use super::{Options, quoted};
use crate::feed::conditions::Digits;

#[derive(Debug)]
pub(super) struct Layout {
    pub(super) vendor: &'static Vendor,
    pub(super) splitter: Splitter,
    pub(super) kind: Kind,
    /// What a row is that lacks the numbers of `kind`.
    pub(super) other_kind: Option<Kind>,
    /// For each column; none for those that are not used.
    pub(super) roles: Vec<Option<Role>>,
    /// A row with fewer fields is cut short.
    pub(super) least_fields: usize,
    /// The column that tells trades from other rows.
    pub(super) trade_mark: Option<usize>,
    pub(super) digits: Digits,
    pub(super) has_header: bool,
}

impl Layout {
    pub(super) fn detect(line: &[u8], options: &Options) -> Option<Self> {
        let is_bare =
            options.header_is_optional && options.columns.is_empty() && options.layout.is_none();
        let vendors = || {
            let asked = VENDORS
                .iter()
                .filter(|vendor| options.layout.is_none_or(|name| name == vendor.name));
            BARE_TRADES.iter().filter(|_| is_bare).chain(asked)
        };
        Splitter::candidates().find_map(|splitter| {
            vendors().find_map(|vendor| Self::of(vendor, splitter.delimiter(), line, options))
        })
    }

    fn of(vendor: &'static Vendor, delimiter: u8, line: &[u8], options: &Options) -> Option<Self> {
        let mut splitter = Splitter::new(delimiter);
        let split = splitter.split(line);
        let fields: Vec<&str> = split.iter().map(AsRef::as_ref).collect();
        let filled = &fields[..=fields.iter().rposition(|field| !field.is_empty())?];
        let is_named = |choice: &ColumnChoice| choice.column.parse::<usize>().is_err();
        let has_header = fields.iter().all(|field| field.parse::<f64>().is_err())
            || options.columns.iter().any(is_named);
        let headings: Vec<String> = fields.iter().map(|field| simplified(field)).collect();
        let has_header = match vendor.sign {
            Sign::Headings(needed) => needed
                .iter()
                .all(|name| headings.iter().any(|heading| heading == name))
                .then_some(has_header)?,
            Sign::AskedShape(_) if options.layout.is_none() => return None,
            Sign::Shape(shape) | Sign::AskedShape(shape) => fits(shape, filled).then_some(false)?,
        };
        let own = vendor.columns.split(',').filter_map(|choice| choice.parse().ok());
        let choices: Vec<ColumnChoice> = options.columns.iter().cloned().chain(own).collect();
        let blank = vec![String::new(); headings.len()];
        let mut roles = assign(if has_header { &headings } else { &blank }, &choices)?;
        if !roles.contains(&Some(Role::Time)) && has_header && headings[0].is_empty() {
            // A data frame's index has no heading.
            roles[0].get_or_insert(Role::Time);
        }
        let has = |role| roles.contains(&Some(role));
        let chosen = |role| has(role) && choices.iter().any(|choice| choice.role == role);
        let chosen_kind = Kind::having(options.price, chosen).filter(|&kind| kind != Kind::Closes);
        let kind =
            chosen_kind.or_else(|| Kind::having(options.price, has)).filter(|_| has(Role::Time))?;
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
                || matches!(role, Role::Size | Role::Time | Role::Date | Role::Symbol)
                || (*role == Role::Adjusted && kind.has_close())
                || (Role::MARKS.contains(role)
                    && [Some(kind), other_kind].contains(&Some(Kind::Trades)))
        };
        roles.iter_mut().for_each(|role| *role = role.filter(is_used));
        let is_needed = |role: &Option<Role>| role.is_some_and(|role| !Role::MARKS.contains(&role));
        let mut least_fields = roles.iter().rposition(is_needed)? + 1;
        if options.header_is_optional
            && !has_header
            && BARE_TRADES.iter().any(|bare| bare.columns == vendor.columns)
        {
            roles = [Role::Time, Role::Symbol, Role::Price, Role::Size].map(Some).into();
            least_fields = 3;
        }
        let trade_mark = vendor
            .trade_if
            .filter(|_| kind == Kind::Trades)
            .and_then(|(name, _)| column(&headings, name));
        drop(split);
        Some(Self {
            vendor,
            splitter,
            kind,
            other_kind,
            roles,
            least_fields,
            trade_mark,
            digits: condition_digits(&headings),
            has_header,
        })
    }

    /// Whether each row stands for itself, with a stamp and plain prices, as the fast path needs.
    pub(super) fn is_plain(&self) -> bool {
        let Vendor { clock, fixed_point, sends_changes, .. } = self.vendor;
        !matches!(clock, Clock::SinceMidnight(_))
            && fixed_point.is_none()
            && !sends_changes
            && self.trade_mark.is_none()
    }
}

pub(super) fn no_header(first_line: &str, options: &Options) -> String {
    let first = quoted(first_line);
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
