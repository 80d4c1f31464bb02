//! One table of the pattern: a factor for each cell of a cycle, shrunk towards 1.

use crate::compact::Narrow;
use crate::numeric::dot;
use crate::state::packed::Number;
use crate::state::{Malformed, Persist, persist, v2};

/// A smoothed table is averaged over this many cells on either side.
const SMOOTHING: usize = 15;
const KERNEL: [f64; 2 * SMOOTHING + 1] = {
    let mut weights = [0.0; 2 * SMOOTHING + 1];
    let mut i = 0;
    while i < weights.len() {
        weights[i] = 1.0 - i.abs_diff(SMOOTHING) as f64 / (SMOOTHING + 1) as f64;
        i += 1;
    }
    weights
};

/// How a table divides up the week, and how readily it believes what it sees.
#[derive(Debug, Clone, Copy)]
pub(super) struct Design {
    pub(super) cell_minutes: usize,
    pub(super) cycle_minutes: usize,
    pub(super) smoothed: bool,
    pub(super) half_life_days: f64,
    /// How many minutes of evidence it takes to move a cell halfway from 1.
    pub(super) prior_minutes: f64,
    /// The most that one minute can count for.
    pub(super) cap: f64,
    /// Spikes are measured against the last few minutes, and broad shapes against the last day.
    pub(super) local: bool,
}

#[derive(Debug)]
pub(super) struct Table<T> {
    pub(super) design: Design,
    /// Both are padded by `SMOOTHING` cells at either end, copied from the other end.
    sums: Box<[T]>,
    weights: Box<[T]>,
    /// What both are multiplied by. Ageing the cells themselves would round them every day.
    scale: f64,
    prior: f64,
    slot_minutes: f64,
}

impl<T: Narrow> Table<T> {
    pub(super) fn new(design: Design, slot_minutes: f64) -> Self {
        let empty = vec![T::default(); design.cycle_minutes / design.cell_minutes + 2 * SMOOTHING];
        // Longer slots are less noisy, but bring fewer samples to a wide cell.
        let prior = (design.prior_minutes / slot_minutes).max(3.0);
        Self {
            design,
            sums: empty.clone().into(),
            weights: empty.into(),
            scale: 1.0,
            prior,
            slot_minutes,
        }
    }

    /// Fills an empty table from one of other slots, or on a clock `shift` minutes behind.
    pub(super) fn start_from(&mut self, other: &Self, shift: usize) {
        let Design { cell_minutes, cycle_minutes, .. } = self.design;
        let cells = cycle_minutes / cell_minutes;
        let read = |cell: usize| {
            [&other.sums, &other.weights]
                .map(|values| other.scale * values[cell % cells + SMOOTHING].wide())
        };
        // A slot is learned in the cell where it begins, and holds for all that it covers.
        let is_resampled = self.slot_minutes != other.slot_minutes;
        let covered = |table: &Self| match is_resampled {
            true => ((table.slot_minutes / cell_minutes as f64).ceil() as usize).min(cells),
            false => 1,
        };
        let (old_cells, new_cells) = (covered(other), covered(self));
        let window_sum = |values: &dyn Fn(usize) -> [f64; 2], first: usize, count: usize| {
            (first..first + count).map(values).fold([0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]])
        };
        let spread: Vec<_> = (0..cells)
            .map(|cell| window_sum(&read, cell + cells + 1 - old_cells, old_cells))
            .collect();
        let samples_per_cell = |table: &Self| (cell_minutes as f64 / table.slot_minutes).max(1.0);
        let mut share = samples_per_cell(self) / samples_per_cell(other) / new_cells as f64;
        if self.design.smoothed {
            // Every cell is filled, though only one of each slot will be learned.
            share /= new_cells as f64;
        } else if self.design.local {
            // Long slots say little of where a spike lies within them.
            share *= (self.slot_minutes / other.slot_minutes).min(1.0);
        }
        for cell in 0..cells {
            let [sum, weight] = window_sum(&|cell| spread[cell % cells], cell, new_cells);
            self.add(cell * cell_minutes + shift + cell_minutes / 2, share * sum, share * weight);
        }
    }

    fn cell(&self, minute: usize) -> usize {
        minute % self.design.cycle_minutes / self.design.cell_minutes + SMOOTHING
    }

    pub(super) fn factor(&self, minute: usize) -> f64 {
        let cell = self.cell(minute);
        let read = |values: &[T]| match self.design.smoothed {
            true => {
                let around = &values[cell - SMOOTHING..][..KERNEL.len()];
                let around: [f64; KERNEL.len()] = std::array::from_fn(|i| around[i].wide());
                self.scale * dot(&around, &KERNEL)
            }
            false => self.scale * values[cell].wide(),
        };
        let (sum, weight) = (read(&self.sums), read(&self.weights));
        // A broad shape far from 1 is no accident, and is believed sooner.
        let raw = (sum + 1.0) / (weight + 1.0);
        let prior =
            if self.design.smoothed { self.prior / (raw + raw.recip() - 1.0) } else { self.prior };
        (sum + prior) / (weight + prior)
    }

    /// The share of an unsmoothed factor that remains if as much as one sample can add is taken out.
    pub(super) fn recurring_share(&self, minute: usize) -> f64 {
        let sum = self.scale * self.sums[self.cell(minute)].wide();
        // An excess well under one sample's cap is ordinary noise.
        let excess = sum - self.weight(minute);
        let outlier = (2.0 * excess - self.design.cap).clamp(0.0, self.design.cap);
        1.0 - outlier / (sum + self.prior)
    }

    /// How many samples the minute's cell rests on, after ageing.
    pub(super) fn weight(&self, minute: usize) -> f64 {
        self.scale * self.weights[self.cell(minute)].wide()
    }

    pub(super) fn update(&mut self, minute: usize, ratio: f64) {
        self.add(minute, ratio.min(self.design.cap), 1.0);
    }

    fn add(&mut self, minute: usize, sum: f64, weight: f64) {
        let cell = self.cell(minute);
        let cells = self.sums.len() - 2 * SMOOTHING;
        for copy in [cell.wrapping_sub(cells), cell, cell + cells] {
            for (values, value) in [(&mut self.sums, sum), (&mut self.weights, weight)] {
                if let Some(cell) = values.get_mut(copy) {
                    *cell = T::narrow(cell.wide() + value / self.scale);
                }
            }
        }
    }

    pub(super) fn age_a_day(&mut self) {
        self.scale *= libm::exp2(-1.0 / self.design.half_life_days);
        if self.scale < 0.5 {
            // Halving is exact.
            self.scale *= 2.0;
            for cell in self.sums.iter_mut().chain(&mut self.weights) {
                *cell = T::narrow(0.5 * cell.wide());
            }
        }
    }

    fn check(&self) -> Result<(), Malformed> {
        Malformed::unless((0.5..=1.0).contains(&self.scale), "has an impossible scale")
    }
}

persist!(impl[T: Narrow + Number + Persist<State = T>] struct Table<T> as v2::Table<T> {
    sums, weights, scale; derived design, prior, slot_minutes; checked by Self::check
});
