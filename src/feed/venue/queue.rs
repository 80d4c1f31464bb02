//! One connection's messages for the pipeline, until it has room for them.

use std::collections::VecDeque;
use std::time::Duration;

use crate::engine::{Batch, ConnectionId, Record, SourcePosition};
use crate::market::{Rejection, Venue};
use crate::runtime::Message;

pub(super) const BATCH: usize = 4096;

pub(super) struct Queue {
    pub(super) connection: ConnectionId,
    venue: Venue,
    messages: VecDeque<Message>,
    /// The live ticks among them.
    ticks: usize,
}

impl Queue {
    pub(super) fn new(venue: Venue) -> Self {
        Self { connection: ConnectionId::unique(), venue, messages: VecDeque::new(), ticks: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.messages.len()
    }

    pub(super) fn ticks(&self) -> usize {
        self.ticks
    }

    /// For any message but a batch of live ticks.
    pub(super) fn push(&mut self, message: Message) {
        self.messages.push_back(message);
    }

    pub(super) fn push_tick(&mut self, record: Record) {
        self.batch().records.push(record);
        self.ticks += 1;
    }

    /// Counts a trade that sets no price. While the monitor lags, counts give way to ticks.
    pub(super) fn set_aside(&mut self, source: SourcePosition) {
        let set_aside = &mut self.batch().set_aside;
        if set_aside.len() < BATCH {
            set_aside.push((source, Rejection::SaleCondition));
        }
    }

    pub(super) fn add_decoding_time(&mut self, time: Duration) {
        if let Some(Message::Batch(_, batch)) = self.messages.back_mut() {
            batch.decoded_in += time;
        }
    }

    pub(super) fn end_full_batch(&mut self) {
        if matches!(self.messages.back(), Some(Message::Batch(_, batch)) if batch.records.len() >= BATCH)
        {
            self.begin_batch();
        }
    }

    fn begin_batch(&mut self) {
        let batch = Batch { venue: Some(self.venue), ..Batch::default() };
        self.messages.push_back(Message::Batch(self.connection, batch));
    }

    /// The batch that live ticks go to.
    pub(super) fn batch(&mut self) -> &mut Batch {
        if !matches!(self.messages.back(), Some(Message::Batch(_, batch)) if !batch.is_history && batch.unreadable.is_none())
        {
            self.begin_batch();
        }
        match self.messages.back_mut() {
            Some(Message::Batch(_, batch)) => batch,
            _ => unreachable!("a batch has just been made sure of"),
        }
    }

    pub(super) fn pop(&mut self) -> Option<Message> {
        let message = self.messages.pop_front()?;
        if let Message::Batch(_, Batch { records, is_history: false, .. }) = &message {
            self.ticks -= records.len();
        }
        Some(message)
    }
}
