//! Runs replications in parallel, and tabulates them.

use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use crate::model::Random;
use crate::numeric::{mean, square};

pub(crate) struct Experiment<'a> {
    replications: usize,
    seed: u64,
    /// Counts the designs run, so that each has draws of its own.
    designs: AtomicU64,
    /// Told the design's number as each replication ends.
    progress: &'a (dyn Fn(u64) + Sync),
}

impl<'a> Experiment<'a> {
    pub(crate) fn new(replications: usize, seed: u64, progress: &'a (dyn Fn(u64) + Sync)) -> Self {
        Self { replications, seed, designs: AtomicU64::new(0), progress }
    }

    /// The results do not depend on the number of threads.
    pub(super) fn replicate<T: Send>(
        &self,
        once: impl Fn(usize, &mut Random) -> T + Sync,
    ) -> Vec<T> {
        let design = self.designs.fetch_add(1, Ordering::Relaxed) + 1;
        let run = |index: usize| {
            let result = once(index, &mut Random::stream(self.seed, design << 32 | index as u64));
            (self.progress)(design);
            result
        };
        (0..self.replications).into_par_iter().map(run).collect()
    }
}

/// A table of figures. One that is not known is NaN here, and a dash or null for users.
#[derive(Debug)]
pub(crate) struct Grid {
    pub(crate) title: String,
    pub(crate) columns: Vec<String>,
    pub(crate) rows: Vec<(String, Vec<f64>)>,
    pub(crate) note: &'static str,
}

impl Grid {
    pub(super) fn new(
        title: impl Into<String>,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self {
            title: title.into(),
            columns: columns.into_iter().map(Into::into).collect(),
            rows: Vec::new(),
            note: "",
        }
    }

    pub(super) fn row(&mut self, name: impl Into<String>, figures: impl IntoIterator<Item = f64>) {
        let padded =
            figures.into_iter().chain(std::iter::repeat(f64::NAN)).take(self.columns.len());
        self.rows.push((name.into(), padded.collect()));
    }

    pub(super) fn note(self, note: &'static str) -> Self {
        Self { note, ..self }
    }
}

/// The mean of a figure over the results in which it is known.
pub(super) fn average<T>(results: &[T], figure: impl Fn(&T) -> f64) -> f64 {
    let known: Vec<f64> = results.iter().map(figure).filter(|value| !value.is_nan()).collect();
    if known.is_empty() { f64::NAN } else { mean(&known) }
}

pub(super) fn rmse<T>(results: &[T], error: impl Fn(&T) -> f64) -> f64 {
    average(results, |result| square(error(result))).sqrt()
}

pub(super) fn share<T>(results: &[T], holds: impl Fn(&T) -> bool) -> f64 {
    results.iter().filter(|result| holds(result)).count() as f64 / results.len() as f64
}
