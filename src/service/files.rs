//! A set of files as one input.

use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};

use crate::feed::{Batches, Merged, Progress, Reader, decode};
use crate::market::Span;
use crate::pipeline::Batch;

/// Open files whose layouts are known.
pub(crate) struct Files {
    readers: Vec<Reader>,
    pub(crate) progress: Progress,
    /// As stored; none if a pipe is among them.
    pub(crate) total_bytes: Option<u64>,
}

impl Files {
    /// Adds each file's name to `names`.
    pub(crate) fn open(
        paths: &[PathBuf],
        options: &decode::Options,
        names: &mut Vec<String>,
    ) -> anyhow::Result<Self> {
        let pipes = paths.iter().filter(|path| *path == Path::new("-")).count();
        ensure!(pipes <= 1, "standard input can be read only once");
        let progress = Progress::default();
        let open = |path: &PathBuf| {
            names.push(Reader::name_of(path));
            Reader::open(path, names.len() as u32 - 1, options, &progress)
        };
        let readers = paths.iter().map(open).collect::<Result<_, _>>()?;
        let size = |path: &PathBuf| {
            path.metadata().ok().filter(|found| found.is_file()).map(|found| found.len())
        };
        Ok(Self { readers, progress, total_bytes: paths.iter().map(size).sum() })
    }

    pub(crate) fn of(reader: Reader) -> Self {
        Self { readers: vec![reader], progress: Progress::default(), total_bytes: None }
    }

    /// The bar that suits these files when none is asked for; none if ticks leave it open.
    pub(crate) fn own_bar(&self) -> Option<Span> {
        let longest = self.readers.iter().filter_map(Reader::candle_length).max()?;
        let has_ticks = self.readers.iter().any(|reader| reader.candle_length().is_none());
        (longest >= if has_ticks { Span::MINUTE } else { Span::SECOND }).then_some(longest)
    }

    /// Checks that bars of this length can be built. Shorter bars can still learn from one-minute
    /// candles, provided that ticks follow.
    pub(crate) fn check_bar(&self, bar: Span, ticks_follow: bool) -> anyhow::Result<()> {
        let has_ticks =
            ticks_follow || self.readers.iter().any(|reader| reader.candle_length().is_none());
        for reader in &self.readers {
            match reader.candle_length() {
                Some(length) if length > bar && !(has_ticks && length == Span::MINUTE) => {
                    bail!(
                        "{} has bars of {length}, which cannot make bars of {bar}; use --bar {length}",
                        reader.name()
                    )
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub(crate) fn into_batches(self) -> Batches {
        Merged::of(self.readers.into_iter().map(|reader| Box::new(reader) as Batches).collect())
    }

    /// The same input, marked as history.
    pub(crate) fn into_history(self) -> Batches {
        Box::new(self.into_batches().map(|batch| {
            let batch = batch?;
            batch
                .new_symbols
                .iter()
                .take(20)
                .for_each(|symbol| tracing::info!("warming up {symbol}"));
            Ok(Batch { is_history: true, ..batch })
        }))
    }
}
