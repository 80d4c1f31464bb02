//! The simulated market as a live feed.

use std::time::Duration;

use super::market::SimulatedTick;
use super::{Batches, Market, MarketDesign};
use crate::market::{Observation, Span, Timestamp};
use crate::pipeline::{Batch, Place, Record};

const BATCH: usize = 4096;

/// Plays `history` of the past at once, as history, and then keeps pace with the wall clock.
/// `first_jump` is how long after that a jump is sure to come.
pub(crate) fn live(
    design: MarketDesign,
    history: Span,
    first_jump: Option<Span>,
    input: u32,
) -> Batches {
    let mut new_symbols = design.symbols.clone();
    let mut market = Market::new(MarketDesign { start: Timestamp::now() - history, ..design });
    let (mut next, mut is_history, mut first_jump) =
        (market.next_tick(), history > Span::ZERO, first_jump);
    let mut line = 0u32;
    Box::new(std::iter::repeat_with(move || {
        let wait = next.tick.time.since(Timestamp::now());
        if wait > Span::ZERO {
            is_history = false;
            if let Some(delay) = first_jump.take() {
                market.plan_jump(next.tick.time + delay);
            }
            std::thread::sleep(Duration::from(wait));
        }
        let now = Timestamp::now();
        let mut batch =
            Batch { new_symbols: std::mem::take(&mut new_symbols), is_history, ..Batch::default() };
        while next.tick.time <= now && batch.records.len() < BATCH {
            let SimulatedTick { symbol, tick, .. } =
                std::mem::replace(&mut next, market.next_tick());
            line = line.saturating_add(1);
            let (observation, place) = (Observation::Tick(tick), Place { input, line });
            batch.records.push(Record { observation, symbol: symbol as u32, place });
        }
        Ok(batch)
    }))
}
