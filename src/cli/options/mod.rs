//! Groups of options that commands share. Each is a flag, and a key of the config file.
//!
//! None has a default here, so that a later layer changes only what it names.

mod cluster;
mod feeds;
mod input;
mod monitor;
mod output;
mod serving;
mod storage;

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};

pub(super) use cluster::{ClusterOptions, NatsOptions};
pub(super) use feeds::FeedOptions;
pub(super) use input::{InputOptions, StartOptions};
pub(super) use monitor::MonitorOptions;
pub(super) use output::OutputOptions;
pub(super) use serving::{AccessOptions, ServingOptions};
pub(super) use storage::{RecordOptions, StateOptions};

use super::Usage;
use crate::feed::decode::{self, StampParser};
use crate::market::{Span, Timestamp};

/// Accepts the names of `values`.
pub(super) fn one_of<T>(
    values: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T>
where
    T: Copy + Send + Sync,
{
    PossibleValuesParser::new(values.iter().map(|&value| name(value))).map(move |text| {
        *values.iter().find(|&&value| name(value) == text).expect("clap has checked the name")
    })
}

/// Accepts a whole number within bounds.
pub(super) fn count(low: u64, high: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(low..=high)
}

/// Accepts a number within bounds.
pub(super) fn number(low: f64, high: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let value = text.parse().ok().filter(|value| (low..=high).contains(value));
        value.ok_or_else(|| format!("expected a number from {low} to {high}"))
    }
}

/// The instants from `--from` to `--to`. A date in `--to` includes that whole day.
pub(super) fn period(
    from: Option<&str>,
    to: Option<&str>,
    options: &decode::Options,
) -> Result<(Timestamp, Timestamp), Usage> {
    let read = |flag: &str, text: &str| {
        let mut stamps = StampParser::new(options);
        let time = stamps.parse(text).map_err(|problem| Usage(format!("--{flag}: {problem}")))?;
        Ok((time, time + stamps.day_length().unwrap_or_default()))
    };
    let from = from.map_or(Ok(Timestamp::MIN), |text| read("from", text).map(|day| day.0))?;
    Ok((from, to.map_or(Ok(Timestamp::MAX), |text| read("to", text).map(|day| day.1))?))
}

/// Refuses to write a result over a file that the command reads.
pub(super) fn ensure_not_input(output: &Path, inputs: &[PathBuf]) -> Result<(), Usage> {
    let is_input = output.canonicalize().is_ok_and(|output| {
        inputs.iter().flat_map(|input| input.canonicalize()).any(|input| input == output)
    });
    if is_input {
        Err(Usage(format!("{} is an input; write to another file", output.display())))
    } else {
        Ok(())
    }
}

/// Accepts a number of bytes, such as `500MB` or `20GiB`.
pub(super) fn bytes(text: &str) -> Result<u64, String> {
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
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    Some(text.parse::<Span>()?)
        .filter(|&span| span >= Span::MILLISECOND)
        .map(Into::into)
        .ok_or_else(|| "expected at least 1ms".into())
}
