//! Market data for an engine or a study: values in memory, files, Arrow tables or a recording.

#[cfg(feature = "files")]
mod files;
mod rejections;
mod warm_up;

use std::fmt;

use anyhow::bail;

#[cfg(feature = "files")]
pub use files::ReadOptions;
pub(crate) use rejections::{
    advise_of_hours, check_rejections, ensure_mostly_used, log_rejections,
};
pub(crate) use warm_up::WarmUp;

use crate::config::Config;
use crate::engine::{Batch, SourcePosition, SymbolIndex};
use crate::feed::{Batches, Files, MAX_BATCH, SeriesFile};
use crate::market::{Input, Symbol, Timestamp};
use crate::settings::{SettingsBuilder, SettingsBySymbol};
use crate::store::Recording;

/// Data that is read once, from its start to its end. Nothing is opened until then.
///
/// ```
/// use wavevol::{Source, Symbol, Tick, Timestamp};
///
/// let (symbol, time) = (Symbol::new("SPY")?, "2026-01-05T14:30:00Z".parse::<Timestamp>()?);
/// let ticks = Source::new([(symbol, Tick::trade(time, 500.0, 100.0))]).strict(true);
/// let returns = Source::returns([0.01, -0.02, 0.005]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Source {
    pub(crate) content: Content,
    pub(crate) warm_up: Option<Box<Self>>,
    pub(crate) symbol: Option<Symbol>,
    pub(crate) strict: bool,
    #[cfg(feature = "files")]
    pub(crate) read: ReadOptions,
    /// Lets the command show how far the reading has got.
    pub(crate) watch: Watch,
}

pub(crate) type Watch = fn(Files, fn(Files) -> Batches) -> Batches;

pub(crate) enum Content {
    Returns(Vec<f64>),
    Inputs(Box<dyn Iterator<Item = Input> + Send>),
    #[cfg(feature = "files")]
    Paths(Vec<std::path::PathBuf>),
    #[cfg(feature = "files")]
    Table(crate::feed::Origin),
}

/// Input that is ready to be read, and the settings that suit it.
pub(crate) struct Prepared {
    pub(crate) settings: SettingsBySymbol,
    pub(crate) files: Files,
    pub(crate) history: Option<WarmUp>,
    /// What messages call each input.
    pub(crate) names: Vec<String>,
}

impl Source {
    fn of(content: Content) -> Self {
        Self {
            content,
            warm_up: None,
            symbol: None,
            strict: false,
            #[cfg(feature = "files")]
            read: ReadOptions::default(),
            watch: |files, into_batches| into_batches(files),
        }
    }

    /// Ticks or candles with their symbols, in the order of time.
    pub fn new(
        inputs: impl IntoIterator<Item: Into<Input>, IntoIter: Send + 'static> + 'static,
    ) -> Self {
        Self::of(Content::Inputs(Box::new(inputs.into_iter().map(Into::into))))
    }

    /// Evenly spaced returns, for [`fit`](crate::offline::fit) and
    /// [`analyze`](crate::offline::analyze).
    pub fn returns(returns: impl Into<Vec<f64>>) -> Self {
        Self::of(Content::Returns(returns.into()))
    }

    /// Earlier data, which trains the monitors of an engine or a backtest and causes no events.
    pub fn warm_up(mut self, history: Self) -> Self {
        self.warm_up = Some(history.into());
        self
    }

    /// Names the rows that name no symbol. In a study, it also chooses one of several.
    pub fn symbol(mut self, symbol: Symbol) -> Self {
        self.symbol = Some(symbol);
        self
    }

    /// Whether a faulty row is an error. Default: it is counted, and the first few are logged.
    pub fn strict(mut self, is_strict: bool) -> Self {
        self.strict = is_strict;
        self
    }

    /// What messages call it, or its first file.
    pub(crate) fn name(&self) -> String {
        match &self.content {
            Content::Returns(_) => "the series".into(),
            Content::Inputs(_) => "the input".into(),
            #[cfg(feature = "files")]
            Content::Paths(paths) => paths
                .first()
                .map_or("the input".into(), |path| crate::feed::Origin::of(path).name()),
            #[cfg(feature = "files")]
            Content::Table(origin) => origin.name(),
        }
    }

    /// If it is a recording, that is taken out, and leaves no input behind.
    pub(crate) fn take_recording(&mut self) -> anyhow::Result<Option<Recording>> {
        #[cfg(feature = "files")]
        if let Content::Paths(paths) = &mut self.content {
            return Ok(files::sole_recording(paths)?.inspect(|_| paths.clear()));
        }
        Ok(None)
    }

    /// Adds each input's name to `names`. `settings` supply what rows do not say of themselves.
    #[cfg_attr(not(feature = "files"), expect(unused_variables))]
    pub(crate) fn open(
        self,
        settings: &SettingsBuilder,
        names: &mut Vec<String>,
    ) -> anyhow::Result<Files> {
        let name = self.name();
        #[cfg(feature = "files")]
        let options = self.decode_options(settings);
        match self.content {
            Content::Returns(_) => bail!("{name} holds returns, and this needs ticks or bars"),
            Content::Inputs(inputs) => {
                names.push(name.clone());
                Files::of_batches(name, batches(inputs, names.len() as u32 - 1))
            }
            #[cfg(feature = "files")]
            Content::Paths(paths) => Files::open(&paths, &options, names),
            #[cfg(feature = "files")]
            Content::Table(origin) => Files::open_origins(vec![origin], &options, names),
        }
    }

    /// Its returns, or else its prices.
    pub(crate) fn open_series(
        self,
        settings: &SettingsBuilder,
        names: &mut Vec<String>,
    ) -> anyhow::Result<SeriesFile> {
        #[cfg(feature = "files")]
        if let Some(found) = self.open_returns(settings)? {
            names.push(self.name());
            return Ok(found);
        }
        match self.content {
            Content::Returns(values) => Ok(SeriesFile::Returns { values, times: None }),
            _ => self.open(settings, names).map(SeriesFile::Prices),
        }
    }

    /// Opens the input and its warm-up, and chooses the bar, which may be the input's own.
    pub(crate) fn prepare(mut self, config: &Config) -> anyhow::Result<Prepared> {
        let common = &config.common;
        let mut names = Vec::new();
        let earlier = self.warm_up.take();
        let mut files = self.open(common, &mut names)?;
        files.check_step()?;
        let settings = config.resolve(files.own_bar())?;
        files.check_bar(settings.longest_bar(), false)?;
        let open = |own: Box<Self>| {
            let start = || files.start().unwrap_or_else(Timestamp::now);
            WarmUp::open(*own, common, &settings, &mut names, start)
        };
        let history = earlier.map(open).transpose()?;
        Ok(Prepared { settings, files, history, names })
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("name", &self.name()).finish_non_exhaustive()
    }
}

fn batches(mut inputs: Box<dyn Iterator<Item = Input> + Send>, input: u32) -> Batches {
    let mut symbols = SymbolIndex::default();
    let mut source = SourcePosition { input, line: 0 };
    Box::new(std::iter::from_fn(move || {
        let mut batch = Batch::default();
        for own in inputs.by_ref().take(MAX_BATCH) {
            source.line = source.line.saturating_add(1);
            symbols.push(&mut batch, &own.symbol, own.observation, source);
        }
        (!batch.is_empty()).then_some(Ok(batch))
    }))
}
