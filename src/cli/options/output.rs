//! Which events go to standard output, and the threads that make them.

use clap::{Args, ValueEnum};

use super::input::StartOptions;
use super::values::{count, one_of};
use crate::cli::streams;
use crate::engine::Mode;
use crate::error::Usage;
use crate::market::{EventKind, Timestamp};
use crate::publish::{ParquetWriter, Writer};
use crate::resources::cores;
use crate::runtime::{Execution, Pipeline, Sink};
use crate::settings::SettingsBySymbol;
use crate::wire::Encoding;

#[derive(ValueEnum, Debug, Clone, Copy, PartialEq, Eq)]
enum Format {
    Jsonl,
    Msgpack,
    Csv,
    Parquet,
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputOptions {
    /// The types of event to write [default: forecast,outlook,jump,burst,status,portfolio,cojump,alert]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = one_of(EventKind::ALL, EventKind::name))]
    pub(crate) events: Option<Vec<EventKind>>,
    /// The encoding; csv and parquet take one type of event [default: jsonl]
    #[arg(long)]
    format: Option<Format>,
    /// Write no events to standard output
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub(crate) quiet: Option<bool>,
    /// Add each stage's latency to the closing summary
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub(crate) timings: Option<bool>,
    /// Monitor threads, and as many for refits; never changes a replay's output [default: from the core count, but one monitor thread in a live run]
    #[arg(long, value_name = "COUNT", value_parser = count(1, 256))]
    workers: Option<usize>,
    /// Keep the threads spinning between ticks, for the lowest latency at the cost of whole cores
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub(crate) busy_poll: Option<bool>,
}

impl OutputOptions {
    pub(crate) fn events(&self) -> Vec<EventKind> {
        let usual = if matches!(self.format, Some(Format::Csv | Format::Parquet)) {
            &[EventKind::Forecast][..]
        } else {
            &EventKind::DEFAULT
        };
        self.events.clone().unwrap_or(usual.into())
    }

    /// Standard output, for events from `from` on.
    pub(crate) fn sink(&self, from: Timestamp) -> anyhow::Result<Option<Box<dyn Sink>>> {
        let stream = |encoding| -> anyhow::Result<Box<dyn Sink>> {
            let mut writer = Writer::new(streams::stdout(), encoding, self.events())?;
            writer.from = from;
            Ok(Box::new(writer))
        };
        let sink = match self.format.unwrap_or(Format::Jsonl) {
            Format::Jsonl => stream(Encoding::JsonLines)?,
            Format::Msgpack => stream(Encoding::MessagePack)?,
            Format::Csv => stream(Encoding::Csv(self.sole_event("csv")?))?,
            Format::Parquet => {
                Box::new(ParquetWriter::new(streams::stdout(), self.sole_event("parquet")?, from))
            }
        };
        Ok((self.quiet != Some(true)).then_some(sink))
    }

    /// A table has one set of columns.
    fn sole_event(&self, format: &str) -> Result<EventKind, Usage> {
        match self.events()[..] {
            [kind] => Ok(kind),
            _ => Err(Usage(format!(
                "--format {format} takes one type of event, as in --events jump"
            ))),
        }
    }

    pub(crate) fn pipeline(
        &self,
        settings: SettingsBySymbol,
        mode: Mode,
        start: &StartOptions,
    ) -> Pipeline {
        // Reading and writing need cores too.
        let workers = self.workers.unwrap_or((cores() / 2).clamp(1, 8));
        // A live run decodes on one thread, which costs ten times what a shard does with a tick.
        let shards = if mode == Mode::Replay { workers } else { self.workers.unwrap_or(1) };
        let busy_poll = self.busy_poll == Some(true);
        let events = self.events();
        Pipeline {
            // With one core, a queue between threads is all cost.
            execution: match (cores(), shards, busy_poll) {
                (1, 1, false) => Execution::Inline,
                _ => Execution::choose(mode, shards, busy_poll),
            },
            refit_workers: workers,
            limit: start.limit(),
            needs_portfolios: events.contains(&EventKind::Covariance)
                || events.iter().all(|kind| kind.is_of_portfolio()),
            events,
            ..Pipeline::new(settings, mode)
        }
    }
}
