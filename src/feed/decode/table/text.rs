//! Arrow's types of text, as a dictionary.

use arrow_array::builder::StringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::{Array, GenericStringArray, Int32Array, OffsetSizeTrait, StringArray};
use arrow_schema::{ArrowError, DataType};
use foldhash::HashMap;

use crate::feed::decode::symbols::ShortNames;

/// Each row's place among the values.
pub(super) type Dictionary = (Int32Array, StringArray);

/// `short` gives rows of a few bytes a number that stands for their text, and is quicker to look up.
#[inline(always)]
fn encoded<'a>(
    array: &dyn Array,
    short: impl Fn(usize) -> Option<u128>,
    text: impl Fn(usize) -> &'a [u8],
) -> Dictionary {
    let (mut values, mut by_number) = (StringBuilder::new(), ShortNames::default());
    let mut by_text = HashMap::<&[u8], u32>::default();
    let mut place = |row: usize| {
        let count = by_text.len() as u32;
        *by_text.entry(text(row)).or_insert_with(|| {
            values.append_option(std::str::from_utf8(text(row)).ok());
            count
        })
    };
    let key = |row: usize| match short(row) {
        Some(number) => by_number.get(number).unwrap_or_else(|| {
            let found = place(row);
            by_number.insert(number, found);
            found
        }) as i32,
        None => place(row) as i32,
    };
    let keys: Vec<i32> = (0..array.len()).map(key).collect();
    (Int32Array::new(keys.into(), array.nulls().cloned()), values.finish())
}

fn of_strings<O: OffsetSizeTrait>(array: &GenericStringArray<O>) -> Dictionary {
    let (offsets, bytes) = (array.value_offsets(), array.value_data());
    let short = |row: usize| {
        let (start, end) = (offsets[row].as_usize(), offsets[row + 1].as_usize());
        let word = u128::from_le_bytes(*bytes.get(start..)?.first_chunk()?);
        // The last byte takes the length, so that text may end in zeros.
        let length = Some(end - start).filter(|&length| length < 16)?;
        Some(word & ((1 << (8 * length)) - 1) | (length as u128) << 120)
    };
    encoded(array, short, |row| array.value(row).as_bytes())
}

/// Bytes that are no UTF-8 become a missing value.
pub(super) fn dictionary(array: &dyn Array) -> Result<Dictionary, ArrowError> {
    let never = |_| None;
    Ok(match array.data_type() {
        DataType::Utf8 => of_strings(array.as_string::<i32>()),
        DataType::LargeUtf8 => of_strings(array.as_string::<i64>()),
        DataType::Utf8View => {
            let own = array.as_string_view();
            // A view begins with the length, and holds text of up to 12 bytes itself.
            let short = |row: usize| Some(own.views()[row]).filter(|&view| view as u32 <= 12);
            encoded(array, short, |row| own.value(row).as_bytes())
        }
        DataType::Binary => encoded(array, never, |row| array.as_binary::<i32>().value(row)),
        DataType::LargeBinary => encoded(array, never, |row| array.as_binary::<i64>().value(row)),
        DataType::BinaryView => encoded(array, never, |row| array.as_binary_view().value(row)),
        DataType::Boolean => {
            let word = |row| if array.as_boolean().value(row) { "true" } else { "false" };
            encoded(array, never, |row| word(row).as_bytes())
        }
        other => return Err(ArrowError::CastError(format!("{other} is no text"))),
    })
}
