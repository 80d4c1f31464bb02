//! A layout for each set of keys, since one stream may mix kinds of message.

use super::cell::Cell;
use super::map::Fields;
use super::recognise::{Sample, recognise};
use super::rows::Rows;
use super::{Numerals, Options};

/// Further sets are judged by one row, and take each other's place.
const MAX_SETS: usize = 32;

/// For each set, how its rows are read; none if they hold no prices.
#[derive(Debug, Default)]
pub(super) struct KeySets(Vec<(Vec<String>, Option<Rows>)>);

impl KeySets {
    pub(super) fn get(&mut self, keys: &[String]) -> Option<&mut Option<Rows>> {
        self.0.iter_mut().find(|set| set.0 == keys).map(|set| &mut set.1)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Rows> {
        self.0.iter().filter_map(|set| set.1.as_ref())
    }

    pub(super) fn is_full(&self) -> bool {
        self.0.len() >= MAX_SETS
    }

    pub(super) fn add(&mut self, keys: Vec<String>, rows: Option<Rows>) {
        self.0.truncate(MAX_SETS);
        self.0.push((keys, rows));
    }

    /// How to read the rows with these keys among those `ahead`.
    pub(super) fn recognise(
        keys: &[String],
        ahead: Vec<Fields>,
        options: &Options,
    ) -> anyhow::Result<Option<Rows>> {
        let count = ahead.len();
        let own = ahead.into_iter().filter(|fields| fields.keys == keys);
        let rows: Vec<Vec<Cell>> = own.map(|fields| fields.cells).collect();
        // Heartbeats among ticks have a time and numbers too, as a wide table does.
        let is_table = count > 1 && rows.len() == count;
        let header = keys.iter().any(|key| !key.is_empty()).then(|| keys.to_vec());
        let mut sample = Sample::new(header.into_iter().collect(), rows, Numerals::Point, options);
        sample.is_table = is_table;
        Ok(recognise(&sample, options)?.map(Rows::new))
    }
}
