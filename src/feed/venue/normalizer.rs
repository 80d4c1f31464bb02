//! Turns one connection's updates into the pipeline's messages.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use tokio::time::Instant;

use super::Subscription;
use super::history::{History, PastBar};
use super::listed::Listed;
use super::protocol::{Protocol, TradeId, Update};
use super::queue::{BATCH, Queue};
use super::sequence::SequenceCheck;
use crate::engine::{Record, SourcePosition};
use crate::market::{Cause, Notice, Observation, Span, Tick, Timestamp};
use crate::metrics::{Counter, Metrics};
use crate::runtime::Message;

/// A venue cannot be told to wait, so beyond this many ticks they are dropped.
const MAX_BACKLOG: usize = 1 << 19;
/// Time enough to connect again, and for a market that is trading to show it.
const STALL_WINDOW: Duration = Duration::from_secs(20);
/// A live tick that is this far behind the last candle is of a delayed stream.
const DELAYED: Span = Span::MINUTE.times(5);

/// What a frame has shown to be flowing.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Flow {
    pub(super) trades: bool,
    pub(super) quotes: bool,
    /// The latest stamp.
    pub(super) time: Option<Timestamp>,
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
    protocol: &'static Protocol,
    source: SourcePosition,
    metrics: Arc<Metrics>,
    listed: Vec<Listed>,
    /// By the venue's name, as given and in capitals.
    index: HashMap<String, u32>,
    /// The trades of the frame being read.
    trades: Vec<Trade>,
    flow: Flow,
    queue: Queue,
    /// Those that are not yet queued whole, each with its symbol.
    histories: VecDeque<(u32, History)>,
    /// The live ticks that are held for a warm-up.
    held: usize,
    has_warned_of_delay: bool,
}

impl Normalizer {
    pub(super) fn new(protocol: &'static Protocol, input: u32, metrics: Arc<Metrics>) -> Self {
        Self {
            protocol,
            source: SourcePosition { input, line: 0 },
            metrics,
            listed: Vec::new(),
            index: HashMap::default(),
            trades: Vec::new(),
            flow: Flow::default(),
            queue: Queue::new(protocol.venue),
            histories: VecDeque::new(),
            held: 0,
            has_warned_of_delay: false,
        }
    }

    pub(super) fn add(&mut self, subscription: Subscription, new_from: Timestamp, warms_up: bool) {
        for name in [subscription.name.clone(), subscription.name.to_uppercase()] {
            self.index.insert(name, self.listed.len() as u32);
        }
        self.queue.batch().new_symbols.push(subscription.symbol.clone());
        self.listed.push(Listed::new(subscription, new_from, warms_up));
    }

    /// False if the venue was not sending the symbol.
    pub(super) fn remove(&mut self, name: &str) -> bool {
        let Some(symbol) = self.find(name) else { return false };
        self.release(symbol);
        self.notify(symbol, Notice::Outage(Cause::Unsubscribed));
        let listed = &mut self.listed[symbol as usize];
        listed.is_active = false;
        !listed.is_refused
    }

    /// Returns whether the symbol had been accepted until now.
    pub(super) fn refuse(&mut self, name: &str, reason: &str) -> bool {
        let Some(symbol) = self.find(name) else { return false };
        let listed = &mut self.listed[symbol as usize];
        if self.metrics.roster.set_refusal(&listed.subscription.symbol, Some(reason)) {
            tracing::error!("{}: {name} was refused: {reason}", self.protocol.venue.name());
        }
        let is_news = !std::mem::replace(&mut listed.is_refused, true);
        if is_news {
            self.notify(symbol, Notice::Outage(Cause::SymbolRefused));
        }
        is_news
    }

    pub(super) fn listed(&self) -> impl Iterator<Item = &Listed> {
        self.listed.iter().filter(|listed| listed.is_active)
    }

