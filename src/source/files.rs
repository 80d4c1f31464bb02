//! Files and Arrow tables as a source.

use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use jiff::tz::TimeZone;

use super::{Content, Source};
use crate::error::{Error, Usage};
use crate::feed::decode::{self, DateOrder};
use crate::feed::{Origin, SeriesFile, open_series};
use crate::market::{Span, time_zone};
use crate::resources::affordable_history;
use crate::settings::{PriceSource, SettingsBuilder};
use crate::store::Recording;

/// What a file or a table does not say about itself. By default, all is recognised from its rows.
///
/// ```
/// let options = wavevol::ReadOptions::default().tz("Asia/Kolkata")?.columns("time=ts,price=px")?;
/// let source = wavevol::Source::file("trades.csv.gz").read_options(options);
/// # Ok::<(), wavevol::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct ReadOptions(pub(crate) decode::Options);

fn invalid(flag: &str, problem: impl std::fmt::Display) -> Error {
    Error::of(Usage(format!("--{flag}: {problem}")))
}

impl ReadOptions {
    /// The zone of stamps without an offset. Default: the layout's own, or UTC.
    ///
    /// # Errors
    ///
    /// If it is neither an IANA name nor an offset.
    pub fn tz(mut self, name: &str) -> Result<Self, Error> {
        self.0.zone = Some(time_zone(name).map_err(|problem| invalid("tz", problem))?);
        Ok(self)
    }

    /// The date of stamps without one. Default: a date in the file's name.
    ///
    /// # Errors
    ///
    /// If it is no date such as `2026-01-05`.
    pub fn date(mut self, date: &str) -> Result<Self, Error> {
        self.0.date = Some(date.parse().map_err(|problem| invalid("date", problem))?);
        Ok(self)
    }

    /// Whether `01/02/2024` is in February. Default: as the file shows.
    pub fn day_first(mut self, is_first: bool) -> Self {
        self.0.date_order =
            Some(if is_first { DateOrder::DayFirst } else { DateOrder::MonthFirst });
        self
    }

    /// The encoding of text without a byte-order mark. Default: UTF-8.
    ///
    /// # Errors
    ///
    /// If it is no label such as `windows-1252`.
    pub fn encoding(mut self, label: &str) -> Result<Self, Error> {
        let encoding = decode::encoding(label).map_err(|problem| invalid("encoding", problem))?;
        self.0.encoding = Some(encoding);
        Ok(self)
    }

    /// The vendor's layout.
    ///
    /// # Errors
    ///
    /// If there is none of that name. The message lists them.
    pub fn layout(mut self, name: &str) -> Result<Self, Error> {
        let known = decode::layout_names();
        let unknown = || invalid("layout", format!("{name:?} is not among {}", known.join(", ")));
        self.0.layout = Some(known.iter().find(|own| **own == name).ok_or_else(unknown)?);
        Ok(self)
    }

    /// Columns by heading or number, such as `time=ts,price=px`.
    ///
    /// # Errors
    ///
    /// If an item names no role.
    pub fn columns(mut self, list: &str) -> Result<Self, Error> {
        let columns = list.split(',').map(str::parse).collect::<Result<_, _>>();
        self.0.columns = columns.map_err(|problem| invalid("columns", problem))?;
        Ok(self)
    }

    /// Whether a bar's stamp marks its end. Default: the layout's habit, or its start.
    pub fn stamped_at_close(mut self, is_at_close: bool) -> Self {
        self.0.stamped_at_close = Some(is_at_close);
        self
    }

    /// With what the monitors' settings imply.
    pub(crate) fn suited_to(&self, settings: &SettingsBuilder) -> decode::Options {
        let market = settings.market.map(|own| own.definition().zone);
        let zone = settings.market_tz.as_deref().or(market).and_then(|name| time_zone(name).ok());
        let bar = settings.bar.unwrap_or(Span::MINUTE);
        decode::Options {
            market_zone: zone.unwrap_or(TimeZone::UTC),
            price: settings.price.unwrap_or(PriceSource::default_for(bar)),
            candle_length: bar,
            ..self.0.clone()
        }
    }
}

impl Source {
    /// A file in any format that the command reads, a folder of them, or a recording.
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self::files([path])
    }

    /// Several files or folders, which are merged by time.
    pub fn files(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        Self::of(Content::Paths(paths.into_iter().map(|path| path.as_ref().into()).collect()))
    }

    /// A table of the [`arrow_array`] crate, with the columns that a file would have. Rows that
    /// name no symbol are of `frame`, and messages count the headings as line 1.
    pub fn arrow(schema: SchemaRef, batches: Vec<RecordBatch>) -> Self {
        Self::of(Content::Table(Origin::in_memory(schema, batches)))
    }

    /// How its files or its table are read.
    pub fn read_options(mut self, options: ReadOptions) -> Self {
        self.read = options;
        self
    }

    /// With those of its warm-up.
    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        let own = if let Content::Paths(paths) = &self.content { &paths[..] } else { &[] };
        [own, &self.warm_up.as_ref().map(|own| own.paths()).unwrap_or_default()].concat()
    }

    pub(super) fn decode_options(&self, settings: &SettingsBuilder) -> decode::Options {
        decode::Options { symbol: self.symbol.clone(), ..self.read.suited_to(settings) }
    }

    /// None if it is to be opened as prices.
    pub(super) fn open_returns(
        &self,
        settings: &SettingsBuilder,
    ) -> anyhow::Result<Option<SeriesFile>> {
        let origin = match &self.content {
            Content::Table(origin) => origin.clone(),
            Content::Paths(paths) if paths.len() == 1 => Origin::of(&paths[0]),
            _ => return Ok(None),
        };
        open_series(&origin, &self.decode_options(settings), affordable_history())
    }
}

pub(super) fn sole_recording(paths: &[PathBuf]) -> Result<Option<Recording>, Usage> {
    match paths.iter().find_map(|path| Recording::at(path)) {
        Some(_) if paths.len() > 1 => Err(Usage("a recording is replayed on its own".into())),
        recording => Ok(recording),
    }
}
