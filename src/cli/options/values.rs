//! Parsers of options' values.

use std::time::Duration;

use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};

use crate::market::Span;

/// Accepts the names of `values`.
pub(in crate::cli) fn one_of<T>(
    values: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T>
where
    T: Copy + Send + Sync,
{
    PossibleValuesParser::new(values.iter().map(|&value| name(value))).map(move |text| {
        let is_named = |value: &&T| name(**value).eq_ignore_ascii_case(&text);
        *values.iter().find(is_named).expect("clap has checked the name")
    })
}

/// Accepts a whole number within bounds.
pub(in crate::cli) fn count(low: u64, high: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(low..=high)
}

/// Accepts a number within bounds.
pub(in crate::cli) fn number(low: f64, high: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let value = text.parse().ok().filter(|value| (low..=high).contains(value));
        value.ok_or_else(|| format!("expected a number from {low} to {high}"))
    }
}

/// Accepts a number of bytes, such as `500MB` or `20GiB`.
pub(in crate::cli) fn bytes(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_lowercase();
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|prefix| *prefix == unit.trim_end_matches('b').trim_end_matches('i'));
    let base: f64 = if unit.contains('i') { 1024.0 } else { 1000.0 };
    let size = number
        .trim()
        .parse::<f64>()
        .ok()
        .zip(power)
        .map(|(number, power)| number * base.powi(power as i32));
    size.filter(|size| (1e3..1e18).contains(size))
        .map(|size| size as u64)
        .ok_or_else(|| "expected a size such as 500MB or 20GiB".into())
}

/// Accepts a duration above zero.
pub(in crate::cli) fn duration(text: &str) -> Result<Duration, String> {
    Some(text.parse::<Span>()?)
        .filter(|&span| span >= Span::MILLISECOND)
        .map(Into::into)
        .ok_or_else(|| "expected at least 1ms".into())
}
