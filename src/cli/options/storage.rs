//! Checkpoints and recordings.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};

use super::values::{bytes, duration};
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
