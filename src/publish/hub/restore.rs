//! Gives a hub what the history knows of earlier runs.

use super::view::SPARKLINE_BARS;
use super::{Hub, RECENT_FLAGS};
use crate::history::Reader;
use crate::lock::locked;
use crate::market::{Event, EventKind, Timestamp};

/// With more symbols, their sparklines would hold up the start.
const MAX_SPARKLINES: usize = 500;

/// The recent flags, and then the events that make the views.
fn read(reader: &Reader, is_current: &dyn Fn(&Event) -> bool) -> rusqlite::Result<[Vec<Event>; 2]> {
    let mut latest = reader.latest()?;
    latest.retain(|event| is_current(event) && !event.kind().is_flag());
    let forecasts: Vec<_> = latest.iter().filter(|own| own.kind() == EventKind::Forecast).collect();
    let flags = reader.recent_flags(RECENT_FLAGS)?;
    let mut shown = Vec::new();
    for forecast in forecasts.iter().filter(|_| forecasts.len() <= MAX_SPARKLINES) {
        let series = reader.series(&forecast.symbol, EventKind::Forecast);
        for key in series.last_until(Timestamp::MAX, SPARKLINE_BARS)? {
            shown.extend(series.event(key)?);
        }
    }
    // A flag that was left open gets its verdict from this run.
    let is_decided = |event: &&Event| event.payload.flag().is_some_and(|flag| !flag.is_open);
    shown.extend(latest);
    shown.extend(flags.iter().filter(is_decided).cloned());
    shown.retain(is_current);
    Ok([flags, shown])
}

impl Hub {
    /// `is_current` picks the events of the symbols and portfolios that this run goes on with.
    pub(in crate::publish) fn restore(&self, is_current: &dyn Fn(&Event) -> bool) {
        let Some(history) = &self.history else { return };
        match history.read_blocking(|reader| read(reader, is_current)) {
            Ok([flags, shown]) => {
                let mut state = locked(&self.state);
                state.flags = flags.into();
                shown.iter().for_each(|event| state.show(event, true));
            }
            Err(error) => tracing::warn!("cannot read the history: {error}"),
        }
    }
}
