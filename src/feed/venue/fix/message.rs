//! FIX's framing: `tag=value` fields between a length and a checksum.

use std::fmt::Write;
use std::ops::Range;
use std::str::FromStr;

use anyhow::ensure;
use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;

use crate::feed::venue::MAX_FRAME;
use crate::market::{Span, Timestamp};

const BEGIN: &[u8] = b"8=FIX";
/// `10=123` and its delimiter.
const TRAILER: usize = 7;

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

/// Where the first whole message lies, after any noise. If there is none yet, an empty range at
/// the end of the noise.
pub(crate) fn find_message(bytes: &[u8]) -> anyhow::Result<Range<usize>> {
    for start in memchr::memmem::find_iter(bytes, BEGIN) {
        let head = &bytes[start..bytes.len().min(start + 32)];
        let Some((first, second)) =
            memchr::memchr_iter(1, head).zip(memchr::memchr_iter(1, head).skip(1)).next()
        else {
            if head.len() < 32 { return Ok(start..start) } else { continue }
        };
        let length = head[first + 1..second]
            .strip_prefix(b"9=")
            .and_then(|digits| std::str::from_utf8(digits).ok()?.parse::<usize>().ok());
        let Some(length) = length else { continue };
        ensure!(length <= MAX_FRAME, "a message of {length} bytes is over the limit of 16 MiB");
        let end = start + second + 1 + length + TRAILER;
        match bytes.get(end - TRAILER..end) {
            None => return Ok(start..start),
            Some([b'1', b'0', b'=', .., 1]) => return Ok(start..end),
            Some(_) => {}
        }
    }
    let noise = bytes.len().saturating_sub(BEGIN.len());
    Ok(noise..noise)
}

/// The fields in order, or none if the checksum is wrong.
pub(super) fn fields(message: &[u8]) -> Option<Vec<(u32, &str)>> {
    let (body, trailer) = message.split_at_checked(message.len().checked_sub(TRAILER)?)?;
    if std::str::from_utf8(&trailer[3..6]).ok()?.parse() != Ok(checksum(body)) {
        return None;
    }
    let each = body.split(|&byte| byte == 1).filter_map(|field| {
        let (tag, value) = std::str::from_utf8(field).ok()?.split_once('=')?;
        Some((tag.parse().ok()?, value))
    });
    Some(each.collect())
}

pub(super) fn value<'a>(fields: &[(u32, &'a str)], tag: u32) -> Option<&'a str> {
    fields.iter().find(|field| field.0 == tag).map(|field| field.1)
}

pub(super) fn number<T: FromStr>(fields: &[(u32, &str)], tag: u32) -> Option<T> {
    value(fields, tag)?.parse().ok()
}

/// `fields` begin with the message's type.
pub(crate) fn compose(
    begin_string: &str,
    fields: impl IntoIterator<Item = (u32, String)>,
) -> String {
    let body = fields.into_iter().fold(String::new(), |mut body, (tag, value)| {
        // Writing to a string cannot fail.
        let _ = write!(body, "{tag}={}\x01", value.replace('\x01', " "));
        body
    });
    let message = format!("8={begin_string}\x019={}\x01{body}", body.len());
    format!("{message}10={:03}\x01", checksum(message.as_bytes()))
}

pub(super) fn sending_time(time: Timestamp) -> String {
    time.to_jiff().strftime("%Y%m%d-%H:%M:%S%.3f").to_string()
}

fn instant(date: &str, time: &str) -> Option<Timestamp> {
    let civil = date.parse::<Date>().ok()?.to_datetime(time.parse::<Time>().ok()?);
    Timestamp::from_jiff(TimeZone::UTC.to_timestamp(civil).ok()?)
}

pub(super) fn sent_at(fields: &[(u32, &str)]) -> Option<Timestamp> {
    let (date, time) = value(fields, 52)?.split_once('-')?;
    instant(date, time)
}

/// An entry's time. Without a date of its own, it is the one nearest to when it was `sent`.
pub(super) fn entry_time(entry: &[(u32, &str)], sent: Option<Timestamp>) -> Option<Timestamp> {
    match (value(entry, 272), value(entry, 273)) {
        (_, None) => sent,
        (Some(date), Some(time)) => instant(date, time),
        (None, Some(time)) => {
            let (sent, own) = (sent?, instant("19700101", time)?);
            Some(own + Span::DAY.times(sent.since(own).ratio(Span::DAY).round() as i64))
        }
    }
}
