//! How a subscriber says where it was, and how repeated events are recognised.

use std::fmt;
use std::str::FromStr;

use foldhash::HashMap;

use crate::market::{Event, EventKind, Symbol, Timestamp};

/// A place among all the events that a monitor has published.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cursor {
    /// Tells one history from every other.
    pub(crate) history: u32,
    pub(crate) position: u64,
}

impl Cursor {
    pub(crate) fn at(self, position: u64) -> Self {
        Self { position, ..self }
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}-{}", self.history, self.position)
    }
}

impl FromStr for Cursor {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let read = |(history, position): (&str, &str)| {
            let position = position.parse::<i64>().ok()?.try_into().ok()?;
            Some(Self { history: u32::from_str_radix(history, 16).ok()?, position })
        };
        let problem = "after is no cursor of this monitor; give the cursor of an event, or nothing";
        text.split_once('-').and_then(read).ok_or(problem.into())
    }
}

/// A symbol, an epoch and a type.
type Series = (Symbol, i64, EventKind);
/// An event's number and time.
type Mark = (u64, Timestamp);

/// The last event of each series that somebody has had. A recovery repeats earlier ones, also of
/// epochs that have ended.
#[derive(Debug, Clone)]
pub(crate) struct HighWaterMarks {
    marks: HashMap<Series, Mark>,
    newest: Timestamp,
}

impl Default for HighWaterMarks {
    fn default() -> Self {
        Self { marks: HashMap::default(), newest: Timestamp::MIN }
    }
}

fn series_of(event: &Event) -> Series {
    (event.symbol.clone(), event.epoch, event.kind())
}

impl HighWaterMarks {
    pub(crate) fn raise(&mut self, series: Series, mark: Mark) {
        self.newest = self.newest.max(mark.1);
        self.marks.insert(series, mark);
    }

    pub(crate) fn note(&mut self, event: &Event) {
        self.raise(series_of(event), (event.seq, event.time));
    }

    /// The time counts too, since the same warm-up without a checkpoint numbers new events from 1.
    pub(crate) fn covers(&self, event: &Event) -> bool {
        let is_covered = |&(seq, time): &Mark| event.seq <= seq && event.time <= time;
        event.time <= self.newest && self.marks.get(&series_of(event)).is_some_and(is_covered)
    }
}
