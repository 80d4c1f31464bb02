//! Rows of cells to observations, in any format. The fast paths cover the usual rows.

use std::num::NonZeroU32;

use super::cell::{Cell, is_among};
use super::layout::{Layout, Series};
use super::roles::{Columns, Kind, Numbers, Role, adjust, check_mark};
use super::{Context, Options, Row, Unused, quoted};
use crate::engine::{Record, SourcePosition};
use crate::market::{Observation, Span, Timestamp};

/// A fixed-point price this large stands for none.
const UNDEFINED: f64 = 9e18;
/// A price that changes by this factor just as a label does is another instrument's.
pub(super) const OTHER_LEVEL: f64 = 1.25;

/// A column that was not read as the symbol, and has turned out to be it.
#[derive(Debug, thiserror::Error)]
#[error(
    "the column {0} changes here, and the rows that follow are of another instrument; read it as \
     the symbol with --columns symbol={0}, or give --columns symbol=none"
)]
pub(crate) struct SymbolColumn(pub(crate) String);

/// What a row says of one symbol.
#[derive(Debug, Clone, Copy)]
pub(super) struct Reading {
    pub(super) symbol: u32,
    pub(super) time: Timestamp,
    /// The length of the day, if the stamp is a date.
    pub(super) day: Option<Span>,
    pub(super) kind: Kind,
    pub(super) numbers: Numbers,
    contract: Option<NonZeroU32>,
}

impl Reading {
    #[inline]
    pub(super) fn observation(&self, options: &Options) -> Observation {
        match self.day {
            Some(day) => self.kind.candle(self.time, day, &self.numbers),
            None => self.kind.observation(self.time, &self.numbers, options),
        }
    }

    #[inline]
    pub(super) fn record(&self, options: &Options, source: SourcePosition) -> Record {
        Record {
            contract: self.contract,
            ..Record::new(self.observation(options), self.symbol, source)
        }
    }
}

pub(super) type Emit<'a> = &'a mut dyn FnMut(Reading, &Options);

#[derive(Debug)]
pub(super) struct Rows {
    layout: Layout,
    columns: Columns,
    /// The last row's, where a layout sends only changes.
    numbers: Numbers,
    /// Whether any row has had an adjusted close.
    pub(super) is_adjusted: bool,
    /// The last row, while there are labels to watch.
    pub(super) last: Option<Observation>,
}

fn cell<'a>(cells: &'a [Cell<'a>], columns: &Columns, role: Role) -> Option<&'a Cell<'a>> {
    cells.get(columns.get(role)?)
}

impl Rows {
    pub(super) fn new(layout: Layout) -> Self {
        Self {
            columns: Columns::of(layout.roles.iter().copied().enumerate()),
            numbers: Numbers::default(),
            is_adjusted: false,
            last: None,
            layout,
        }
    }

    pub(super) fn layout(&self) -> &Layout {
        &self.layout
    }

    pub(super) fn decode(&mut self, cells: &[Cell], context: &mut Context, emit: Emit) -> Row {
        let columns = self.columns;
        let field = |role| cell(cells, &columns, role);
        if let Some((column, trades)) = self.layout.trade_mark
            && cells.get(column).is_some_and(|mark| !is_among(&mark.text(), trades))
        {
            return Ok(());
        }
        let is_filled = |kind: &Kind| {
            kind.needs().iter().all(|&role| field(role).is_some_and(|cell| !cell.is_empty()))
        };
        let Layout { kind, other_kind, digits, clock, is_daily, contract, .. } = self.layout;
        let kind = other_kind.filter(|other| !is_filled(&kind) && is_filled(other)).unwrap_or(kind);
        for role in Role::MARKS.into_iter().filter(|_| kind == Kind::Trades) {
            if let Some(mark) = field(role) {
                check_mark(role, mark.text().as_bytes(), digits).map_err(Unused::SetAside)?;
            }
        }
        let time = field(Role::Time).unwrap_or(&Cell::Null);
        let time = context.stamps.read(clock, field(Role::Date), time)?;
        // Among times of day, programs write midnight as a date alone.
        let day = context.stamps.day_length().filter(|_| is_daily != Some(false));
        let contract = contract.and_then(|column| cells.get(column)?.text().parse().ok());
        let mut reading = Reading { symbol: 0, time, day, kind, numbers: self.numbers, contract };
        if !self.layout.series.is_empty() {
            return self.decode_wide(cells, reading, context, emit);
        }
        reading.numbers = self.read_numbers(cells, &columns, kind)?;
        let name = field(Role::Symbol).filter(|cell| **cell != Cell::Null).map(Cell::text);
        let suffix = field(Role::Suffix).filter(|cell| !cell.is_missing());
        if name.is_none() && columns.get(Role::Symbol).is_some() && context.options.symbol.is_none()
        {
            return Err("the symbol is missing; send one, or set --symbol".into());
        }
        reading.symbol = match name.as_ref().zip(suffix) {
            Some((name, suffix)) => {
                context.symbols.index(Some(&format!("{name}.{}", suffix.text())))
            }
            None => context.symbols.index(name.as_deref()),
        }?;
        if !self.layout.labels.is_empty() {
            self.watch_labels(cells, reading.observation(&context.options))?;
        }
        emit(reading, &context.options);
        Ok(())
    }

