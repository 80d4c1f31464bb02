//! One symbol's warm-up as messages. A month of candles takes about half a second to learn, so it
//! goes in slices that live ticks can pass.

use std::num::NonZeroU32;

use crate::engine::{Batch, ConnectionId, Record, SourcePosition};
use crate::market::{Candle, Observation, Symbol, Venue};
use crate::runtime::Message;

/// Each candle closes a bar.
pub(super) const SLICE: usize = 16;

#[derive(Debug, Clone, Copy)]
pub(super) struct PastBar {
    pub(super) candle: Candle,
    /// Behind a continuous symbol.
    pub(super) contract: Option<NonZeroU32>,
}

pub(super) struct History {
    connection: ConnectionId,
    /// Until the first slice has announced it.
    symbol: Option<Symbol>,
    candles: std::vec::IntoIter<PastBar>,
    venue: Venue,
    source: SourcePosition,
}

impl History {
    pub(super) fn new(
        symbol: Symbol,
        candles: Vec<PastBar>,
        venue: Venue,
        source: SourcePosition,
    ) -> Self {
        let connection = ConnectionId::unique();
        Self { connection, symbol: Some(symbol), candles: candles.into_iter(), venue, source }
    }

    pub(super) fn next_slice(&mut self) -> Option<Message> {
        let source = self.source;
        let record = |PastBar { candle, contract }| Record {
            contract,
            ..Record::new(Observation::Candle(candle), 0, source)
        };
        let batch = Batch {
            new_symbols: self.symbol.take().into_iter().collect(),
            records: self.candles.by_ref().take(SLICE).map(record).collect(),
            is_history: true,
            venue: Some(self.venue),
            ..Batch::default()
        };
        (!batch.is_empty()).then_some(Message::Batch(self.connection, batch))
    }

    /// The slices that are left, and the end.
    pub(super) fn finish(mut self) -> impl Iterator<Item = Message> {
        let end = Message::Closed(self.connection);
        std::iter::from_fn(move || self.next_slice()).chain([end])
    }
}
