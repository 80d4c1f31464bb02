//! Snapshots and increments, into trades and the best bid and offer.

use std::collections::BTreeMap;

use super::message::entry_time;
use crate::feed::venue::protocol::{Out, TradeId, Update};
use crate::market::Timestamp;

/// Bounds a book whose counterparty ignores the depth that was asked for.
const MAX_LEVELS: usize = 1000;

#[derive(Debug, Clone)]
struct Level {
    is_bid: bool,
    id: Option<String>,
    price: f64,
}

#[derive(Debug, Default)]
struct Book {
    levels: Vec<Level>,
    /// The trade in the last snapshot, which each later one repeats until there is another.
    snapshot_trade: Option<Option<(Option<Timestamp>, u64, u64)>>,
    changed: Option<Option<Timestamp>>,
}

/// Only of the symbols that were asked for.
#[derive(Debug, Default)]
pub(super) struct Books(BTreeMap<String, Book>);

pub(super) fn value<'a>(fields: &[(u32, &'a str)], tag: u32) -> Option<&'a str> {
    fields.iter().find(|field| field.0 == tag).map(|field| field.1)
}

impl Books {
    pub(super) fn open(&mut self, symbol: &str) {
        self.0.insert(symbol.into(), Book::default());
    }

    /// Applies a whole message, and only then reports the quotes that it changed.
    pub(super) fn apply(&mut self, fields: &[(u32, &str)], is_snapshot: bool, out: Out) {
        let mut groups = fields.chunk_by(|_, next| next.0 != if is_snapshot { 269 } else { 279 });
        let head = groups.next().unwrap_or_default();
        let sent = value(head, 52).unwrap_or_default();
        let mut symbol = value(head, 55).map(String::from);
        let mut touched = Vec::new();
        let mut trade_seen = None;
        if let Some(book) =
            symbol.as_ref().and_then(|symbol| self.0.get_mut(symbol)).filter(|_| is_snapshot)
        {
            book.levels.clear();
        }
        for entry in groups {
            let id = value(entry, 278);
            let kind = value(entry, 269);
            let holds = |book: &Book| {
                id.is_some() && book.levels.iter().any(|level| level.id.as_deref() == id)
            };
            let by_id =
                || self.0.iter().find(|(_, book)| holds(book)).map(|(symbol, _)| symbol.clone());
            let stays = symbol
                .as_ref()
                .and_then(|symbol| self.0.get(symbol))
                .is_some_and(|book| holds(book) || value(entry, 279) == Some("0"));
            symbol = value(entry, 55)
                .map(String::from)
                .or_else(|| if stays { None } else { by_id() })
                .or(symbol);
            let Some((symbol, book)) =
                symbol.as_ref().and_then(|symbol| Some((symbol, self.0.get_mut(symbol)?)))
            else {
                continue;
            };
            let number = |tag| value(entry, tag).and_then(|text| text.parse::<f64>().ok());
            let time = entry_time(value(entry, 272), value(entry, 273), sent);
            let is_deleted = value(entry, 279) == Some("2");
            match kind {
                Some("2") if value(entry, 279).is_none_or(|action| action == "0") => {
                    let price = number(270).unwrap_or(f64::NAN);
                    let size = number(271).unwrap_or(0.0);
                    trade_seen = Some((
                        time.filter(|_| value(entry, 273).is_some()),
                        price.to_bits(),
                        size.to_bits(),
                    ));
                    if !is_snapshot
                        || book.snapshot_trade.is_some_and(|before| before != trade_seen)
                    {
                        out(Update::Trade {
                            symbol,
                            id: TradeId::None,
                            time,
                            price,
                            size,
                            on_book: true,
                        });
                    }
                }
                Some("0" | "1") | None
                    if value(entry, 290).is_none_or(|position| position == "1") =>
                {
                    book.change(
                        kind.map(|kind| kind == "0"),
                        id,
                        number(270),
                        is_deleted,
                        is_snapshot,
                    );
                    book.changed = Some(time.max(book.changed.flatten()));
                    touched.push(symbol.clone());
                }
                _ => {}
            }
        }
        if let Some(book) =
            symbol.and_then(|symbol| self.0.get_mut(&symbol)).filter(|_| is_snapshot)
        {
            book.snapshot_trade = Some(trade_seen.or(book.snapshot_trade.flatten()));
        }
        for symbol in &touched {
            if let Some((time, book)) =
                self.0.get_mut(symbol).and_then(|book| Some((book.changed.take()?, book)))
            {
                let side = |is_bid| {
                    book.levels
                        .iter()
                        .filter(move |level| level.is_bid == is_bid)
                        .map(|level| level.price)
                };
                let (bid, ask) = (side(true).reduce(f64::max), side(false).reduce(f64::min));
                out(Update::Quote {
                    symbol,
                    id: None,
                    time,
                    bid: bid.or(Some(0.0)),
                    ask: ask.or(Some(0.0)),
                });
            }
        }
    }
}

impl Book {
    fn change(
        &mut self,
        is_bid: Option<bool>,
        id: Option<&str>,
        price: Option<f64>,
        is_deleted: bool,
        is_snapshot: bool,
    ) {
        let known = self.levels.iter().find(|level| {
            id.is_some()
                && level.id.as_deref() == id
                && is_bid.is_none_or(|side| side == level.is_bid)
        });
        let Some(is_bid) = is_bid.or(known.map(|level| level.is_bid)) else { return };
        let is_known = known.is_some();
        let price = price.or(known.map(|level| level.price));
        // Only the top of the book is asked for, so a new level takes the place of the old.
        self.levels.retain(|level| {
            let is_meant = if is_known {
                level.id.as_deref() == id
            } else {
                !is_deleted || price.is_none_or(|price| price == level.price)
            };
            is_snapshot
                || level.is_bid != is_bid
                || !is_meant
                || (is_deleted && !is_known && id.is_some() && level.id.is_some())
        });
        if let Some(price) = price.filter(|_| !is_deleted && self.levels.len() < MAX_LEVELS) {
            self.levels.push(Level { is_bid, id: id.map(String::from), price });
        }
    }
}
