//! A Parquet table as CSV text, so that its columns are recognised like any other file's.

use std::fs::File;
use std::io::{self, Cursor, Write};

use parquet::basic::{LogicalType, TimeUnit};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;
use parquet::schema::types::Type;

use super::bytes::{Bytes, Rendered};
use super::guard::guarded;
use crate::market::{Span, Timestamp};

/// For a column of times: their unit, and whether they are on a local clock.
fn time_column(column: &Type) -> Option<(Span, bool)> {
    let Some(LogicalType::Timestamp(kind)) = column.get_basic_info().logical_type_ref() else {
        return None;
    };
    let nanos = match kind.unit {
        TimeUnit::MILLIS => 1_000_000,
        TimeUnit::MICROS => 1000,
        TimeUnit::NANOS => 1,
    };
    Some((Span::NANOSECOND.times(nanos), !kind.is_adjusted_to_u_t_c))
}

fn write_text(text: &str, out: &mut Vec<u8>) -> io::Result<()> {
    match text.contains([',', '"', '\n', '\r']) || text.starts_with('#') {
        true => write!(out, "\"{}\"", text.replace('"', "\"\"").replace(['\n', '\r'], " ")),
        false => out.write_all(text.as_bytes()),
    }
}

fn write_field(field: &Field, time: Option<(Span, bool)>, out: &mut Vec<u8>) -> io::Result<()> {
    let since_1970 = |span| Timestamp::from_nanos(0) + span;
    match (field, time) {
        (
            &(Field::Long(count) | Field::TimestampMillis(count) | Field::TimestampMicros(count)),
            Some((unit, is_local)),
        ) => {
            let text = since_1970(unit.times(count)).to_string();
            out.write_all(if is_local { text.trim_end_matches('Z') } else { &text }.as_bytes())
        }
        (&Field::TimestampMillis(count), None) => {
            write!(out, "{}", since_1970(Span::MILLISECOND.times(count)))
        }
        (&Field::Date(days), _) => {
            write!(out, "{}", since_1970(Span::DAY.times(days.into())).to_jiff().strftime("%F"))
        }
        (Field::TimestampMicros(count), None) => write!(out, "{count}"),
        (Field::Double(number), _) => write!(out, "{number}"),
        (Field::Float(number), _) => write!(out, "{number}"),
        (Field::Str(text), _) => write_text(text, out),
        (Field::Bytes(bytes), _) => write_text(bytes.as_utf8().unwrap_or_default(), out),
        // A trade's conditions come as a list.
        (Field::ListInternal(_), _) => write_text(&field.to_string().replace('"', "'"), out),
        (Field::Null | Field::Group(_) | Field::MapInternal(_), _) => Ok(()),
        (other, _) => write_text(other.to_string().trim_end_matches('.'), out),
    }
}

pub(super) fn text(file: File) -> io::Result<Bytes> {
    let damaged =
        |error| io::Error::other(format!("the Parquet file is damaged or cut short: {error}"));
    let reader = guarded(|| SerializedFileReader::new(file).map_err(damaged))?;
    let columns = reader.metadata().file_metadata().schema().get_fields();
    let mut header = Vec::new();
    let times: Vec<_> = columns.iter().map(|column| time_column(column)).collect();
    for (column, time) in columns.iter().zip(&times) {
        let is_index = column.name() == "__index_level_0__" && time.is_some();
        write_text(if is_index { "t" } else { column.name() }, &mut header)?;
        header.push(b',');
    }
    header.push(b'\n');
    let mut rows = RowIter::from_file_into(Box::new(reader));
    let render = move |out: &mut Vec<u8>| {
        guarded(|| {
            let Some(row) = rows.next().transpose().map_err(io::Error::other)? else {
                return Ok(false);
            };
            for ((_, field), &time) in row.get_column_iter().zip(&times) {
                write_field(field, time, out)?;
                out.push(b',');
            }
            out.push(b'\n');
            Ok(true)
        })
    };
    Ok(Box::new(Rendered(render, Cursor::new(header))))
}
