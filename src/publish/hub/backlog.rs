//! The events that a subscriber missed while it was away, read from the history.

use std::sync::Arc;
use std::time::Duration;

use super::log::{Chunk, Positions};
use crate::history::{History, Holes, Selection};
use crate::market::Period;
use crate::wire::{Cursor, Filter, Refusal};

const PAGE: usize = 512;
/// Less than a subscriber waits for a sign of life.
const COMMIT_WAIT: Duration = Duration::from_secs(5);
/// A direct subscriber can be ahead of the hub by what its queue holds.
const MAX_LEAD: u64 = 1 << 17;

pub(super) struct Backlog {
    history: Arc<History>,
    /// Its ids are those that are left.
    selection: Selection,
}

fn check_holes(holes: Holes, after: u64) -> Result<(), Refusal> {
    if after < holes.deleted_through {
        Err("the cursor is too old: the history has deleted events that followed it".into())
    } else if after < holes.lost_through {
        Err("the cursor is too old: events that followed it never reached the history".into())
    } else {
        Ok(())
    }
}

impl Backlog {
    /// None if nothing was missed.
    pub(super) fn between(
        after: Cursor,
        now: Cursor,
        history: Option<&Arc<History>>,
        filter: &Filter,
    ) -> Result<Option<Self>, Refusal> {
        if after.history != now.history || after.position > now.position + MAX_LEAD {
            return Err("the cursor is too old, or of another monitor: only with --state or --history does one outlive a restart".into());
        } else if after.position >= now.position {
            return Ok(None);
        }
        let history = history.ok_or("the cursor is too old: this monitor has --history off")?;
        history.check_kinds(&filter.kinds)?;
        let selection = Selection {
            symbols: filter.symbols.iter().cloned().collect(),
            kinds: filter.kinds.clone(),
            period: Period::ALWAYS,
            ids: (after.position, now.position),
        };
        Ok(Some(Self { history: history.clone(), selection }))
    }

    pub(super) fn position(&self) -> u64 {
        self.selection.ids.0
    }

    pub(super) fn is_done(&self) -> bool {
        self.selection.ids.0 >= self.selection.ids.1
    }

    /// Waits until all of it is stored. Returns whether some was thinned.
    pub(super) async fn check(&self) -> Result<bool, Refusal> {
        let Selection { kinds, ids: (after, through), .. } = self.selection.clone();
        if !self.history.reach(through, COMMIT_WAIT).await {
            return Err(Refusal::temporary("the history is behind, as when its disk is full"));
        }
        let holes = self.history.read(move |reader| reader.holes(&kinds)).await;
        let holes = holes.map_err(Refusal::temporary)?;
        check_holes(holes, after).map(|()| after < holes.thinned_through)
    }

    /// Loses nothing if it is cancelled.
    pub(super) async fn next(&mut self) -> Result<Arc<Chunk>, Refusal> {
        let selection = self.selection.clone();
        let read = self.history.read(move |reader| {
            Ok((reader.holes(&selection.kinds)?, reader.scan(&selection, PAGE)?))
        });
        let (holes, page) = read.await.map_err(Refusal::temporary)?;
        // A slow subscriber can be overtaken by the deletions.
        check_holes(holes, self.position())?;
        self.selection.ids.0 = page.next.unwrap_or(self.selection.ids.1);
        let (ids, events) = page.events.into_iter().unzip();
        Ok(Chunk::new(events, Positions::Stored(ids)))
    }
}
