//! Arrow's many types of array, reduced to the few that cells have.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int32Type, Int64Type};
use arrow_array::{Array, ArrayRef, Float64Array, Int32Array, Int64Array, ListArray, StringArray};
use arrow_cast::cast;
use arrow_schema::{ArrowError, DataType, Field, Schema, TimeUnit};
use jiff::tz::TimeZone;

use crate::feed::decode::cell::Cell;
use crate::market::{Span, Timestamp};

/// What a column of 64-bit integers counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Count {
    Whole,
    Instant(Span),
    Local(Span),
    /// Dates, which a data frame keeps as local times at midnight.
    Day(Span),
    Clock(Span),
}

/// How a column's values are read.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Type {
    Counts(Count),
    Numbers,
    /// Each stands for the shortest decimal that rounds to it.
    Singles,
    /// NautilusTrader's integers of 8 or 16 bytes, with 9 or 16 decimal places.
    FixedPoint,
    Text,
    List(Box<Type>),
}

fn span_of(unit: TimeUnit) -> Span {
    Span::NANOSECOND.times(match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1,
    })
}

/// Text, with each distinct value kept once.
pub(crate) fn dictionary_of_text() -> DataType {
    DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into())
}

impl Type {
    /// None for a type that can hold no price, time or symbol.
    pub(super) fn of(data: &DataType, schema: &Schema) -> Option<Self> {
        use DataType::*;
        let has_fixed_point = schema.metadata().contains_key("price_precision");
        Some(match data {
            Int64 | FixedSizeBinary(8 | 16) if has_fixed_point => Self::FixedPoint,
            Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(_, 0) => Self::Counts(Count::Whole),
            _ if data.is_integer() => Self::Counts(Count::Whole),
            Float32 => Self::Singles,
            _ if data.is_numeric() => Self::Numbers,
            Timestamp(unit, Some(_)) => Self::Counts(Count::Instant(span_of(*unit))),
            Timestamp(unit, None) => Self::Counts(Count::Local(span_of(*unit))),
            Date32 => Self::Counts(Count::Day(Span::DAY)),
            Date64 => Self::Counts(Count::Day(Span::MILLISECOND)),
            Time32(unit) | Time64(unit) | Duration(unit) => {
                Self::Counts(Count::Clock(span_of(*unit)))
            }
            Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | Boolean => Self::Text,
            Dictionary(_, values) => Self::of(values, schema)?,
            List(item) | LargeList(item) if !item.data_type().is_nested() => {
                Self::List(Self::of(item.data_type(), schema)?.into())
            }
            _ => return None,
        })
    }
}

#[derive(Debug)]
pub(super) enum Column {
    Counts(Int64Array, Count),
    Numbers(Float64Array),
    /// Each row's place among the values.
    Text(Int32Array, StringArray),
    List(ListArray, Box<Column>),
}

/// So that 119.98 is the same price in every format.
fn widened(single: f32) -> f64 {
    let exact = f64::from(single);
    let places = 5 - exact.abs().log10().floor().clamp(-12.0, 5.0) as i32;
    let scales = (places..places + 4).map(|places| 10_f64.powi(places));
    let mut decimals = scales.map(|scale| (exact * scale).round() / scale);
    decimals.find(|&decimal| decimal as f32 == single).unwrap_or(exact)
}

fn fixed_point(bytes: &[u8]) -> Option<f64> {
    match bytes.try_into() {
        Ok(bytes) => Some(i64::from_le_bytes(bytes) as f64 / 1e9),
        // Dividing in two steps keeps both operands of the second exact.
        Err(_) => Some(i128::from_le_bytes(bytes.try_into().ok()?)).map(|units| {
            match units % 10_000_000 {
                0 => (units / 10_000_000) as f64 / 1e9,
                _ => units as f64 / 1e16,
            }
        }),
    }
}

