//! Where a service keeps its history.

use std::path::PathBuf;

use super::Service;
use crate::history::{self, History, HistoryWriter, Location};
use crate::market::Span;

#[derive(Debug, Clone, Default)]
pub(crate) struct HistoryOptions {
    pub(crate) is_off: bool,
    pub(crate) file: Option<PathBuf>,
    pub(crate) age: Option<Span>,
    pub(crate) max_bytes: Option<u64>,
}

impl Service {
    /// None if it is off, or if nobody could read it.
    pub(super) fn open_history(&self) -> anyhow::Result<Option<HistoryWriter>> {
        let HistoryOptions { is_off, file, age, max_bytes } = self.storage.history.clone();
        let location = match (file, &self.storage.state) {
            _ if is_off => return Ok(None),
            (Some(file), _) => Location::File(file),
            (None, Some((state, _))) => Location::InState(state.join(history::FILE_NAME)),
            _ if self.is_view => Location::Temporary,
            _ if self.outlets.serves() => Location::Memory,
            _ => return Ok(None),
        };
        // A view is of all of its input.
        let age = age.or((!self.is_view).then_some(history::DEFAULT_AGE));
        let named = self.outlets.events.clone();
        let options = history::Options { location, age, max_bytes, named, origin: None };
        History::open(options, &self.pipeline.metrics).map(Some)
    }
}
