//! Groups of options that commands share. Each is a flag, and a key of the config file.
//!
//! None has a default here, so that a later layer changes only what it names.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use clap::{Args, ValueEnum, ValueHint};
use jiff::tz::TimeZone;

use super::Usage;
use crate::feed::decode::{self, ColumnChoice, StampParser};
use crate::market::{EventKind, Model, Span, Symbol, Timestamp, time_zone};
use crate::pipeline::{Mode, Pipeline};
use crate::service::FeedSpec;
use crate::settings::{Plan, PriceSource};
use crate::wire::Encoding;

const DEFAULT_EVENTS: [EventKind; 3] = [EventKind::Forecast, EventKind::Jump, EventKind::Status];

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
        let mut stamps = StampParser::new(options.zone.clone(), options.market_zone.clone());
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

fn price_name(source: PriceSource) -> &'static str {
    match source {
        PriceSource::Trade => "trade",
        PriceSource::Mid => "mid",
    }
}

/// The options in which symbols may differ.
#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Monitor")]
pub(super) struct MonitorOptions {
    /// Bar length, from 100ms to 1d [default: 1m, or that of a file's own bars]
    #[arg(long, value_name = "DURATION")]
    pub(super) bar: Option<Span>,
    /// Forecast horizons in trading time, such as 5m,30m,2h [default: 5, 30 and 120 bars]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub(super) horizons: Option<Vec<Span>>,
    /// The clock that the daily pattern follows, such as America/New_York [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, value_parser = |name: &str| time_zone(name).map(|_| name.to_owned()))]
    pub(super) market_tz: Option<String>,
    /// A longer silence ends a session [default: 30m, or 3 bars if longer]
    #[arg(long, value_name = "DURATION")]
    pub(super) session_gap: Option<Span>,
    /// Scheduled news, as CSV with the columns time,symbol,kind
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub(super) calendar: Option<PathBuf>,
    /// The move that raises a jump flag, in local standard deviations [default: 6]
    #[arg(long, value_name = "NUMBER")]
    pub(super) jump_threshold: Option<f64>,
    /// How long a move must hold to be confirmed [default: 2s]
    #[arg(long, value_name = "DURATION")]
    pub(super) jump_confirm: Option<Span>,
    /// The source of forecasts [default: blend]
    #[arg(long, value_parser = one_of(Model::ALL, Model::name))]
    pub(super) model: Option<Model>,
    /// The price to follow when there are both [default: trade; mid for bars under a minute]
    #[arg(long, value_parser = one_of(&[PriceSource::Trade, PriceSource::Mid], price_name))]
    pub(super) price: Option<PriceSource>,
    /// The bars that re-estimation looks back over [default: 32768]
    #[arg(long, value_name = "BARS")]
    pub(super) window: Option<usize>,
}

#[derive(ValueEnum, Debug, Clone, Copy, PartialEq, Eq)]
enum Stamp {
    Open,
    Close,
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Input")]
pub(super) struct InputOptions {
    /// The symbol of rows that name none [default: the file's name up to the first dot]
    #[arg(long, value_name = "NAME", value_parser = Symbol::new)]
    pub(super) symbol: Option<Symbol>,
    /// The zone of stamps without an offset [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, value_parser = time_zone)]
    tz: Option<TimeZone>,
    /// Columns by heading or number, such as time=ts,price=px
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    columns: Option<Vec<ColumnChoice>>,
    /// Which end of a bar its stamp marks [default: open]
    #[arg(long)]
    stamp: Option<Stamp>,
    /// Stop with an error at the first rejected row
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub(super) strict: Option<bool>,
}

impl InputOptions {
    pub(super) fn decode(&self, monitor: &MonitorOptions) -> decode::Options {
        let market_zone = monitor.market_tz.as_deref().and_then(|name| time_zone(name).ok());
        decode::Options {
            symbol: self.symbol.clone(),
            zone: self.tz.clone(),
            market_zone: market_zone.unwrap_or(TimeZone::UTC),
            columns: self.columns.clone().unwrap_or_default(),
            stamped_at_close: self.stamp == Some(Stamp::Close),
            candle_length: monitor.bar.unwrap_or(Span::MINUTE),
            header_is_optional: false,
        }
    }
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Start")]
pub(super) struct StartOptions {
    /// A file of earlier bars or ticks to learn from first; or none; or auto, for what a feed offers
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    warm_up: Option<PathBuf>,
    /// Ticks of further symbols are rejected [default: 20000]
    #[arg(long, value_name = "COUNT", value_parser = count(1, 500_000))]
    max_symbols: Option<usize>,
}

impl StartOptions {
    pub(super) const WARM_UP_WORDS: [&str; 2] = ["auto", "none"];

