//! Turns one connection's updates into the pipeline's messages, and keeps them until it has room.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::Subscription;
use super::history::History;
use super::protocol::{TradeId, Update};
use super::sequence::{Sequence, SequenceCheck};
use crate::engine::{Batch, ConnectionId, Record, SourcePosition};
use crate::market::{Candle, Cause, Notice, Observation, Rejection, Tick, Timestamp, Venue};
use crate::metrics::{Counter, Metrics};
use crate::runtime::Message;

/// A venue cannot be told to wait, so beyond this many ticks they are dropped.
const MAX_BACKLOG: usize = 1 << 19;
const BATCH: usize = 4096;
/// Time enough to connect again, and for a market that is trading to show it.
const STALL_WINDOW: Duration = Duration::from_secs(20);

#[derive(Debug)]
struct Listed {
    subscription: Subscription,
    is_active: bool,
    sequence: Sequence,
    sides: (f64, f64),
    /// What has come while the symbol warms up.
    held: Option<Vec<Result<Tick, Notice>>>,
    /// Earlier ticks are in the candles already.
    history_ends: Timestamp,
    has_dropped: bool,
    /// A tick before this instant shows that the last connection had stalled.
    stall_suspected_until: Option<Instant>,
}

/// What a frame has shown to be flowing.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Flow {
    pub(super) trades: bool,
    pub(super) quotes: bool,
}

#[derive(Debug, Clone, Copy)]
struct Trade {
    symbol: u32,
    id: TradeId,
    time: Option<Timestamp>,
    price: f64,
    size: f64,
    on_book: bool,
}

pub(super) struct Normalizer {
    connection: ConnectionId,
    venue: Venue,
    source: SourcePosition,
    pub(super) with_quotes: bool,
    metrics: Arc<Metrics>,
    listed: Vec<Listed>,
    /// By the venue's name, as given and in capitals.
    index: HashMap<String, u32>,
    /// The trades of the frame being read.
    trades: Vec<Trade>,
    flow: Flow,
    queue: VecDeque<Message>,
    /// Those that are not yet queued whole, each with its symbol.
    histories: VecDeque<(u32, History)>,
    /// The live ticks in the queue, and those held for a warm-up.
    queued: usize,
    held: usize,
}

impl Normalizer {
    pub(super) fn new(venue: Venue, input: u32, with_quotes: bool, metrics: Arc<Metrics>) -> Self {
        Self {
            connection: ConnectionId::unique(),
            venue,
            source: SourcePosition { input, line: 0 },
            with_quotes,
            metrics,
            listed: Vec::new(),
            index: HashMap::default(),
            trades: Vec::new(),
            flow: Flow::default(),
            queue: VecDeque::new(),
            histories: VecDeque::new(),
            queued: 0,
            held: 0,
        }
    }

    pub(super) fn add(&mut self, subscription: Subscription, warms_up: bool) {
        for name in [subscription.name.clone(), subscription.name.to_uppercase()] {
            self.index.insert(name, self.listed.len() as u32);
        }
        self.batch().new_symbols.push(subscription.symbol.clone());
        self.listed.push(Listed {
            subscription,
            is_active: true,
            sequence: Sequence::default(),
            sides: (0.0, 0.0),
            held: warms_up.then(Vec::new),
            history_ends: Timestamp::MIN,
            has_dropped: false,
            stall_suspected_until: None,
        });
    }

    /// False if the symbol was not subscribed.
    pub(super) fn remove(&mut self, name: &str, cause: Cause) -> bool {
        let Some(symbol) = self.find(name) else { return false };
        self.release(symbol);
        self.notify(symbol, Notice::Outage(cause));
        std::mem::take(&mut self.listed[symbol as usize].is_active)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.listed
            .iter()
            .filter(|listed| listed.is_active)
            .map(|listed| listed.subscription.name.as_str())
    }

    pub(super) fn is_warming_up(&self) -> bool {
        self.listed.iter().any(|listed| listed.held.is_some())
    }

    fn find(&self, name: &str) -> Option<u32> {
        self.index.get(name).copied().filter(|&symbol| self.listed[symbol as usize].is_active)
    }

