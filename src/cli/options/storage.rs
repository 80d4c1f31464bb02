//! Checkpoints, recordings and the history.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};

use super::values::{bytes, duration};
use crate::service;
use crate::store::Retention;

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Storage")]
pub(crate) struct StateOptions {
    /// Resume from the checkpoint in this folder, and keep it up to date
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    state: Option<PathBuf>,
    /// How often to write a checkpoint, besides at the end [default: 5m; 1m in a cluster]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    pub(crate) checkpoint_every: Option<Duration>,
}

impl StateOptions {
    pub(crate) fn state(&self) -> Option<(PathBuf, Duration)> {
        Some((self.state.clone()?, self.checkpoint_every.unwrap_or(Duration::from_secs(300))))
    }
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Storage")]
pub(crate) struct RecordOptions {
    /// Keep the ticks in this folder, so that replaying it gives the same events
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    record: Option<PathBuf>,
    /// Delete the parts of the recording that are older
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    record_max_age: Option<Duration>,
    /// Delete the oldest parts of a recording that is larger, such as 20GB
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    record_max_size: Option<u64>,
}

impl RecordOptions {
    pub(crate) fn recording(&self) -> Option<(PathBuf, Retention)> {
        Some((
            self.record.clone()?,
            Retention { age: self.record_max_age, bytes: self.record_max_size },
        ))
    }
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Storage")]
pub(crate) struct HistoryOptions {
    /// Keep the events in this SQLite file, or off [default: history.sqlite in --state, or else in memory]
    #[arg(long, value_name = "FILE|off", value_hint = ValueHint::FilePath)]
    history: Option<PathBuf>,
    /// Delete the events that are older, on the market's clock [default: 30d; all in a view]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    history_keep: Option<Duration>,
    /// Thin the oldest forecasts of a history that is larger [default: 4GB; 32MB in memory]
    #[arg(long, value_name = "SIZE", value_parser = history_size)]
    history_max_size: Option<u64>,
}

/// The empty tables and their indexes take a tenth of the least.
fn history_size(text: &str) -> Result<u64, String> {
    Some(bytes(text)?)
        .filter(|&size| size >= 1_000_000)
        .ok_or_else(|| "expected at least 1MB".into())
}

impl HistoryOptions {
    pub(crate) const OFF: &str = "off";

    pub(crate) fn history(&self) -> service::HistoryOptions {
        let is_off = self.history.as_ref().is_some_and(|path| path.as_os_str() == Self::OFF);
        service::HistoryOptions {
            is_off,
            file: self.history.clone().filter(|_| !is_off),
            age: self.history_keep.map(Into::into),
            max_bytes: self.history_max_size,
        }
    }
}
