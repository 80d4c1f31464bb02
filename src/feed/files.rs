//! A set of files as one input.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

#[cfg(feature = "files")]
use super::file::{Budget, open_all};
use super::{Batches, Merged, Opened, Progress, Survey};
#[cfg(feature = "files")]
use super::{Origin, decode};
use crate::engine::Batch;
use crate::market::{Observation, Span, Timestamp};
#[cfg(feature = "files")]
use crate::resources::{ClientLimits, affordable_open_files};

/// Files whose layouts are known.
pub(crate) struct Files {
    opened: Vec<Opened>,
    pub(crate) progress: Progress,
    /// As stored; none if a pipe is among them.
    pub(crate) total_bytes: Option<u64>,
}

impl Files {
    /// Adds each file's name to `names`.
    #[cfg(feature = "files")]
    pub(crate) fn open(
        paths: &[PathBuf],
        options: &decode::Options,
        names: &mut Vec<String>,
    ) -> anyhow::Result<Self> {
        let pipes = paths.iter().filter(|path| *path == Path::new("-")).count();
        ensure!(pipes <= 1, "standard input can be read only once");
        let mut origins =
            paths.iter().map(|path| Origin::expand(path)).collect::<Result<Vec<_>, _>>()?.concat();
        origins.iter_mut().for_each(|origin| origin.has_company = paths.len() > 1);
        Self::open_origins(origins, options, names)
    }

    #[cfg(feature = "files")]
    pub(crate) fn open_origins(
        origins: Vec<Origin>,
        options: &decode::Options,
        names: &mut Vec<String>,
    ) -> anyhow::Result<Self> {
        let max_open = ClientLimits::get().input_files.min(affordable_open_files());
        let budget = Budget::new(origins.len(), max_open);
        let total_bytes = origins.iter().map(Origin::size).sum();
        let first_input = names.len() as u32;
        names.extend(origins.iter().map(Origin::name));
        let opened = open_all(origins, first_input, options, &budget)?;
        Ok(Self::of(opened, budget.progress, total_bytes))
    }

    /// Of rows that need no decoding, and are in the order of time.
    pub(crate) fn of_batches(name: String, batches: Batches) -> anyhow::Result<Self> {
        let mut batches = batches.peekable();
        let first = batches.peek().and_then(|batch| batch.as_ref().ok()?.records.first());
        let first = first.with_context(|| format!("{name} has no rows"))?.observation;
        let candle_length = match first {
            Observation::Candle(own) => Some(if own.is_daily() { Span::DAY } else { own.length }),
            Observation::Tick(_) => None,
        };
        let starts_after = Some(first.start() - Span::NANOSECOND);
        let survey = Survey { name, candle_length, starts_after, ..Survey::default() };
        Ok(Self::of(vec![Opened { survey, batches: Box::new(batches) }], Progress::default(), None))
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

    /// Whether spare cores do most of the decoding, so that a reader's thread would only pass it on.
    pub(crate) fn are_parsed_ahead(&self) -> bool {
        matches!(&self.opened[..], [file] if file.survey.has_plain_ticks)
    }

    pub(crate) fn has_ticks(&self) -> bool {
        self.surveys().any(|survey| survey.candle_length.is_none())
    }

    /// The bar that suits these files when none is asked for; none if ticks leave it open.
    pub(crate) fn own_bar(&self) -> Option<Span> {
        let longest = self.surveys().filter_map(|survey| survey.candle_length).max()?;
        (longest >= if self.has_ticks() { Span::MINUTE } else { Span::SECOND }).then_some(longest)
    }

    /// The step between rows, if they are weekly or sparser.
    pub(crate) fn long_step(&self) -> Option<Span> {
        self.surveys().map(|survey| survey.long_step).min().flatten()
    }

    /// The monitor would take each such row for one day.
    pub(crate) fn check_step(&self) -> anyhow::Result<()> {
        if let Some(Survey { name, long_step: Some(step), .. }) =
            self.surveys().find(|survey| survey.long_step.is_some())
        {
            bail!(
                "{name} has a row about every {} days, but a bar may be at most 1d. Use daily bars; \
                 fit and analyze also take weekly and monthly ones",
                step.count(Span::DAY)
            );
        }
        Ok(())
    }

    /// Checks that bars of this length can be built. Shorter bars can still learn from one-minute
    /// candles, provided that ticks follow, and from daily ones in a warm-up.
    pub(crate) fn check_bar(&self, bar: Span, is_warm_up: bool) -> anyhow::Result<()> {
        let has_ticks = is_warm_up || self.has_ticks();
        for Survey { name, candle_length, .. } in self.surveys() {
            if let Some(length) = candle_length
                .filter(|&length| length > bar && !(has_ticks && length == Span::MINUTE))
                .filter(|&length| !(is_warm_up && length == Span::DAY))
            {
                bail!(
                    "{name} has bars of {length}, which cannot make bars of {bar}; use --bar {length}"
                );
            }
        }
        Ok(())
    }

    /// Whether each of the files holds daily bars.
    pub(crate) fn are_daily(&self) -> impl Iterator<Item = bool> {
        self.surveys().map(|survey| survey.candle_length == Some(Span::DAY))
    }

    /// A time before every row; none if there is no row.
    pub(crate) fn start(&mut self) -> Option<Timestamp> {
        let start_of = |file: &mut Opened| {
            file.survey.starts_after.or_else(|| {
                // Its rows come in order only once it has been read.
                let first = file.batches.next()?;
                let start = first.as_ref().ok().and_then(|batch| batch.records.first());
                let start = start.map(|record| record.observation.start());
                let rest = std::mem::replace(&mut file.batches, Box::new(std::iter::empty()));
                file.batches = Box::new(std::iter::once(first).chain(rest));
                start
            })
        };
        self.opened.iter_mut().filter_map(start_of).min()
    }

    /// Leaves out the daily bars that are not over by `end`.
    pub(crate) fn end_days_at(&mut self, end: Timestamp) {
        for file in
            self.opened.iter_mut().filter(|file| file.survey.candle_length == Some(Span::DAY))
        {
            let cut = move |mut batch: Batch| {
                batch.records.retain(|record| record.observation.end() <= end + Span::NANOSECOND);
                batch
            };
            let all = std::mem::replace(&mut file.batches, Box::new(std::iter::empty()));
            file.batches = Box::new(all.map(move |batch| batch.map(cut)));
        }
    }

    pub(crate) fn into_batches(self) -> Batches {
        Merged::of(
            self.opened.into_iter().map(|file| (file.survey.starts_after, file.batches)).collect(),
        )
    }

    /// The same input, marked as history.
    pub(crate) fn into_history(self) -> Batches {
        self.surveys().take(3).for_each(|survey| tracing::info!("warming up from {}", survey.name));
        let mark = |batch| Batch { is_history: true, is_warm_up_file: true, ..batch };
        Box::new(self.into_batches().map(move |batch| batch.map(mark)))
    }
}
