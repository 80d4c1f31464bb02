//! One bar and one best quote for a symbol that several venues publish.

use foldhash::HashMap;

use crate::engine::Record;
use crate::market::{Candle, Observation, Pricing, Tick};

#[derive(Debug, Default)]
pub(crate) struct Consolidator {
    /// The bars of the latest stamp, each with its publishers and the most volume among them.
    bars: Vec<(Record, Vec<u16>, f64)>,
    /// By symbol, its place in `bars`.
    places: HashMap<u32, usize>,
    /// By symbol, each publisher's bid and ask.
    quotes: HashMap<u32, Vec<(u16, f64, f64)>>,
}

impl Consolidator {
    pub(crate) fn add(&mut self, mut record: Record, publisher: u16, out: &mut Vec<Record>) {
        if self.bars.first().is_some_and(|bar| bar.0.observation.end() != record.observation.end())
        {
            self.flush(out);
        }
        match &mut record.observation {
            &mut Observation::Candle(candle) => return self.add_bar(record, candle, publisher),
            Observation::Tick(tick) => self.consolidate(tick, record.symbol, publisher),
        }
        out.push(record);
    }

    pub(crate) fn flush(&mut self, out: &mut Vec<Record>) {
        out.extend(self.bars.drain(..).map(|bar| bar.0));
        self.places.clear();
    }

    /// The venue with the most volume gives the open and the close.
    fn add_bar(&mut self, record: Record, new: Candle, publisher: u16) {
        let place = *self.places.entry(record.symbol).or_insert(self.bars.len());
        match self.bars.get_mut(place) {
            Some((Record { observation: Observation::Candle(bar), .. }, publishers, most))
                if !publishers.contains(&publisher) =>
            {
                let Candle { open, close, .. } = if new.volume > *most { new } else { *bar };
                let (high, low) = (bar.high.max(new.high), bar.low.min(new.low));
                *bar = Candle { open, high, low, close, volume: bar.volume + new.volume, ..new };
                *most = most.max(new.volume);
                publishers.push(publisher);
            }
            _ => self.bars.push((record, vec![publisher], new.volume)),
        }
    }

    /// Makes a quote the best of all publishers'.
    pub(crate) fn consolidate(&mut self, tick: &mut Tick, symbol: u32, publisher: u16) {
        let Pricing::Quote { bid, ask } = tick.pricing else { return };
        let all = self.quotes.entry(symbol).or_default();
        all.retain(|quote| quote.0 != publisher);
        all.push((publisher, bid, ask));
        let bid = all.iter().map(|quote| quote.1).filter(|&bid| bid != 0.0).reduce(f64::max);
        let ask = all.iter().map(|quote| quote.2).filter(|&ask| ask != 0.0).reduce(f64::min);
        *tick = Tick::quote(tick.time, bid.unwrap_or(0.0), ask.unwrap_or(0.0));
    }
}
