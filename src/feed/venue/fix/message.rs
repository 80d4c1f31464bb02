//! FIX's framing: `tag=value` fields between a length and a checksum.

use std::fmt::Write;
use std::ops::Range;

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

/// `fields` begin with the message's type.
pub(super) fn compose<'a>(fields: impl IntoIterator<Item = &'a (u32, &'a str)>) -> String {
    let body = fields.into_iter().fold(String::new(), |mut body, (tag, value)| {
        // Writing to a string cannot fail.
        let _ = write!(body, "{tag}={}\x01", value.replace('\x01', " "));
        body
    });
    let message = format!("8=FIX.4.4\x019={}\x01{body}", body.len());
    format!("{message}10={:03}\x01", checksum(message.as_bytes()))
}

pub(super) fn sending_time(time: Timestamp) -> String {
    time.to_jiff().strftime("%Y%m%d-%H:%M:%S%.3f").to_string()
}

pub(super) fn instant(date: &str, time: &str) -> Option<Timestamp> {
    let civil = date.parse::<Date>().ok()?.to_datetime(time.parse::<Time>().ok()?);
    Timestamp::from_jiff(TimeZone::UTC.to_timestamp(civil).ok()?)
}

/// An entry's time. Without a date of its own, it is the one nearest to when it was `sent`.
pub(super) fn entry_time(date: Option<&str>, time: Option<&str>, sent: &str) -> Option<Timestamp> {
    let (sent_date, sent_time) = sent.split_once('-')?;
    let sent = instant(sent_date, sent_time)?;
    let own = instant(date.unwrap_or(sent_date), time.unwrap_or(sent_time))?;
    let days = if date.is_some() { 0.0 } else { sent.since(own).ratio(Span::DAY).round() };
    Some(own + Span::DAY.times(days as i64))
}
