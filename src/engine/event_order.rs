//! The order in which symbols' events left a live run.
//!
//! The journal fixes each symbol's events, but with sliced closes timing decides how the symbols
//! interleave. A recording notes that, and its replay repeats it.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::journal::SymbolId;
use crate::market::{Event, Symbol};

/// Consecutive events of one symbol, by the `seq` of the last. That does not depend on `--events`.
pub(crate) type EventRun = (SymbolId, u64);

/// In place of a `seq`: the symbol has closed, and later runs are of the next with its id.
pub(crate) const LAST_RUN: u64 = u64::MAX;

/// In place of a symbol's id: the portfolios' events, by their places in the stage.
pub(crate) const PORTFOLIOS: SymbolId = SymbolId::MAX;

/// What a replay is told of the order, after the entries that cause the events.
pub(crate) enum RecordedOrder {
    /// These came next, with no symbol for portfolios. Later events wait for their runs.
    Runs(Vec<(Option<Symbol>, u64)>),
    /// No more is known.
    End,
}

/// Holds events until the recorded order releases them.
#[derive(Default)]
pub(crate) struct ReorderBuffer {
    is_holding: bool,
    /// Each with its place among all that were held. None ends the events of a symbol that closed,
    /// since its numbers begin again if it returns.
    held: HashMap<Symbol, VecDeque<Option<(u64, Event)>>>,
    /// The same for portfolios, each after its place in the stage.
    portfolios: VecDeque<(u64, (u64, Event))>,
    arrivals: u64,
}

impl ReorderBuffer {
    /// Returns the event, unless it must wait for its run.
    #[inline]
    pub(crate) fn admit(&mut self, event: Event) -> Option<Event> {
        if !self.is_holding {
            return Some(event);
        }
        self.arrivals += 1;
        self.held.entry(event.symbol.clone()).or_default().push_back(Some((self.arrivals, event)));
        None
    }

    /// The same for the event at this place in the portfolio stage.
    pub(crate) fn admit_of_portfolio(&mut self, place: u64, event: Event) -> Option<Event> {
        if !self.is_holding {
            return Some(event);
        }
        self.arrivals += 1;
        self.portfolios.push_back((place, (self.arrivals, event)));
        None
    }

    pub(crate) fn note_closed(&mut self, symbol: Symbol) {
        if self.is_holding {
            self.held.entry(symbol).or_default().push_back(None);
        }
    }

    /// The events that may now be published.
    pub(crate) fn release(&mut self, order: RecordedOrder) -> impl Iterator<Item = Event> + use<> {
        let mut released = Vec::new();
        self.is_holding = matches!(order, RecordedOrder::Runs(_));
        match order {
            RecordedOrder::Runs(runs) => {
                for (symbol, seq) in runs {
                    let Some(symbol) = symbol else {
                        let count = self.portfolios.iter().take_while(|own| own.0 <= seq).count();
                        released.extend(self.portfolios.drain(..count).map(|own| own.1));
                        continue;
                    };
                    let Some(held) = self.held.get_mut(&symbol) else { continue };
                    let own = held.iter().map_while(Option::as_ref);
                    let count = own.take_while(|(_, event)| event.seq <= seq).count();
                    released.extend(held.drain(..count).flatten());
                    if seq == LAST_RUN {
                        held.pop_front();
                    }
                    if held.is_empty() {
                        self.held.remove(&symbol);
                    }
                }
            }
            RecordedOrder::End => {
                released.extend(self.held.drain().flat_map(|(_, held)| held).flatten());
                released.extend(self.portfolios.drain(..).map(|own| own.1));
                released.sort_unstable_by_key(|&(arrival, _)| arrival);
            }
        }
        released.into_iter().map(|(_, event)| event)
    }
}
