//! The usual rows of a table, straight from its arrays. Others go through cells, which give the
//! same values.

use arrow_array::{Array, Float64Array};

use super::column::{Column, Count, since_1970};
use crate::engine::{Record, SourcePosition};
use crate::feed::decode::Context;
use crate::feed::decode::layout::Layout;
use crate::feed::decode::roles::{Numbers, Role, check_mark};
use crate::feed::decode::stamp::from_count;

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
    #[inline(never)]
    pub(super) fn decode(
        &mut self,
        rows: std::ops::Range<usize>,
        columns: &[Option<Column>],
        layout: &Layout,
        context: &mut Context,
        source: &mut SourcePosition,
        records: &mut Vec<Record>,
    ) -> usize {
        let Some(Column::Counts(times, count)) = &columns[self.time] else { return 0 };
        let names = match self.symbol.and_then(|index| columns[index].as_ref()) {
            Some(Column::Text(keys, values)) => Some((&keys.values()[..], values)),
            _ => None,
        };
        let is_guarded =
            !(self.sparse.is_empty() && self.marks.is_empty() && layout.labels.is_empty());
        let before = records.len();
        records.reserve(rows.len());
        let mut numbers = Numbers::default();
        for (row, &stamp) in rows.clone().zip(&times.values()[rows]) {
            let mut sum = 0.0;
            for (role, values) in &self.numbers {
                let value = values.values()[row];
                numbers[*role as usize] = value;
                sum += value;
            }
            if sum.is_nan() || (is_guarded && !self.is_usual(row, columns, layout)) {
                break;
            }
            let time = match *count {
                Count::Instant(unit) => {
                    Some(since_1970(unit, stamp)).filter(|time| time.is_supported())
                }
                Count::Local(unit) => context.stamps.local(since_1970(unit, stamp)).ok(),
                _ => from_count(stamp),
            };
            let symbol = match names {
                Some((keys, values)) => {
                    let key = keys[row] as usize;
                    if self.indices[key] == UNKNOWN {
                        let name = values.value(key).trim();
                        self.indices[key] = context.symbols.index(Some(name)).unwrap_or(UNKNOWN);
                    }
                    Some(self.indices[key]).filter(|&index| index != UNKNOWN)
                }
                None => context.symbols.default_index(),
            };
            let Some((time, symbol)) = time.zip(symbol) else { break };
            source.line = source.line.saturating_add(1);
            let observation = layout.kind.observation(time, &numbers, &context.options);
            records.push(Record::new(observation, symbol, *source));
        }
        records.len() - before
    }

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