impl Column {
    pub(super) fn new(array: &ArrayRef, of: &Type) -> Result<Self, ArrowError> {
        let to = |data| cast(array, &data);
        Ok(match (of, array.data_type()) {
            (Type::Text, DataType::Dictionary(..)) => {
                let array = to(dictionary_of_text())?;
                let array = array.as_dictionary::<Int32Type>();
                Self::Text(array.keys().clone(), array.values().as_string().clone())
            }
            (Type::Text, _) => Self::new(&cast(&to(DataType::Utf8)?, &dictionary_of_text())?, of)?,
            (_, DataType::Dictionary(_, values)) => Self::new(&to((**values).clone())?, of)?,
            (&Type::Counts(count), _) => {
                Self::Counts(to(DataType::Int64)?.as_primitive().clone(), count)
            }
            (Type::Numbers, _) => Self::Numbers(to(DataType::Float64)?.as_primitive().clone()),
            (Type::Singles, _) => Self::Numbers(array.as_primitive::<Float32Type>().unary(widened)),
            (Type::FixedPoint, DataType::Int64) => {
                Self::Numbers(array.as_primitive::<Int64Type>().unary(|units| units as f64 / 1e9))
            }
            (Type::FixedPoint, _) => Self::Numbers(
                array.as_fixed_size_binary().iter().map(|own| fixed_point(own?)).collect(),
            ),
            (Type::List(items), DataType::List(_)) => {
                let list = array.as_list();
                Self::List(list.clone(), Self::new(list.values(), items)?.into())
            }
            (Type::List(_), DataType::LargeList(item)) => {
                let item = Field::new_list_field(item.data_type().clone(), true);
                Self::new(&to(DataType::List(item.into()))?, of)?
            }
            (Type::List(_), other) => {
                return Err(ArrowError::CastError(format!("{other} is no list")));
            }
        })
    }

    pub(super) fn array(&self) -> &dyn Array {
        match self {
            Self::Counts(array, _) => array,
            Self::Numbers(array) => array,
            Self::Text(keys, _) => keys,
            Self::List(array, _) => array,
        }
    }

    /// None unless it holds numbers.
    pub(super) fn numbers(&self) -> Option<Float64Array> {
        match self {
            Self::Numbers(array) => Some(array.clone()),
            Self::Counts(array, Count::Whole) => {
                Some(array.unary::<_, Float64Type>(|count| count as f64))
            }
            _ => None,
        }
    }

    pub(super) fn cell(&self, row: usize) -> Cell<'_> {
        match self {
            _ if self.array().is_null(row) => Cell::Null,
            Self::Counts(array, count) => count.cell(array.value(row)),
            Self::Numbers(array) if array.value(row).is_nan() => Cell::Null,
            Self::Numbers(array) => Cell::Number(array.value(row)),
            Self::Text(keys, values) => match keys.value(row) as usize {
                key if values.is_null(key) => Cell::Null,
                key => Cell::Text(values.value(key).trim().into()),
            },
            Self::List(array, items) => {
                let mut list = String::new();
                let offsets = array.value_offsets();
                (offsets[row]..offsets[row + 1])
                    .for_each(|item| items.cell(item as usize).add_to_list(&mut list));
                Cell::Text(list.into())
            }
        }
    }
}

/// So many units after the start of 1970.
#[inline]
pub(super) fn since_1970(unit: Span, count: i64) -> Timestamp {
    Timestamp::from_nanos(0) + unit.times(count)
}

impl Count {
    fn cell(self, count: i64) -> Cell<'static> {
        match self {
            Self::Whole => Cell::Whole(count),
            Self::Instant(unit) => Cell::Instant(since_1970(unit, count)),
            Self::Day(unit) if unit.times(count).is_multiple_of(Span::DAY) => {
                Cell::Date(TimeZone::UTC.to_datetime(since_1970(unit, count).to_jiff()).date())
            }
            Self::Local(unit) | Self::Day(unit) => Cell::Local(since_1970(unit, count)),
            Self::Clock(unit) => Cell::Clock(unit.times(count)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_single_is_the_decimal_that_it_prints_as() {
        for single in [119.98_f32, 1.09987, 0.000_012_34, 67_123.45, 3.0, 0.0, -2.5, 1e7] {
            assert_eq!(widened(single), single.to_string().parse::<f64>().unwrap());
        }
    }
}
