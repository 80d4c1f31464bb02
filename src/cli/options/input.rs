//! How files are read, and what is read first.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum, ValueHint};
use encoding_rs::Encoding;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::monitor::MonitorOptions;
use super::values::{count, duration, one_of};
use crate::config::symbol_limit;
use crate::engine::SymbolLimit;
use crate::feed::decode::{self, ColumnChoice, DateOrder};
use crate::market::{Symbol, time_zone};
use crate::source::{ReadOptions, Source};

fn order_name(order: DateOrder) -> &'static str {
    if order == DateOrder::DayFirst { "dmy" } else { "mdy" }
}

#[derive(ValueEnum, Debug, Clone, Copy, PartialEq, Eq)]
enum Stamp {
    Open,
    Close,
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Input")]
pub(crate) struct InputOptions {
    /// The symbol of rows that name none [default: the file's name up to the first dot]
    #[arg(long, value_name = "NAME", value_parser = Symbol::new)]
    pub(crate) symbol: Option<Symbol>,
    /// The zone of stamps without an offset [default: the layout's own, or UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, value_parser = time_zone)]
    tz: Option<TimeZone>,
    /// The date of stamps without one [default: a date in the file's name]
    #[arg(long, value_name = "DATE")]
    date: Option<Date>,
    /// Which comes first in dates such as 01/02/2024 [default: as the file shows]
    #[arg(long, value_parser = one_of(&[DateOrder::DayFirst, DateOrder::MonthFirst], order_name))]
    date_order: Option<DateOrder>,
    /// The encoding of text without a byte-order mark, such as windows-1252 [default: utf-8]
    #[arg(long, value_name = "NAME", value_parser = decode::encoding)]
    encoding: Option<&'static Encoding>,
    /// The vendor's layout [default: recognised]
    #[arg(long, value_name = "NAME", value_parser = one_of(decode::layout_names(), |name| name))]
    layout: Option<&'static str>,
    /// Columns by heading or number, such as time=ts,price=px
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    columns: Option<Vec<ColumnChoice>>,
    /// Which end of a bar its stamp marks [default: the layout's own, or open]
    #[arg(long)]
    stamp: Option<Stamp>,
    /// Stop with an error at the first rejected row
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub(crate) strict: Option<bool>,
}

impl InputOptions {
    fn read_options(&self) -> ReadOptions {
        ReadOptions(decode::Options {
            symbol: self.symbol.clone(),
            zone: self.tz.clone(),
            date: self.date,
            date_order: self.date_order,
            encoding: self.encoding,
            layout: self.layout,
            columns: self.columns.clone().unwrap_or_default(),
            stamped_at_close: self.stamp.map(|stamp| stamp == Stamp::Close),
            ..decode::Options::default()
        })
    }

    pub(crate) fn decode(&self, monitor: &MonitorOptions) -> decode::Options {
        self.read_options().suited_to(&monitor.builder())
    }

    pub(crate) fn apply(&self, source: Source) -> Source {
        Source {
            symbol: self.symbol.clone(),
            strict: self.strict == Some(true),
            read: self.read_options(),
            watch: crate::cli::output::with_progress,
            ..source
        }
    }
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Start")]
pub(crate) struct StartOptions {
    /// A file of earlier bars or ticks, a folder of them or a recording, to learn from first; daily bars supply the years before shorter ones; or none; or auto, for what a feed offers
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    warm_up: Option<PathBuf>,
    /// Ticks of further symbols are rejected [default: 20000, or two for each MiB of memory if that is fewer]
    #[arg(long, value_name = "COUNT", value_parser = count(1, decode::MAX_NAMES as u64))]
    pub(crate) max_symbols: Option<usize>,
    /// A symbol that has been silent this long is retired when another needs its room [default: 90d]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    pub(crate) forget_after: Option<Duration>,
}

impl StartOptions {
    pub(crate) const WARM_UP_WORDS: [&str; 2] = ["auto", "none"];

    pub(crate) fn warm_up_file(&self) -> Option<&PathBuf> {
        self.warm_up
            .as_ref()
            .filter(|path| !Self::WARM_UP_WORDS.iter().any(|word| path.as_os_str() == *word))
    }

    pub(crate) fn asks_feeds_for_history(&self) -> bool {
        self.warm_up.as_ref().is_none_or(|path| path.as_os_str() == "auto")
    }

    pub(crate) fn limit(&self) -> SymbolLimit {
        symbol_limit(self.max_symbols, self.forget_after)
    }
}
