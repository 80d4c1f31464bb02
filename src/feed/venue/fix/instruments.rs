//! Snapshots and increments, into each instrument's trades and its best bid and offer.

use anyhow::bail;
use foldhash::HashMap;

use super::book::{Action, Book, Entry};
use super::message::{entry_time, number, value};
use crate::feed::venue::protocol::{Out, TradeId, Update};
use crate::market::Timestamp;

/// The values of TradeCondition (277) that set no price.
const NO_PRICE: [&[&str]; 5] = [
    // Settled otherwise, at an average or an earlier price, or away from the book.
    &["A", "B", "C", "D", "J", "L", "W", "AK", "AV"],
    // Late, or out of sequence.
    &["K", "M", "k", "r", "u", "AM"],
    // No trade, or one told again.
    &["E", "F", "P", "Q", "a", "y", "z", "AJ", "AN"],
    // Cancelled.
    &["0", "h", "i", "j", "l", "n", "p", "q", "s", "t"],
    // A leg of a spread.
    &["AA", "AB", "AC", "AD", "AH", "AI"],
];
/// The trades that are remembered, to know them in a later snapshot.
const MAX_KNOWN_TRADES: usize = 256;

/// A trade's own time, and the bits of its price and size.
type TradeKey = (Option<Timestamp>, u64, u64);

#[derive(Debug, Default)]
pub(super) struct Instrument {
    pub(super) name: String,
    /// SecurityID (48), as asked for or as first seen.
    security: Option<String>,
    pub(super) book: Book,
    /// Each snapshot repeats the last trade until there is another. None before the first.
    known_trades: Option<Vec<TradeKey>>,
    /// When the message that is being read last changed the book.
    changed: Option<Option<Timestamp>>,
}

/// What a message answers.
#[derive(Debug, Clone, Copy)]
pub(super) struct Origin {
    pub(super) instrument: usize,
    pub(super) has_quotes: bool,
    pub(super) has_trades: bool,
}

/// Only those that were asked for.
#[derive(Debug, Default)]
pub(super) struct Instruments {
    pub(super) all: Vec<Instrument>,
    by_name: HashMap<String, usize>,
    /// By Symbol (55), which a future's contracts may share.
    by_symbol: HashMap<String, Vec<usize>>,
    by_security: HashMap<String, usize>,
    skipped_conditions: Option<Vec<String>>,
}

impl Instruments {
    pub(super) fn new(skipped_conditions: Option<Vec<String>>) -> Self {
        Self { skipped_conditions, ..Self::default() }
    }

