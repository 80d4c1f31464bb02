//! Events as rows of CSV.

use std::borrow::Cow;
use std::io;

use serde::{Serialize, Serializer};

use super::map::Seconds;
use super::rows::{Value, columns, for_each_row};
use crate::market::{Event, EventKind};

pub(super) fn header(kind: EventKind) -> String {
    columns(kind).map(|column| column.0).collect::<Vec<_>>().join(",")
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Name(name) => spreadsheet_text(name).serialize(serializer),
            Self::Text(text) => text.serialize(serializer),
            Self::Time(time) => serializer.collect_str(&time),
            Self::Whole(number) => number.serialize(serializer),
            Self::Number(number) => number.serialize(serializer),
            Self::Seconds(duration) => Seconds(duration).serialize(serializer),
            Self::Truth(truth) => truth.serialize(serializer),
        }
    }
}

pub(super) fn write(event: &Event, out: &mut Vec<u8>) -> io::Result<()> {
    let mut writer =
        csv::WriterBuilder::new().has_headers(false).buffer_capacity(512).from_writer(out);
    for_each_row(event, |values| writer.serialize(values.collect::<Vec<_>>()))?;
    writer.flush()
}

/// Marks text that a spreadsheet would otherwise run as a formula.
pub(crate) fn spreadsheet_text(text: &str) -> Cow<'_, str> {
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}
