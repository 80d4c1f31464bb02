//! The latest values of a series that is indexed by time, so that members' series line up.

use crate::state::packed::Number;
use crate::state::{Loaded, Malformed, Persist, v2};

/// Zero stands for no value.
#[derive(Debug, Clone)]
pub(super) struct Ring<T, const N: usize> {
    /// Empty until the first is written. Index `i` lies at `i` modulo `N`.
    values: Vec<T>,
    /// The index after the newest.
    end: i64,
}

impl<T: Copy + Default, const N: usize> Ring<T, N> {
    pub(super) fn new() -> Self {
        Self { values: Vec::new(), end: 0 }
    }

    fn place(&self, index: i64) -> Option<usize> {
        let is_held = !self.values.is_empty() && (self.end - N as i64..self.end).contains(&index);
        is_held.then(|| index.rem_euclid(N as i64) as usize)
    }

    pub(super) fn get(&self, index: i64) -> T {
        self.place(index).map_or(T::default(), |place| self.values[place])
    }

    /// Does nothing for an index that is too old to be held.
    pub(super) fn update(&mut self, index: i64, change: impl FnOnce(T) -> T) {
        if self.values.is_empty() {
            (self.values, self.end) = (vec![T::default(); N], index + 1);
        }
        for newer in self.end.max(index + 1 - N as i64)..=index {
            self.values[newer.rem_euclid(N as i64) as usize] = T::default();
        }
        self.end = self.end.max(index + 1);
        if let Some(place) = self.place(index) {
            self.values[place] = change(self.values[place]);
        }
    }

    /// Forgets all if anything was written after `index`.
    pub(super) fn rewind(&mut self, index: i64) {
        if self.end > index + 1 {
            *self = Self::new();
        }
    }
}

impl<T: Number + Copy, const N: usize> Persist for Ring<T, N> {
    type State = v2::Ring<T>;

    fn save(&self) -> Self::State {
        v2::Ring { values: self.values.clone(), end: self.end }
    }

    fn restore(v2::Ring { values, end }: Self::State) -> Loaded<Self> {
        let is_sound = [0, N].contains(&values.len()) && end.unsigned_abs() < 1 << 40;
        Malformed::unless(is_sound, "has the wrong length").map(|()| Self { values, end })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_values_fill_in_and_old_ones_fall_out() {
        let mut ring = Ring::<i16, 4>::new();
        for (index, value) in [(-1, 1), (1, 2), (0, 3), (3, 4), (-1, 5), (3, 6)] {
            ring.update(index, |old| old + value);
        }
        assert_eq!([-1, 0, 1, 2, 3, 4].map(|index| ring.get(index)), [0, 3, 2, 0, 10, 0]);
        ring.update(100, |_| 7);
        assert_eq!([3, 97, 99, 100].map(|index| ring.get(index)), [0, 0, 0, 7]);
    }
}