    pub(super) fn warm_up_file(&self) -> Option<&PathBuf> {
        self.warm_up
            .as_ref()
            .filter(|path| !Self::WARM_UP_WORDS.iter().any(|word| path.as_os_str() == *word))
    }

    pub(super) fn asks_feeds_for_history(&self) -> bool {
        self.warm_up.as_ref().is_none_or(|path| path.as_os_str() == "auto")
    }

    pub(super) fn max_symbols(&self) -> usize {
        self.max_symbols.unwrap_or(20_000)
    }
}

#[derive(ValueEnum, Debug, Clone, Copy, PartialEq, Eq)]
enum Format {
    Jsonl,
    Msgpack,
    Csv,
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputOptions {
    /// The types of event to write [default: forecast,jump,status]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = one_of(EventKind::ALL, EventKind::name))]
    events: Option<Vec<EventKind>>,
    /// The encoding; csv takes one type of event [default: jsonl]
    #[arg(long)]
    format: Option<Format>,
    /// Write no events to standard output
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub(super) quiet: Option<bool>,
    /// Add each stage's latency to the closing summary
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub(super) timings: Option<bool>,
    /// Monitor threads, and as many for refits; never changes a replay's output [default: from the core count]
    #[arg(long, value_name = "COUNT", value_parser = count(1, 256))]
    workers: Option<usize>,
}

impl OutputOptions {
    pub(super) fn wants(&self, kind: EventKind) -> bool {
        self.events.as_deref().unwrap_or(&DEFAULT_EVENTS).contains(&kind)
    }

    pub(super) fn encoding(&self) -> Result<Encoding, Usage> {
        match (self.format.unwrap_or(Format::Jsonl), self.events.as_deref()) {
            (Format::Jsonl, _) => Ok(Encoding::JsonLines),
            (Format::Msgpack, _) => Ok(Encoding::MessagePack),
            (Format::Csv, None) => Ok(Encoding::Csv(EventKind::Forecast)),
            (Format::Csv, Some(&[kind])) => Ok(Encoding::Csv(kind)),
            (Format::Csv, Some(_)) => {
                Err(Usage("--format csv takes one type of event, as in --events jump".into()))
            }
        }
    }

    pub(super) fn pipeline(
        &self,
        plan: Plan,
        mode: Mode,
        start: &StartOptions,
    ) -> Result<Pipeline, Usage> {
        let events = match self.encoding()? {
            Encoding::Csv(kind) => vec![kind],
            _ => self.events.clone().unwrap_or(DEFAULT_EVENTS.into()),
        };
        // Reading and writing need cores too.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let workers = self.workers.unwrap_or((cores / 2).clamp(1, 8));
        Ok(Pipeline { plan, mode, workers, max_symbols: start.max_symbols(), events })
    }
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Feeds")]
pub(super) struct FeedOptions {
    /// stdin, listen:ADDRESS, sim or sim:SYMBOL,SYMBOL; may be given several times
    #[arg(long, value_name = "SPEC", num_args = 1..)]
    pub(super) feed: Option<Vec<FeedSpec>>,
    /// Silence of a whole feed that counts as an outage [default: only a lost connection does]
    #[arg(long, value_name = "DURATION")]
    pub(super) stale_after: Option<Span>,
    /// Let listen feeds bind addresses other than loopback. They have no authentication
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub(super) allow_remote: Option<bool>,
    /// The seed of the sim feed [default: 1]
    #[arg(long, value_name = "NUMBER")]
    pub(super) seed: Option<u64>,
}
