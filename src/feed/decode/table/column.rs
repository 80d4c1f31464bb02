//! Arrow's many types of array, reduced to the few that cells have.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type, Float16Type, Float32Type,
    Float64Type, Int8Type, Int16Type, Int32Type, Int64Type, UInt8Type, UInt16Type, UInt32Type,
    UInt64Type,
};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, Float64Array, Int32Array, Int64Array, PrimitiveArray,
    StringArray,
};
use arrow_schema::{ArrowError, DataType, Schema, TimeUnit};
use jiff::tz::TimeZone;

use super::text::dictionary;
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
    /// Where each row's items begin, and where the last row's end.
    List(ArrayRef, Vec<usize>, Box<Column>),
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

/// The same bits as plain integers.
fn reinterpreted<T: ArrowPrimitiveType>(
    array: &dyn Array,
) -> Result<PrimitiveArray<T>, ArrowError> {
    Ok(array.to_data().into_builder().data_type(T::DATA_TYPE).build()?.into())
}

/// One that does not fit becomes a missing value.
fn integers(array: &dyn Array) -> Result<Int64Array, ArrowError> {
    use DataType::*;
    Ok(match array.data_type() {
        Int8 => array.as_primitive::<Int8Type>().unary(i64::from),
        Int16 => array.as_primitive::<Int16Type>().unary(i64::from),
        UInt8 => array.as_primitive::<UInt8Type>().unary(i64::from),
        UInt16 => array.as_primitive::<UInt16Type>().unary(i64::from),
        UInt32 => array.as_primitive::<UInt32Type>().unary(i64::from),
        UInt64 => array.as_primitive::<UInt64Type>().unary_opt(|own| own.try_into().ok()),
        Decimal128(..) => {
            array.as_primitive::<Decimal128Type>().unary_opt(|own| own.try_into().ok())
        }
        Int32 | Date32 | Time32(_) | Decimal32(..) => {
            reinterpreted::<Int32Type>(array)?.unary(i64::from)
        }
        _ => reinterpreted(array)?,
    })
}

fn numbers(array: &dyn Array) -> Result<Float64Array, ArrowError> {
    use DataType::*;
    let unit = match *array.data_type() {
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale) => {
            10_f64.powi(scale.into())
        }
        _ => 1.0,
    };
    // Converting 128 bits takes a call, which few prices need.
    let wide = |units: i128| i64::try_from(units).map_or_else(|_| units as f64, |own| own as f64);
    Ok(match array.data_type() {
        Float64 => array.as_primitive().clone(),
        Float16 => array.as_primitive::<Float16Type>().unary(f64::from),
        Decimal32(..) => array.as_primitive::<Decimal32Type>().unary(|own| f64::from(own) / unit),
        Decimal64(..) => array.as_primitive::<Decimal64Type>().unary(|own| own as f64 / unit),
        Decimal128(..) => array.as_primitive::<Decimal128Type>().unary(|own| wide(own) / unit),
        Decimal256(..) => array
            .as_primitive::<Decimal256Type>()
            .unary_opt(|own| Some(wide(own.to_i128()?) / unit)),
        other => return Err(ArrowError::CastError(format!("{other} is no number"))),
    })
}

impl Column {
    /// Each row's value is the one that its key names.
    fn of_dictionary(array: &dyn Array, of: &Type) -> Result<Self, ArrowError> {
        if let Some(own) = array.as_dictionary_opt::<Int32Type>()
            && let Some(values) = own.values().as_string_opt()
        {
            return Ok(Self::Text(own.keys().clone(), values.clone()));
        }
        let own = array.as_any_dictionary();
        let keys = integers(own.keys())?;
        fn taken<T: ArrowPrimitiveType>(
            values: &PrimitiveArray<T>,
            keys: &Int64Array,
        ) -> PrimitiveArray<T> {
            keys.unary_opt(|key| values.is_valid(key as usize).then(|| values.value(key as usize)))
        }
        Ok(match Self::new(own.values(), of)? {
            Self::Counts(values, count) => Self::Counts(taken(&values, &keys), count),
            Self::Numbers(values) => Self::Numbers(taken(&values, &keys)),
            Self::Text(places, values) => Self::Text(taken(&places, &keys), values),
            Self::List(..) => {
                return Err(ArrowError::CastError("lists cannot be in a dictionary".into()));
            }
        })
    }

    fn of_list(array: &ArrayRef, items: &Type) -> Result<Self, ArrowError> {
        let (offsets, values): (Vec<usize>, _) =
            match (array.as_list_opt::<i32>(), array.as_list_opt::<i64>()) {
                (Some(list), _) => {
                    (list.offsets().iter().map(|&own| own as usize).collect(), list.values())
                }
                (_, Some(list)) => {
                    (list.offsets().iter().map(|&own| own as usize).collect(), list.values())
                }
                _ => {
                    return Err(ArrowError::CastError(format!("{} is no list", array.data_type())));
                }
            };
        // A slice of a list has all the items of the whole.
        let (first, end) = (offsets[0], offsets[offsets.len() - 1]);
        let items = Self::new(&values.slice(first, end - first), items)?;
        Ok(Self::List(array.clone(), offsets.iter().map(|own| own - first).collect(), items.into()))
    }

    pub(super) fn new(array: &ArrayRef, of: &Type) -> Result<Self, ArrowError> {
        Ok(match (of, array.data_type()) {
            (_, DataType::Dictionary(..)) => Self::of_dictionary(array, of)?,
            (Type::Text, _) => dictionary(array).map(|(keys, values)| Self::Text(keys, values))?,
            (&Type::Counts(count), _) => Self::Counts(integers(array)?, count),
            (Type::Numbers, _) => Self::Numbers(numbers(array)?),
            (Type::Singles, _) => Self::Numbers(array.as_primitive::<Float32Type>().unary(widened)),
            (Type::FixedPoint, DataType::Int64) => {
                Self::Numbers(array.as_primitive::<Int64Type>().unary(|units| units as f64 / 1e9))
            }
            (Type::FixedPoint, _) => Self::Numbers(
                array.as_fixed_size_binary().iter().map(|own| fixed_point(own?)).collect(),
            ),
            (Type::List(items), _) => Self::of_list(array, items)?,
        })
    }

    pub(super) fn array(&self) -> &dyn Array {
        match self {
            Self::Counts(array, _) => array,
            Self::Numbers(array) => array,
            Self::Text(keys, _) => keys,
            Self::List(array, ..) => array,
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
            Self::List(_, offsets, items) => {
                let mut list = String::new();
                (offsets[row]..offsets[row + 1])
                    .for_each(|item| items.cell(item).add_to_list(&mut list));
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