    pub(super) fn index_of(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    /// `fields` are those of its request.
    pub(super) fn open(&mut self, name: &str, fields: &[(u32, String)]) -> usize {
        let index = *self.by_name.entry(name.into()).or_insert(self.all.len());
        self.all.resize_with(self.all.len().max(index + 1), Instrument::default);
        self.all[index] = Instrument { name: name.into(), ..Instrument::default() };
        let of = |tag| fields.iter().find(|field| field.0 == tag).map(|field| field.1.as_str());
        self.learn(index, of(55), of(48));
        index
    }

    fn learn(&mut self, index: usize, symbol: Option<&str>, security: Option<&str>) {
        if let Some(symbol) = symbol
            && !self.by_symbol.get(symbol).is_some_and(|known| known.contains(&index))
        {
            self.by_symbol.entry(symbol.into()).or_default().push(index);
        }
        if let Some(security) = security.filter(|_| self.all[index].security.is_none()) {
            self.all[index].security = Some(security.into());
            self.by_security.insert(security.into(), index);
        }
    }

    /// The instrument that fields name. None if they name none, or another than was asked for.
    fn named(
        &mut self,
        fields: &[(u32, &str)],
        asked: Option<usize>,
        is_snapshot: bool,
    ) -> Option<usize> {
        let (symbol, security) = (value(fields, 55), value(fields, 48));
        if let Some(&index) = security.and_then(|security| self.by_security.get(security)) {
            return Some(index);
        }
        let candidates = symbol.and_then(|symbol| self.by_symbol.get(symbol));
        let index = match (symbol, candidates.map(Vec::as_slice)) {
            (_, Some(&[only])) => only,
            (_, Some(several)) => asked.filter(|asked| several.contains(asked))?,
            // A snapshot answers one request, however it spells the symbol.
            (Some(_), None) => asked.filter(|_| is_snapshot)?,
            (None, None) => security.and_then(|security| self.index_of(security)).or(asked)?,
        };
        if security.is_some() && self.all[index].security.is_some() {
            return None;
        }
        self.learn(index, symbol.filter(|_| is_snapshot), security);
        Some(index)
    }

    /// For an increment's entry that names no instrument.
    fn implied(&self, entry: &[(u32, &str)], previous: Option<usize>) -> Option<usize> {
        let id = value(entry, 280).or(value(entry, 278)).filter(|_| value(entry, 279) != Some("0"));
        let holds = |&index: &usize| id.is_some_and(|id| self.all[index].book.holds(id));
        let others = 0..if id.is_some() { self.all.len() } else { 0 };
        previous.into_iter().chain(others).find(holds).or(previous)
    }

    /// Applies a whole message, and only then reports the quotes that it changed.
    pub(super) fn apply(
        &mut self,
        fields: &[(u32, &str)],
        is_snapshot: bool,
        (origin, sent): (Option<Origin>, Option<Timestamp>),
        out: Out,
    ) -> anyhow::Result<()> {
        let mut groups = fields.chunk_by(|_, next| next.0 != if is_snapshot { 269 } else { 279 });
        let head = groups.next().unwrap_or_default();
        let asked = origin.map(|origin| origin.instrument);
        let mut current = self.named(head, asked, is_snapshot);
        let mut touched = Vec::new();
        let mut trades = Vec::new();
        let mut stray = (is_snapshot && current.is_none()).then_some(head);
        if let Some(index) =
            current.filter(|_| is_snapshot && origin.is_none_or(|own| own.has_quotes))
        {
            self.all[index].book.clear();
        }
        for entry in groups {
            let is_named = value(entry, 55).or(value(entry, 48)).is_some();
            current = match (is_snapshot, is_named) {
                (true, _) => current,
                (false, true) => self.named(entry, asked, false),
                (false, false) => self.implied(entry, current),
            };
            let Some(index) = current else {
                // The deletion of a level that was never known loses nothing.
                stray = stray.or((value(entry, 279) != Some("2")).then_some(entry));
                continue;
            };
            let time = entry_time(entry, sent);
            match value(entry, 269) {
                Some("2") if value(entry, 279).is_none_or(|action| action == "0") => {
                    trades.push(self.take_trade(index, entry, time, is_snapshot, out));
                    continue;
                }
                Some("J") => self.all[index].book.clear(),
                None | Some("0" | "1") => self.all[index].book.apply(level(entry)),
                Some(_) => continue,
            }
            let changed = &mut self.all[index].changed;
            *changed = Some(time.max(changed.flatten()));
            touched.push(index);
        }
        if let Some(index) =
            current.filter(|_| is_snapshot && origin.is_none_or(|own| own.has_trades))
        {
            let known = self.all[index].known_trades.get_or_insert_default();
            if !trades.is_empty() {
                *known = trades.split_off(trades.len().saturating_sub(MAX_KNOWN_TRADES));
            }
        }
        for index in touched {
            let Instrument { name, book, changed, .. } = &mut self.all[index];
            if let Some(time) = changed.take() {
                let [bid, ask] = book.settle().map(Some);
                out(Update::Quote { symbol: name, id: None, time, bid, ask });
            }
        }
        let Some(stray) = stray else { return Ok(()) };
        let shown = |tag| value(stray, tag).or(value(head, tag)).unwrap_or("none");
        let (symbol, security, request) = (shown(55), shown(48), shown(262));
        bail!(
            "no such instrument was asked for: Symbol {symbol}, SecurityID {security}, MDReqID {request}"
        )
    }

    fn take_trade(
        &mut self,
        index: usize,
        entry: &[(u32, &str)],
        time: Option<Timestamp>,
        is_snapshot: bool,
        out: Out,
    ) -> TradeKey {
        let (price, size) =
            (number(entry, 270).unwrap_or(f64::NAN), number(entry, 271).unwrap_or(0.0));
        let key =
            (time.filter(|_| value(entry, 273).is_some()), price.to_bits(), f64::to_bits(size));
        let is_skipped = |condition: &str| match &self.skipped_conditions {
            Some(given) => given.iter().any(|own| own == condition),
            None => NO_PRICE.iter().any(|kind| kind.contains(&condition)),
        };
        let on_book = !value(entry, 277).unwrap_or_default().split_whitespace().any(is_skipped);
        let Instrument { name, known_trades, .. } = &mut self.all[index];
        if !is_snapshot || known_trades.as_ref().is_some_and(|known| !known.contains(&key)) {
            out(Update::Trade { symbol: name, id: TradeId::None, time, price, size, on_book });
        }
        if let Some(known) = known_trades.as_mut().filter(|_| !is_snapshot) {
            if known.len() >= MAX_KNOWN_TRADES {
                known.drain(..MAX_KNOWN_TRADES / 2);
            }
            known.push(key);
        }
        key
    }
}

fn level<'a>(entry: &[(u32, &'a str)]) -> Entry<'a> {
    Entry {
        action: match value(entry, 279) {
            None | Some("0") => Action::New,
            Some("2") => Action::Delete,
            Some("3") => Action::DeleteThrough,
            Some("4") => Action::DeleteFrom,
            Some(_) => Action::Change,
        },
        side: number(entry, 269),
        id: value(entry, 278),
        former_id: value(entry, 280),
        position: number(entry, 1023).or_else(|| number(entry, 290)),
        price: number(entry, 270).filter(|price: &f64| price.is_finite()),
    }
}