    pub(super) fn subscriptions(&self, is_wanted: impl Fn(&Listed) -> bool) -> Vec<Subscription> {
        self.listed().filter(|own| is_wanted(own)).map(|own| own.subscription.clone()).collect()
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
                let Some(symbol) = self.find(symbol) else { return };
                let trade = Trade { symbol, id, time, price, size, on_book };
                // Trades without ids are in order, also among the quotes.
                if id == TradeId::None { self.take_trade(trade) } else { self.trades.push(trade) }
            }
            Update::Quote { symbol, id, time, bid, ask } => {
                self.flow.quotes = true;
                let is_wanted = |&symbol: &u32| {
                    self.listed[symbol as usize].subscription.with_quotes
                        || self.protocol.may_lack_trades
                };
                let Some(symbol) = self.find(symbol).filter(is_wanted) else { return };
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
                    (self.flow.trades, self.flow.quotes) = (true, true);
                }
            }
            Update::Contract { symbol, id } => {
                let Some(symbol) = self.find(symbol) else { return };
                self.listed[symbol as usize].contract = Some(id);
            }
            Update::Clock(time) => self.flow.time = self.flow.time.max(Some(time)),
            Update::Duplicate => self.metrics.add(Counter::DuplicateTicks, 1),
            Update::Missed => self.note_absence(),
            Update::Skipped => {
                self.metrics.add(Counter::Gaps, 1);
                self.listed.iter_mut().for_each(|listed| listed.has_dropped = true);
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
        trades.drain(..).for_each(|trade| self.take_trade(trade));
        self.trades = trades;
        self.queue.add_decoding_time(decoded_in);
        std::mem::take(&mut self.flow)
    }

    fn take_trade(&mut self, Trade { symbol, id, time, price, size, on_book }: Trade) {
        let check = self.listed[symbol as usize].sequence.trade(id, time);
        self.flow.trades |= check != SequenceCheck::Duplicate;
        let tick = on_book.then(|| Tick::trade(time.unwrap_or_else(Timestamp::now), price, size));
        self.accept(symbol, check, tick);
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
        let Some(tick) = tick else { return self.queue.set_aside(self.source) };
        self.flow.time = self.flow.time.max(Some(tick.time));
        let listed = &mut self.listed[symbol as usize];
        listed.has_ticked = true;
        if std::mem::take(&mut listed.is_refused) {
            self.metrics.roster.set_refusal(&listed.subscription.symbol, None);
        }
        if listed.held.as_ref().map_or(self.queue.ticks(), |_| self.held) >= MAX_BACKLOG {
            listed.has_dropped = true;
            return self.metrics.add(Counter::DroppedTicks, 1);
        }
        let contract = listed.contract;
        let record =
            Record { contract, ..Record::new(Observation::Tick(tick), symbol, self.source) };
        if let Some(notice) = listed.take_notice(tick.time) {
            self.notify(symbol, notice);
        }
        match &mut self.listed[symbol as usize].held {
            Some(held) => {
                held.push(Ok(record));
                self.held += 1;
            }
            None => {
                self.queue.end_full_batch();
                self.send(record);
            }
        }
    }

    fn send(&mut self, record: Record) {
        let Listed { new_from, subscription, .. } = &self.listed[record.symbol as usize];
        let time = record.observation.start();
        if time >= *new_from {
            return self.queue.push_tick(record);
        }
        self.metrics.add(Counter::DuplicateTicks, 1);
        let behind = new_from.since(time);
        if behind > DELAYED && !std::mem::replace(&mut self.has_warned_of_delay, true) {
            tracing::warn!(
                "{}: ticks of {} are left out, as they are {} minutes behind its history; for a delayed stream give --warm-up none or a file",
                self.protocol.venue.name(),
                subscription.symbol,
                behind.count(Span::MINUTE),
            );
        }
    }

    pub(super) fn report_unreadable(&mut self, problem: String) {
        if self.queue.len() < BATCH {
            self.queue.batch().unreadable = Some((self.source, problem));
        }
    }

    fn notify(&mut self, symbol: u32, notice: Notice) {
        match &mut self.listed[symbol as usize].held {
            Some(held) if held.last() == Some(&Err(notice)) => {}
            Some(held) => held.push(Err(notice)),
            None if self.queue.len() >= MAX_BACKLOG => {
                self.listed[symbol as usize].has_dropped = true
            }
            None => self.queue.push(Message::Notice(self.queue.connection, Some(symbol), notice)),
        }
    }

    pub(super) fn notify_all(&mut self, notice: Notice) {
        for symbol in 0..self.listed.len() {
            if self.listed[symbol].is_active && !self.listed[symbol].is_refused {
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

    /// The connection is away, and that is not reported as an outage.
    pub(super) fn note_absence(&mut self) {
        self.listed.iter_mut().for_each(|listed| listed.was_away = true);
    }

    /// An outage says more than an absence.
    pub(super) fn report_outage(&mut self, cause: Cause) {
        self.listed.iter_mut().for_each(|listed| listed.was_away = false);
        self.notify_all(Notice::Outage(cause));
    }

    pub(super) fn await_replay(&mut self, is_awaited: bool) {
        self.queue.push(Message::AwaitReplay(self.queue.connection, is_awaited));
    }

    /// The next tick is of another connection.
    pub(super) fn interrupt(&mut self) {
        for listed in &mut self.listed {
            // A replay has removed its own repeats, and a new quote may share the last one's stamp.
            if !self.protocol.replays {
                listed.sequence.interrupt();
            }
            listed.has_ticked = false;
        }
    }

    /// Takes a symbol's history. What is held for the symbol follows the last slice of that.
    pub(super) fn warm(&mut self, name: &str, bars: Vec<PastBar>, refusal: Option<&str>) {
        let Some(symbol) =
            self.find(name).filter(|&symbol| self.listed[symbol as usize].held.is_some())
        else {
            return;
        };
        let Listed { has_ticked, is_refused, .. } = self.listed[symbol as usize];
        if let Some(reason) = refusal.filter(|_| !has_ticked && !is_refused) {
            self.refuse(name, reason);
        }
        let Some(last) = bars.last() else { return self.release(symbol) };
        let listed = &mut self.listed[symbol as usize];
        listed.new_from = listed.new_from.max(last.candle.end());
        let name = listed.subscription.symbol.clone();
        self.histories
            .push_back((symbol, History::new(name, bars, self.protocol.venue, self.source)));
    }

    /// Whether a venue that can wait should be made to.
    pub(super) fn is_backlogged(&self) -> bool {
        self.queue.ticks() >= MAX_BACKLOG / 2
    }

    pub(super) fn has_history(&self) -> bool {
        !self.histories.is_empty()
    }

    /// Queues the next slice of history.
    pub(super) fn advance_history(&mut self) {
        let Some((symbol, history)) = self.histories.front_mut() else { return };
        let symbol = *symbol;
        match history.next_slice() {
            Some(slice) => self.queue.push(slice),
            None => self.release(symbol),
        }
    }

    /// The held ticks go in one batch, so that no step of the clock overtakes them.
    fn release(&mut self, symbol: u32) {
        let unfinished = self.histories.iter().position(|(own, _)| *own == symbol);
        if let Some((_, history)) = unfinished.and_then(|index| self.histories.remove(index)) {
            history.finish().for_each(|message| self.queue.push(message));
        }
        for held in self.listed[symbol as usize].held.take().unwrap_or_default() {
            self.held -= usize::from(held.is_ok());
            match held {
                Ok(record) => self.send(record),
                Err(notice) => self.notify(symbol, notice),
            }
        }
    }

    /// Queues all that is still held.
    pub(super) fn close(&mut self) {
        (0..self.listed.len() as u32).for_each(|symbol| self.release(symbol));
    }

    pub(super) fn has_messages(&self) -> bool {
        self.queue.len() > 0
    }

    pub(super) fn next_message(&mut self) -> Option<Message> {
        self.queue.pop()
    }
}
