//! The usual rows of a table, straight from its arrays. Others go through cells, which give the
//! same values.

use std::ops::Range;

use arrow_array::{Array, Float64Array};

use super::column::{Column, Count, since_1970};
use crate::engine::{Record, SourcePosition};
use crate::feed::decode::layout::Layout;
use crate::feed::decode::roles::{Kind, Numbers, Role, check_mark};
use crate::feed::decode::stamp::from_count;
use crate::feed::decode::{Context, MAX_BATCH, StampParser};
use crate::market::{Observation, Span, Tick, Timestamp};

const UNKNOWN: u32 = u32::MAX;
/// Stand-ins for columns that a table lacks.
static NO_KEYS: [i32; MAX_BATCH] = [0; MAX_BATCH];
static NO_SIZES: [f64; MAX_BATCH] = [0.0; MAX_BATCH];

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

/// Up to an hour of stamps whose times follow from the first by the unit alone.
struct Scale {
    stamps: Range<i64>,
    start: Timestamp,
    /// In one unit.
    nanos: i64,
}

impl Scale {
    fn from(stamp: i64, start: Timestamp, count: Count, parser: &StampParser) -> Option<Self> {
        let (unit, length) = match count {
            Count::Local(unit) => (unit, parser.steady_time(since_1970(unit, stamp))?),
            Count::Instant(unit) => (unit, Span::HOUR),
            _ => (from_count(stamp.checked_add(1)?)?.since(start), Span::HOUR),
        };
        let end = stamp.checked_add((unit > Span::ZERO).then(|| length.count(unit))?)?;
        let is_even = !matches!(count, Count::Whole) || from_count(end) == Some(start + length);
        (is_even && (start + length).is_supported()).then_some(Self {
            stamps: stamp..end,
            start,
            nanos: unit.count(Span::NANOSECOND),
        })
    }

    #[inline]
    fn time(&self, stamp: i64) -> Option<Timestamp> {
        // No overflow is possible, and checking for it would double the cost.
        let nanos = || self.start.as_nanos() + self.nanos * (stamp - self.stamps.start);
        self.stamps.contains(&stamp).then(|| Timestamp::from_nanos(nanos()))
    }
}

/// Ticks that follow one that was read in full.
struct Run {
    first: usize,
    scale: Scale,
    kind: Kind,
    after: SourcePosition,
}

impl Plain {
    pub(super) fn new(layout: &Layout, columns: &[Option<Column>]) -> Option<Self> {
        let time = layout.column(Role::Time).filter(|_| layout.is_plain())?;
        let (numbers, symbol, marks, sparse) = Default::default();
        let mut plain = Self { time, numbers, symbol, indices: vec![UNKNOWN], marks, sparse };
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
        mut rows: Range<usize>,
        columns: &[Option<Column>],
        layout: &Layout,
        context: &mut Context,
        source: &mut SourcePosition,
        records: &mut Vec<Record>,
    ) -> usize {
        let Some(Column::Counts(stamps, count)) = &columns[self.time] else { return 0 };
        let names = match self.symbol.and_then(|index| columns[index].as_ref()) {
            Some(Column::Text(keys, values)) => Some((&keys.values()[..], values)),
            _ => None,
        };
        let keys = names.map_or(&NO_KEYS[..], |names| names.0);
        let is_guarded =
            !(self.sparse.is_empty() && self.marks.is_empty() && layout.labels.is_empty());
        let before = records.len();
        records.reserve(rows.len());
        while let Some(row) = rows.next() {
            let (numbers, stamp, key) =
                (self.numbers_at(row), stamps.value(row), keys[row] as usize);
            if numbers.iter().any(|number| number.is_nan())
                || (is_guarded && !self.is_usual(row, columns, layout))
            {
                break;
            }
            let time = match *count {
                Count::Instant(unit) => {
                    Some(since_1970(unit, stamp)).filter(|time| time.is_supported())
                }
                Count::Local(unit) => context.stamps.local(since_1970(unit, stamp)).ok(),
                _ => from_count(stamp),
            };
            let Some(time) = time else { break };
            if self.indices[key] == UNKNOWN {
                let name = names.map(|names| names.1.value(key).trim());
                let Ok(index) = context.symbols.index(name) else { break };
                self.indices[key] = index;
            }
            source.line = source.line.saturating_add(1);
            let observation = layout.kind.observation(time, &numbers, &context.options);
            records.push(Record::new(observation, self.indices[key], *source));
            if layout.kind.has_close() {
                continue;
            }
            let Some(scale) = Scale::from(stamp, time, *count, &context.stamps) else { continue };
            let rest = (&stamps.values()[rows.clone()], &keys[rows.clone()]);
            let run = Run { first: rows.start, scale, kind: layout.kind, after: *source };
            let length = if is_guarded {
                self.add_ticks(run, rest, |row| self.is_usual(row, columns, layout), records)
            } else {
                self.add_ticks(run, rest, |_| true, records)
            };
            rows.start += length;
            source.line = source.line.saturating_add(length as u32);
        }
        records.len() - before
    }

    /// Takes rows until one leaves the scale, has a new symbol or is not usual, and returns how many.
    #[inline(never)]
    fn add_ticks(
        &self,
        Run { first, scale, kind, after }: Run,
        (stamps, keys): (&[i64], &[i32]),
        is_usual: impl Fn(usize) -> bool,
        records: &mut Vec<Record>,
    ) -> usize {
        let of = |role| {
            let found = self.numbers.iter().find(|own| own.0 == role);
            found.map_or(&NO_SIZES[..], |own| &own.1.values()[first..])
        };
        let is_quote = kind == Kind::Quotes;
        let [left, right] =
            if is_quote { [Role::Bid, Role::Ask] } else { [Role::Price, Role::Size] }.map(of);
        let indices = &self.indices[..];
        let mut count = 0;
        for ((&stamp, &key), (&left, &right)) in stamps.iter().zip(keys).zip(left.iter().zip(right))
        {
            // The key of a missing symbol may be any number.
            let symbol = indices.get(key as usize).copied().unwrap_or(UNKNOWN);
            let Some(time) = scale.time(stamp) else { break };
            if symbol == UNKNOWN || left.is_nan() || right.is_nan() || !is_usual(first + count) {
                break;
            }
            let tick = if is_quote {
                Tick::quote(time, left, right)
            } else {
                Tick::trade(time, left, right)
            };
            count += 1;
            let line = after.line.saturating_add(count as u32);
            records.push(Record::new(
                Observation::Tick(tick),
                symbol,
                SourcePosition { line, ..after },
            ));
        }
        count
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
