//! Groups of options that commands share. Each is a flag, and a key of the config file.
//!
//! None has a default here, so that a later layer changes only what it names.

mod cluster;
mod feeds;
mod fix;
mod input;
mod monitor;
mod output;
mod portfolios;
mod serving;
mod storage;
mod values;

use std::path::Path;

pub(super) use cluster::{ClusterOptions, NatsOptions};
pub(super) use feeds::FeedOptions;
pub(super) use fix::FixOptions;
pub(super) use input::{InputOptions, StartOptions};
pub(super) use monitor::MonitorOptions;
pub(super) use output::OutputOptions;
pub(super) use portfolios::PortfolioOptions;
pub(super) use serving::{AccessOptions, ServingOptions};
pub(super) use storage::{HistoryOptions, RecordOptions, StateOptions};
pub(super) use values::{count, duration, number, one_of};

use crate::error::Usage;
use crate::feed::decode::{self, StampParser};
use crate::market::Timestamp;
use crate::source::Source;

/// The instants from `--from` to `--to`. A date in `--to` includes that whole day.
pub(super) fn period(
    from: Option<&str>,
    to: Option<&str>,
    options: &decode::Options,
) -> Result<(Option<Timestamp>, Option<Timestamp>), Usage> {
    let read = |flag: &str, text: &str| {
        let mut stamps = StampParser::new(options);
        let time = stamps.parse(text).map_err(|problem| Usage(format!("--{flag}: {problem}")))?;
        Ok((time, time + stamps.day_length().unwrap_or_default()))
    };
    let from = from.map(|text| read("from", text).map(|day| day.0)).transpose()?;
    Ok((from, to.map(|text| read("to", text).map(|day| day.1)).transpose()?))
}

/// Refuses to write a result over a file that the command reads.
pub(super) fn ensure_not_input(output: Option<&Path>, source: &Source) -> Result<(), Usage> {
    let is_input = |output: &&Path| {
        let mut inputs = source.paths().into_iter().flat_map(|input| input.canonicalize());
        output.canonicalize().is_ok_and(|output| inputs.any(|input| input == output))
    };
    match output.filter(is_input) {
        Some(output) => {
            Err(Usage(format!("{} is an input; write to another file", output.display())))
        }
        None => Ok(()),
    }
}
