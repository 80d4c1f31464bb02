//! Delimited rows, however they are written. The fast path covers the usual spelling.

use super::layout::Layout;
use super::roles::{Kind, Numbers, Role, adjust, check_mark};
use super::vendors::Clock;
use super::{Context, Numerals, Row, Unused, quoted};

/// A fixed-point price this large stands for none.
const UNDEFINED: f64 = 9e18;

#[derive(Debug)]
pub(super) struct Rows {
    layout: Layout,
    /// Files joined end to end repeat it.
    header: Option<Vec<u8>>,
    numerals: Numerals,
    /// The last row's, where a layout sends only changes.
    numbers: Numbers,
    /// Whether any row has had an adjusted close.
    pub(super) is_adjusted: bool,
}

impl Rows {
    pub(super) fn new(layout: Layout, first_line: &[u8]) -> Self {
        Self {
            numerals: Numerals::new(layout.splitter.delimiter()),
            header: layout.has_header.then(|| first_line.into()),
            numbers: Numbers::default(),
            is_adjusted: false,
            layout,
        }
    }

    pub(super) fn is_plain(&self) -> bool {
        self.numerals == Numerals::Point && self.layout.is_plain()
    }

    pub(super) fn layout(&self) -> &Layout {
        &self.layout
    }

    pub(super) fn decode(&mut self, line: &[u8], context: &mut Context) -> Row {
        let Layout {
            vendor,
            splitter,
            kind,
            other_kind,
            roles,
            least_fields,
            trade_mark,
            digits,
            ..
        } = &mut self.layout;
        let fields = splitter.split(line);
        let Some(last) = fields.iter().rposition(|field| !field.is_empty()) else {
            return Ok(None);
        };
        if self.header.as_deref() == Some(line) || vendor.header_rows.contains(&&*fields[0]) {
            return Ok(None);
        }
        if fields.len() < *least_fields || last >= roles.len() {
            return Err(format!("expected {} fields, found {}", roles.len(), fields.len()).into());
        }
        if let (Some(mark), Some((_, trades))) =
            (trade_mark.and_then(|column| fields.get(column)), vendor.trade_if)
            && !trades.iter().any(|trade| mark.eq_ignore_ascii_case(trade))
        {
            return Ok(None);
        }
        let field = |role: Role| {
            roles
                .iter()
                .position(|own| *own == Some(role))
                .and_then(|column| fields.get(column))
                .map(AsRef::as_ref)
        };
        let is_filled = |kind: &Kind| {
            kind.needs().iter().all(|&role| field(role).is_some_and(|text: &str| !text.is_empty()))
        };
        let kind = other_kind.filter(|other| !is_filled(kind) && is_filled(other)).unwrap_or(*kind);
        for role in Role::MARKS.into_iter().filter(|_| kind == Kind::Trades) {
            check_mark(role, field(role).unwrap_or_default().as_bytes(), *digits)
                .map_err(Unused::SetAside)?;
        }
        for &role in kind.needs() {
            let text = field(role).unwrap_or_default();
            self.numbers[role as usize] =
                match (self.numerals.parse(text), vendor.fixed_point) {
                    _ if text.is_empty() && vendor.sends_changes => continue,
                    _ if text.is_empty() && kind == Kind::Quotes => 0.0,
                    _ if text.is_empty() && kind == Kind::Candles && role != Role::Close => 0.0,
                    (Ok(units), Some((digits, scale)))
                        if text.len() >= digits && text.parse::<i64>().is_ok() =>
                    {
                        if units < UNDEFINED { units / scale } else { 0.0 }
                    }
                    (Ok(number), _) => number,
                    (Err(problem), _) => {
                        return Err(
                            format!("the {} {} {problem}", role.name(), quoted(text)).into()
                        );
                    }
                };
        }
        match field(Role::Adjusted).map(|text| (text, self.numerals.parse(text))) {
            Some((_, Ok(close))) => {
                adjust(&mut self.numbers, close);
                self.is_adjusted = true;
            }
            // A raw price among adjusted ones would be a false jump.
            Some((text, Err(problem))) if self.is_adjusted => {
                return Err(format!("the adjusted close {} {problem}", quoted(text)).into());
            }
            _ => {}
        }
        // Sizes only refine forecasts, so a row is not lost for want of one.
        self.numbers[Role::Size as usize] =
            field(Role::Size).and_then(|text| self.numerals.parse_size(text)).unwrap_or(0.0);
        let time = field(Role::Time).unwrap_or_default();
        let time = match vendor.clock {
            Clock::SinceMidnight(per_second) => {
                context.stamps.parse_since_midnight(time, per_second)?
            }
            _ => context.stamps.parse_with_date(field(Role::Date), time)?,
        };
        let observation = match context.stamps.day_length() {
            Some(day) => kind.candle(time, day, &self.numbers),
            None => kind.observation(time, &self.numbers, &context.options),
        };
        Ok(Some((context.symbols.index(field(Role::Symbol))?, observation)))
    }
}
