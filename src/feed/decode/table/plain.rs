//! The usual rows of a table, straight from its arrays. Others go through cells, which give the
//! same values.

use std::ops::Range;

use arrow_array::{Array, Float64Array, StringArray};

use super::column::{Column, Count, since_1970};
use crate::engine::{Record, SourcePosition};
use crate::feed::decode::Context;
use crate::feed::decode::layout::Layout;
use crate::feed::decode::roles::{Kind, Numbers, Role, check_mark};
use crate::feed::decode::stamp::from_count;
use crate::feed::decode::symbols::Symbols;
use crate::market::{Observation, Tick};

const UNKNOWN: u32 = u32::MAX;

/// A record batch whose layout and types allow it.
#[derive(Debug)]
pub(super) struct Plain {
    time: usize,
    numbers: Vec<(Role, Float64Array)>,
    symbol: Option<usize>,
    /// The symbol's index for each value of its dictionary, once it has been met.
    indices: Vec<u32>,
    marks: Vec<(Role, usize)>,
    /// Columns that are needed, and lack some values.
    sparse: Vec<usize>,
}

#[cold]
fn index_of(names: &StringArray, key: usize, symbols: &mut Symbols) -> Option<u32> {
    symbols.index(Some(names.value(key).trim())).ok()
}

impl Plain {
    pub(super) fn new(layout: &Layout, columns: &[Option<Column>]) -> Option<Self> {
        let time = layout.column(Role::Time).filter(|_| layout.is_plain())?;
        let (numbers, indices, marks, sparse) = Default::default();
        let mut plain = Self { time, numbers, symbol: None, indices, marks, sparse };
        for (index, role) in layout.roles.iter().enumerate() {
            let Some(role) = *role else { continue };
            let column = columns[index].as_ref()?;
            match (role, column) {
                (
                    Role::Time,
                    Column::Counts(_, Count::Whole | Count::Instant(_) | Count::Local(_)),
                ) => {}
                (Role::Symbol, Column::Text(_, values)) if values.null_count() == 0 => {
                    (plain.symbol, plain.indices) = (Some(index), vec![UNKNOWN; values.len()]);
                }
                (Role::Conditions | Role::Correction, _) => {
                    plain.marks.push((role, index));
                    continue;
                }
                (_, Column::Counts(..))
                    if role.is_price() && layout.vendor.fixed_point.is_some() =>
                {
                    return None;
                }
                _ if role as usize <= Role::Close as usize => {
                    plain.numbers.push((role, column.numbers()?))
                }
                _ => return None,
            }
            plain.sparse.extend((column.array().null_count() > 0).then_some(index));
        }
        // What the row lacks of one kind, it may have of the other.
        plain.sparse.retain(|&index| {
            let is_other =
                |role| layout.other_kind.is_some_and(|kind| kind.needs().contains(&role));
            !layout.roles[index].is_some_and(is_other)
        });
        Some(plain)
    }

    /// Decodes from the start of `rows`, and returns how many it took.
    pub(super) fn decode(
        &mut self,
        rows: Range<usize>,
        columns: &[Option<Column>],
        layout: &Layout,
        context: &mut Context,
        source: &mut SourcePosition,
        records: &mut Vec<Record>,
    ) -> usize {
        let Some(Column::Counts(stamps, count)) = &columns[self.time] else { return 0 };
        let Context { stamps: parser, symbols, options, .. } = context;
        let mut indices = std::mem::take(&mut self.indices);
        let names = match self.symbol.and_then(|index| columns[index].as_ref()) {
            Some(Column::Text(keys, values)) => Some((&keys.values()[..], values)),
            _ => None,
        };
        let is_guarded =
            !(self.sparse.is_empty() && self.marks.is_empty() && layout.labels.is_empty());
        let (stamps, count, own_symbol) = (&stamps.values()[..], *count, symbols.default_index());
        let mut time_and_symbol = |row: usize| {
            if is_guarded && !self.is_usual(row, columns, layout) {
                return None;
            }
            let time = match count {
                Count::Instant(unit) => {
                    Some(since_1970(unit, stamps[row])).filter(|time| time.is_supported())
                }
                Count::Local(unit) => parser.local(since_1970(unit, stamps[row])).ok(),
                _ => from_count(stamps[row]),
            }?;
            let Some((keys, values)) = names else { return Some((time, own_symbol?)) };
            let key = keys[row] as usize;
            if indices[key] == UNKNOWN {
                indices[key] = index_of(values, key, symbols)?;
            }
            Some((time, indices[key]))
        };
        let values =
            |role| self.numbers.iter().find(|own| own.0 == role).map(|own| &own.1.values()[..]);
        let is_quote = layout.kind == Kind::Quotes;
        let [first, second] =
            if is_quote { [Role::Bid, Role::Ask] } else { [Role::Price, Role::Size] }.map(values);
        let first = first.filter(|_| !layout.kind.has_close());
        let (before, mut place) = (records.len(), *source);
        records.reserve(rows.len());
        for row in rows {
            let pair = first.map(|first| (first[row], second.map_or(0.0, |second| second[row])));
            let is_missing = match pair {
                Some((first, second)) => first.is_nan() || second.is_nan(),
                None => self.numbers.iter().any(|own| own.1.value(row).is_nan()),
            };
            let Some((time, symbol)) = (!is_missing).then(|| time_and_symbol(row)).flatten() else {
                break;
            };
            place.line = place.line.saturating_add(1);
            let mut push = |observation| records.push(Record::new(observation, symbol, place));
            // A push in each arm writes only the bytes that its kind has.
            match pair {
                Some((bid, ask)) if is_quote => {
                    push(Observation::Tick(Tick::quote(time, bid, ask)))
                }
                Some((price, size)) => push(Observation::Tick(Tick::trade(time, price, size))),
                None => push(layout.kind.observation(time, &self.numbers_at(row), options)),
            }
        }
        (self.indices, *source) = (indices, place);
        records.len() - before
    }

    fn numbers_at(&self, row: usize) -> Numbers {
        let mut numbers = Numbers::default();
        self.numbers.iter().for_each(|(role, values)| numbers[*role as usize] = values.value(row));
        numbers
    }

    #[inline(never)]
    fn is_usual(&self, row: usize, columns: &[Option<Column>], layout: &Layout) -> bool {
        let cell = |index: usize| columns[index].as_ref().map(|column| column.cell(row));
        let is_present =
            |&index: &usize| columns[index].as_ref().is_some_and(|own| own.array().is_valid(row));
        let sets_price = |&(role, index): &(Role, usize)| {
            cell(index)
                .is_some_and(|mark| check_mark(role, mark.text().as_bytes(), layout.digits).is_ok())
        };
        self.sparse.iter().all(is_present)
            && self.marks.iter().all(sets_price)
            && layout
                .labels
                .iter()
                .all(|label| cell(label.column).is_some_and(|own| own.text() == label.value))
    }
}