    /// A bad cell costs no other symbol its price.
    fn decode_wide(
        &mut self,
        cells: &[Cell],
        reading: Reading,
        context: &mut Context,
        emit: Emit,
    ) -> Row {
        let all = std::mem::take(&mut self.layout.series);
        let mut outcome = Ok(());
        for Series { symbol, columns } in &all {
            let is_missing = |&role| cell(cells, columns, role).is_none_or(Cell::is_missing);
            if reading.kind.needs().last().is_some_and(is_missing) {
                continue;
            }
            let read = self.read_numbers(cells, columns, reading.kind).and_then(|numbers| {
                let symbol = context.symbols.index(symbol.as_deref())?;
                emit(Reading { symbol, numbers, ..reading }, &context.options);
                Ok(())
            });
            outcome = outcome.and(read);
        }
        self.layout.series = all;
        outcome
    }

    fn read_numbers(
        &mut self,
        cells: &[Cell],
        columns: &Columns,
        kind: Kind,
    ) -> Result<Numbers, Unused> {
        let Layout { vendor, numerals, .. } = &mut self.layout;
        let field = |role| cell(cells, columns, role);
        for &role in kind.needs() {
            let cell = field(role).unwrap_or(&Cell::Null);
            let is_count = |digits| match cell {
                Cell::Whole(units) => units.unsigned_abs() >= 10u64.pow(digits as u32 - 1),
                Cell::Text(text) => text.len() >= digits && text.parse::<i64>().is_ok(),
                _ => false,
            };
            self.numbers[role as usize] = match (cell.number(numerals), vendor.fixed_point) {
                (Ok(units), Some((digits, scale))) if is_count(digits) => {
                    if units < UNDEFINED {
                        units / scale
                    } else {
                        0.0
                    }
                }
                (Ok(number), _) => number,
                _ if cell.is_empty() && vendor.sends_changes => continue,
                _ if cell.is_empty() && kind == Kind::Quotes => 0.0,
                _ if cell.is_empty() && kind == Kind::Candles && role != Role::Close => 0.0,
                _ if *cell == Cell::Null => {
                    return Err("expected a price, or a bid and an ask".into());
                }
                (Err(problem), _) => {
                    let text = quoted(&cell.text());
                    return Err(format!("the {} {text} {problem}", role.name()).into());
                }
            };
        }
        match field(Role::Adjusted).map(|cell| (cell, cell.number(numerals))) {
            Some((_, Ok(close))) => {
                adjust(&mut self.numbers, close);
                self.is_adjusted = true;
            }
            // A raw price among adjusted ones would be a false jump.
            Some((cell, Err(problem))) if self.is_adjusted => {
                return Err(format!("the adjusted close {} {problem}", quoted(&cell.text())).into());
            }
            _ => {}
        }
        // Sizes only refine forecasts, so a row is not lost for want of one.
        let size = field(Role::Size).and_then(|cell| match cell {
            Cell::Text(text) => numerals.parse_size(text),
            _ => cell.number(numerals).ok(),
        });
        self.numbers[Role::Size as usize] = size.filter(|size| !size.is_nan()).unwrap_or(0.0);
        Ok(self.numbers)
    }

    /// A label is the symbol if, where it changes, time turns round or the price has another level.
    fn watch_labels(&mut self, cells: &[Cell], new: Observation) -> Row {
        let is_other = self.last.is_some_and(|old| {
            let (old_time, new_time) = (old.start(), new.start());
            let back = match self.layout.is_newest_first {
                true => new_time.since(old_time),
                false => old_time.since(new_time),
            };
            let ratio = new.price() / old.price();
            back > Span::MINUTE || (ratio.is_normal() && ratio.max(1.0 / ratio) > OTHER_LEVEL)
        });
        for index in 0..self.layout.labels.len() {
            let label = &mut self.layout.labels[index];
            let column = label.column;
            match cells.get(column).map(Cell::text).filter(|text| *text != label.value) {
                Some(_) if is_other => {
                    return Err(Unused::OtherSymbol(SymbolColumn(self.layout.name(column))));
                }
                Some(text) => label.value = text.into(),
                None => {}
            }
        }
        self.last = Some(new);
        Ok(())
    }
}