    /// Takes a trade, a quote or an id. Call [`end_frame`](Self::end_frame) after the last.
    pub(super) fn take(&mut self, update: &Update) {
        match *update {
            Update::Trade { symbol, id, time, price, size, on_book } => {
                self.trades.extend(self.find(symbol).map(|symbol| Trade {
                    symbol,
                    id,
                    time,
                    price,
                    size,
                    on_book,
                }));
            }
            Update::Quote { symbol, id, time, bid, ask } => {
                self.flow.quotes = true;
                let Some(symbol) = self.find(symbol).filter(|_| self.with_quotes) else { return };
                let Listed { sequence, sides, .. } = &mut self.listed[symbol as usize];
                *sides = (bid.unwrap_or(sides.0), ask.unwrap_or(sides.1));
                let tick = Tick::quote(time.unwrap_or_else(Timestamp::now), sides.0, sides.1);
                let check = sequence.quote(id, time);
                self.accept(symbol, check, Some(tick));
            }
            Update::LatestTrade { symbol, id, is_opening } => {
                let Some(symbol) = self.find(symbol) else { return };
                let sequence = &mut self.listed[symbol as usize].sequence;
                if is_opening {
                    let check = sequence.open_at(id);
                    self.accept(symbol, check, None);
                } else if sequence.has_trade(id) {
                    // The venue vouches that the silence is the market's own.
                    self.flow = Flow { trades: true, quotes: true };
                }
            }
            _ => {}
        }
    }

    pub(super) fn end_frame(&mut self, decoded_in: Duration) -> Flow {
        let mut trades = std::mem::take(&mut self.trades);
        // Some venues list a frame's trades newest first.
        trades.sort_by_key(|trade| match trade.id {
            TradeId::Counted { last, .. } => (trade.time, last),
            _ => (trade.time, 0),
        });
        for Trade { symbol, id, time, price, size, on_book } in trades.drain(..) {
            let check = self.listed[symbol as usize].sequence.trade(id, time);
            self.flow.trades |= check != SequenceCheck::Duplicate;
            self.accept(
                symbol,
                check,
                on_book.then(|| Tick::trade(time.unwrap_or_else(Timestamp::now), price, size)),
            );
        }
        self.trades = trades;
        if let Some(Message::Batch(_, batch)) = self.queue.back_mut() {
            batch.decoded_in += decoded_in;
        }
        std::mem::take(&mut self.flow)
    }

    fn accept(&mut self, symbol: u32, check: SequenceCheck, tick: Option<Tick>) {
        match check {
            SequenceCheck::Duplicate => return self.metrics.add(Counter::DuplicateTicks, 1),
            SequenceCheck::AfterGap => {
                self.metrics.add(Counter::Gaps, 1);
                self.notify(symbol, Notice::Gap(Cause::IdsSkipped));
            }
            SequenceCheck::Next => {}
        }
        let Some(tick) = tick else {
            let source = self.source;
            let set_aside = &mut self.batch().set_aside;
            // While the monitor lags, counts give way to ticks.
            if set_aside.len() < BATCH {
                set_aside.push((source, Rejection::SaleCondition));
            }
            return;
        };
        let listed = &mut self.listed[symbol as usize];
        if listed.held.as_ref().map_or(self.queued, |_| self.held) >= MAX_BACKLOG {
            listed.has_dropped = true;
            return self.metrics.add(Counter::DroppedTicks, 1);
        }
        let had_stalled =
            listed.stall_suspected_until.take().is_some_and(|until| Instant::now() < until);
        if std::mem::take(&mut listed.has_dropped) {
            self.notify(symbol, Notice::Gap(Cause::Overflow));
        } else if had_stalled {
            self.notify(symbol, Notice::Gap(Cause::Stalled));
        }
        match &mut self.listed[symbol as usize].held {
            Some(held) => {
                held.push(Ok(tick));
                self.held += 1;
            }
            None => {
                if matches!(self.queue.back(), Some(Message::Batch(_, batch)) if batch.records.len() >= BATCH)
                {
                    self.begin_batch();
                }
                self.send(symbol, tick);
            }
        }
    }

