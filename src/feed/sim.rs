//! The simulated market as a live feed.

use std::time::Duration;

use super::{Batches, MAX_BATCH};
use crate::engine::{Batch, Record, SourcePosition};
use crate::market::{Candle, Observation, Span, Timestamp};
use crate::model::market::{Market, MarketDesign, SimulatedTick};

/// The ticks behind a candle of the distant past.
const CANDLE_TICKS_PER_SECOND: f64 = 0.25;

/// The past that the market plays at once, as history, before it keeps pace with the wall clock.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Past {
    /// First so long as one-minute candles, and then so long as ticks.
    pub(crate) candles: Span,
    pub(crate) ticks: Span,
}

fn candles(market: &mut Market, symbols: usize, end: Timestamp, input: u32) -> Vec<Record> {
    let mut open: Vec<Option<Candle>> = vec![None; symbols];
    let mut records: Vec<Record> = Vec::new();
    let mut minute = Timestamp::MIN;
    while minute < end {
        let SimulatedTick { symbol, tick, .. } = market.next_tick();
        if std::mem::replace(&mut minute, tick.time.floor(Span::MINUTE)) != minute {
            let closed =
                (0..).zip(&mut open).filter_map(|(symbol, candle)| Some((symbol, candle.take()?)));
            records.extend(closed.map(|(symbol, candle)| {
                Record::new(Observation::Candle(candle), symbol, SourcePosition { input, line: 0 })
            }));
        }
        let price = Observation::Tick(tick).price();
        let candle =
            open[symbol].get_or_insert(Candle::new(minute, Span::MINUTE.into(), [price; 4], 0.0));
        candle.high = candle.high.max(price);
        candle.low = candle.low.min(price);
        candle.close = price;
    }
    records
}

/// `first_jump` is how long after the past a jump is sure to come.
pub(crate) fn live(
    design: MarketDesign,
    past: Past,
    first_jump: Option<Span>,
    input: u32,
) -> Batches {
    let mut new_symbols = design.symbols.clone();
    let rate = design.ticks_per_second;
    let ticks_from = Timestamp::now() - past.ticks;
    let mut market = Market::new(MarketDesign {
        start: ticks_from - past.candles,
        ticks_per_second: CANDLE_TICKS_PER_SECOND,
        ..design
    });
    let mut early = if past.candles > Span::ZERO {
        candles(&mut market, new_symbols.len(), ticks_from, input)
    } else {
        Vec::new()
    };
    market.set_rate(rate);
    let mut next = market.next_tick();
    let mut is_history = past.ticks > Span::ZERO;
    let mut first_jump = first_jump;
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
        let mut batch = Batch {
            new_symbols: std::mem::take(&mut new_symbols),
            records: std::mem::take(&mut early),
            is_history,
            ..Batch::default()
        };
        while next.tick.time <= now && batch.records.len() < MAX_BATCH {
            let SimulatedTick { symbol, tick, .. } =
                std::mem::replace(&mut next, market.next_tick());
            line = line.saturating_add(1);
            let observation = Observation::Tick(tick);
            let source = SourcePosition { input, line };
            batch.records.push(Record::new(observation, symbol as u32, source));
        }
        Ok(batch)
    }))
}
