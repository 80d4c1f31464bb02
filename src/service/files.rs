//! A set of files as one input.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};

use crate::engine::Batch;
use crate::feed::{self, Batches, Merged, Opened, Origin, Progress, Survey, decode};
use crate::market::Span;

/// Further files are closed after a look at their start, and opened again when their time comes.
const MAX_KEPT_OPEN: usize = 32;

/// Files whose layouts are known.
pub(crate) struct Files {
    opened: Vec<Opened>,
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
        let origins =
            paths.iter().map(|path| Origin::expand(path)).collect::<Result<Vec<_>, _>>()?.concat();
        let progress = Progress::default();
        let total_bytes = origins.iter().map(Origin::size).sum();
        let mut opened = Vec::new();
        for origin in origins {
            let input = names.len() as u32;
            names.push(origin.name());
            opened.push(if opened.len() < MAX_KEPT_OPEN || !origin.is_repeatable() {
                Opened::open(&origin, input, options, &progress)?
            } else {
                let Opened { survey, .. } =
                    Opened::open(&origin, input, options, &Progress::default())?;
                let options = options.clone();
                let progress = progress.clone();
                let batches = feed::deferred(move || {
                    Ok(Opened::open(&origin, input, &options, &progress)?.batches)
                });
                Opened { survey, batches }
            });
        }
        Ok(Self::of(opened, progress, total_bytes))
    }

    pub(crate) fn of(opened: Vec<Opened>, progress: Progress, total_bytes: Option<u64>) -> Self {
        for zone in
            opened.iter().filter_map(|file| file.survey.assumed_zone).collect::<BTreeSet<_>>()
        {
            tracing::info!("reading times that have no offset as {zone}; --tz sets another zone");
        }
        if opened.iter().any(|file| file.survey.is_adjusted) {
            tracing::info!(
                "scaling each bar to its adjusted close; --columns adjusted=none reads the raw prices"
            );
        }
        Self { opened, progress, total_bytes }
    }

    pub(crate) fn surveys(&self) -> impl Iterator<Item = &Survey> {
        self.opened.iter().map(|file| &file.survey)
    }

    fn has_ticks(&self) -> bool {
        self.surveys().any(|survey| survey.candle_length.is_none())
    }

    /// The bar that suits these files when none is asked for; none if ticks leave it open.
    pub(crate) fn own_bar(&self) -> Option<Span> {
        let longest = self.surveys().filter_map(|survey| survey.candle_length).max()?;
        (longest >= if self.has_ticks() { Span::MINUTE } else { Span::SECOND }).then_some(longest)
    }

    /// Checks that bars of this length can be built. Shorter bars can still learn from one-minute
    /// candles, provided that ticks follow.
    pub(crate) fn check_bar(&self, bar: Span, ticks_follow: bool) -> anyhow::Result<()> {
        let has_ticks = ticks_follow || self.has_ticks();
        for Survey { name, candle_length, .. } in self.surveys() {
            if let Some(length) = candle_length
                .filter(|&length| length > bar && !(has_ticks && length == Span::MINUTE))
            {
                bail!(
                    "{name} has bars of {length}, which cannot make bars of {bar}; use --bar {length}"
                );
            }
        }
        Ok(())
    }

    pub(crate) fn into_batches(self) -> Batches {
        Merged::of(
            self.opened.into_iter().map(|file| (file.survey.starts_after, file.batches)).collect(),
        )
    }

    /// The same input, marked as history.
    pub(crate) fn into_history(self) -> Batches {
        self.surveys().take(3).for_each(|survey| tracing::info!("warming up from {}", survey.name));
        Box::new(self.into_batches().map(|batch| Ok(Batch { is_history: true, ..batch? })))
    }
}