    fn send(&mut self, symbol: u32, tick: Tick) {
        if tick.time >= self.listed[symbol as usize].history_ends {
            let record = Record::new(Observation::Tick(tick), symbol, self.source);
            self.batch().records.push(record);
            self.queued += 1;
        }
    }

    fn begin_batch(&mut self) {
        self.queue.push_back(Message::Batch(
            self.connection,
            Batch { venue: Some(self.venue), ..Batch::default() },
        ));
    }

    fn batch(&mut self) -> &mut Batch {
        if !matches!(self.queue.back(), Some(Message::Batch(_, batch)) if !batch.is_history && batch.unreadable.is_none())
        {
            self.begin_batch();
        }
        match self.queue.back_mut() {
            Some(Message::Batch(_, batch)) => batch,
            _ => unreachable!("a batch has just been made sure of"),
        }
    }

    pub(super) fn report_unreadable(&mut self, problem: String) {
        if self.queue.len() < BATCH {
            self.batch().unreadable = Some((self.source, problem));
        }
    }

    fn notify(&mut self, symbol: u32, notice: Notice) {
        match &mut self.listed[symbol as usize].held {
            Some(held) if held.last() == Some(&Err(notice)) => {}
            Some(held) => held.push(Err(notice)),
            None if self.queue.len() >= MAX_BACKLOG => {
                self.listed[symbol as usize].has_dropped = true
            }
            None => self.queue.push_back(Message::Notice(self.connection, Some(symbol), notice)),
        }
    }

    pub(super) fn notify_all(&mut self, notice: Notice) {
        for symbol in 0..self.listed.len() {
            if self.listed[symbol].is_active {
                self.notify(symbol as u32, notice);
            }
        }
    }

    /// The connection is being replaced, though its silence may have been the market's own.
    pub(super) fn suspect_stall(&mut self) {
        self.listed
            .iter_mut()
            .for_each(|listed| listed.stall_suspected_until = Some(Instant::now() + STALL_WINDOW));
    }

    pub(super) fn interrupt(&mut self) {
        self.listed.iter_mut().for_each(|listed| listed.sequence.interrupt());
    }

    /// Takes a symbol's history. What is held for the symbol follows the last slice of that.
    pub(super) fn warm(&mut self, name: &str, candles: Vec<Candle>) {
        let Some(symbol) =
            self.find(name).filter(|&symbol| self.listed[symbol as usize].held.is_some())
        else {
            return;
        };
        let Some(last) = candles.last() else { return self.release(symbol) };
        let listed = &mut self.listed[symbol as usize];
        listed.history_ends = last.end();
        let name = listed.subscription.symbol.clone();
        self.histories.push_back((symbol, History::new(name, candles, self.venue, self.source)));
    }

    pub(super) fn has_history(&self) -> bool {
        !self.histories.is_empty()
    }

    /// Queues the next slice of history.
    pub(super) fn advance_history(&mut self) {
        let Some((symbol, history)) = self.histories.front_mut() else { return };
        let symbol = *symbol;
        match history.next_slice() {
            Some(slice) => self.queue.push_back(slice),
            None => self.release(symbol),
        }
    }

    /// The held ticks go in one batch, so that no step of the clock overtakes them.
    fn release(&mut self, symbol: u32) {
        let unfinished = self.histories.iter().position(|(own, _)| *own == symbol);
        if let Some((_, history)) = unfinished.and_then(|index| self.histories.remove(index)) {
            self.queue.extend(history.finish());
        }
        for held in self.listed[symbol as usize].held.take().unwrap_or_default() {
            self.held -= usize::from(held.is_ok());
            match held {
                Ok(tick) => self.send(symbol, tick),
                Err(notice) => self.notify(symbol, notice),
            }
        }
    }

    /// Queues all that is still held.
    pub(super) fn close(&mut self) {
        (0..self.listed.len() as u32).for_each(|symbol| self.release(symbol));
    }

    pub(super) fn has_messages(&self) -> bool {
        !self.queue.is_empty()
    }

    pub(super) fn next_message(&mut self) -> Option<Message> {
        let message = self.queue.pop_front()?;
        if let Message::Batch(_, Batch { records, is_history: false, .. }) = &message {
            self.queued -= records.len();
        }
        Some(message)
    }
}
