//! A thread that owns some of the symbols' monitors.
//!
//! Closing every bar and copying every monitor are long jobs. Both are done a symbol at a time
//! between ticks, so neither holds up a jump flag.

mod deferral;
mod errands;
mod item;
mod link;
mod seat;
mod station;

use std::time::{Duration, Instant};

use crossbeam::channel::Sender;

pub(super) use item::{Errand, Item};
pub(super) use station::{StandIn, Station};

use super::outbox::{Order, Outbox, Output};
use super::refit::Job;
use super::ring::Consumer;
use super::{
    CACHED_SYMBOLS, ConnectionId, Latencies, Pipeline, RejectedRow, SourcePosition, Stage, Waiting,
};
use crate::market::{Observation, Symbol, Tick, Timestamp};
use crate::monitor::{Effect, Host, Machine};
use deferral::Deferred;
use link::Link;
use seat::Seat;

/// An idle shard copies no more monitors while this many wait for the writer.
const SNAPSHOT_BACKLOG: usize = 32;
/// A shard that is never idle does a step of its long jobs after so many ticks.
const TICKS_PER_STEP: u32 = 256;
/// Each parcel wakes other threads, so events that come in a rush gather until there are so many,
/// or until the last parcel left so long ago. Flags never wait.
const EVENTS_PER_PARCEL: usize = 64;
const LINGER: Duration = Duration::from_micros(250);

/// A step of the clock that the seats from `next` on have yet to hear of.
#[derive(Clone, Copy)]
struct Closing {
    connection: ConnectionId,
    now: Timestamp,
    next: usize,
}

struct Saving {
    monitors: Sender<(u32, Vec<u8>)>,
    next: usize,
    /// Of the last snapshot.
    size: usize,
}

pub(super) struct Shard {
    seats: Vec<Seat>,
    /// For each seat, whose clock it follows and a time no later than its next work.
    /// Kept apart so that a clock step scans little memory.
    agenda: Vec<(ConnectionId, Timestamp)>,
    closing: Option<Closing>,
    deferred: Deferred,
    saving: Option<Saving>,
    is_ordered: bool,
    may_linger: bool,
    link: Link,
    latencies: Latencies,
}

impl Shard {
    pub(super) fn new(
        pipeline: &Pipeline,
        outbox: Outbox,
        jobs: Sender<Job>,
        witness: Option<Sender<(Symbol, u64)>>,
    ) -> Self {
        Self {
            seats: Vec::new(),
            agenda: Vec::new(),
            closing: None,
            deferred: Deferred::default(),
            saving: None,
            is_ordered: outbox.is_ordered(),
            may_linger: !outbox.is_ordered() && pipeline.waiting != Waiting::Poll,
            link: Link::new(pipeline, outbox, jobs, witness),
            latencies: Latencies::default(),
        }
    }

    /// Works until there is nothing to do. False if another thread has failed.
    pub(super) fn work_through(&mut self, ring: &mut Consumer<Item>) -> bool {
        let mut ticks = 0_u32;
        loop {
            if self.seats.len() > CACHED_SYMBOLS {
                self.read_ahead(ring);
            }
            match ring.pop() {
                Some(Item::Tick { tick, slot, turn, source }) => {
                    self.take_tick(slot as usize, tick, turn, source);
                    ticks = ticks.wrapping_add(1);
                    if ticks.is_multiple_of(TICKS_PER_STEP) {
                        self.do_background_work();
                    }
                }
                Some(Item::Barrier(entered)) => {
                    self.end_batch(entered);
                    ring.offer_room();
                    if self.link.outbox.is_broken() || self.link.desk.is_broken() {
                        return false;
                    }
                }
                Some(item) => self.handle(item, ring.depth()),
                None if self.do_background_work() => {}
                None => return true,
            }
        }
    }

    /// Fetches the seats of the next run of ticks all at once, so that their cache misses overlap.
    #[inline(always)]
    fn read_ahead(&self, ring: &mut Consumer<Item>) {
        for item in ring.next_run().into_iter().flatten() {
            if let Item::Tick { slot, .. } = item {
                self.seats.get(*slot as usize).into_iter().for_each(Seat::touch);
            }
        }
    }

    #[inline(always)]
    fn take_tick(&mut self, slot: usize, tick: Tick, turn: u32, source: SourcePosition) {
        if self.closing.is_some() || !self.seats[slot].take_hot(&tick) {
            self.take_eventful(slot, &Observation::Tick(tick), turn, source);
        }
    }

    #[inline(never)]
    fn take_eventful(
        &mut self,
        slot: usize,
        observation: &Observation,
        turn: u32,
        source: SourcePosition,
    ) {
        let seat = &mut self.seats[slot];
        if !self.is_ordered && (seat.has_deferred || seat.machine().can_wait(observation)) {
            self.defer(slot, observation, source);
        } else {
            self.observe(slot, observation, turn, source);
        }
    }

    fn end_batch(&mut self, entered: Instant) {
        self.end_section();
        if !self.seats.get(self.link.slot).is_some_and(|seat| seat.peek().is_reading_history()) {
            self.latencies.record(Stage::Shard, entered.elapsed());
        }
    }

    fn is_lingering(&self) -> bool {
        self.may_linger && self.link.outbox.gathered() > 0
    }

    fn end_section(&mut self) {
        let is_lingering = self.is_lingering();
        let outbox = &mut self.link.outbox;
        let is_ripe = || outbox.gathered() >= EVENTS_PER_PARCEL || outbox.idle_for() >= LINGER;
        if is_lingering && !is_ripe() {
            return;
        }
        // A flag could not pass what waited for the publisher, which may wait for a core.
        if is_lingering && outbox.is_sink_prompt() {
            let began = Instant::now();
            // The publisher times what is left to it.
            if outbox.hurry() {
                self.latencies.record(Stage::Publish, began.elapsed());
            }
        } else {
            outbox.end_section();
        }
    }

    fn observe(
        &mut self,
        slot: usize,
        observation: &Observation,
        turn: u32,
        source: SourcePosition,
    ) {
        if let Some(closing) = self.closing {
            self.close_if_due(slot, closing);
        }
        if self.seats[slot].owes_snapshot {
            self.save(slot);
        }
        let seat = &mut self.seats[slot];
        self.link.slot = slot;
        self.link.now = observation.start();
        self.link.order = Order::new(turn, Timestamp::MIN, seat.symbol_id);
        let outcome = seat.machine().observe(observation, &mut self.link);
        if outcome != Ok(Effect::Ordinary) {
            self.agenda[slot].1 = seat.peek().due();
        }
        match outcome {
            Ok(_) => seat.count_tick(),
            Err(cause) => self.link.outbox.push(
                self.link.order,
                Output::RejectedRow(RejectedRow { source, cause, problem: None }),
            ),
        }
    }

    fn handle(&mut self, item: Item, ring_depth: usize) {
        let may_overtake = match &item {
            Item::Errand(errand) => {
                matches!(**errand, Errand::Report { .. } | Errand::ShardStats(_))
            }
            other => matches!(other, Item::Candle { .. }),
        };
        if !may_overtake {
            while self.catch_up_next() || self.close_next() {}
        }
        match item {
            Item::Tick { .. } | Item::Barrier(_) => {}
            Item::Candle { candle, slot, turn, source } => {
                self.catch_up(slot as usize);
                self.observe(slot as usize, &Observation::Candle(*candle), turn, source);
            }
            Item::Open { machine, symbol_id, connection } => {
                self.agenda.push((connection, machine.due()));
                self.link.symbols.push(machine.symbol().clone());
                self.link.desk.add_slot();
                self.deferred.add_slot();
                self.seats.push(Seat::new(machine, symbol_id));
            }
            Item::Follow { slot, connection, venue } => {
                self.drive(slot as usize, 0, |machine, _| machine.set_venue(venue));
                self.agenda[slot as usize].0 = connection;
            }
            Item::Clock { connection, now, turn } => {
                self.link.now = now;
                if !self.is_ordered && self.link.is_real_time() {
                    self.closing = Some(Closing { connection, now, next: 0 });
                } else {
                    self.advance_in_order(connection, now, turn);
                }
            }
            Item::Broadcast { connection, notice, turn } => {
                for slot in 0..self.seats.len() {
                    if self.agenda[slot].0 == connection {
                        self.drive(slot, turn, |machine, host| machine.notice(notice, host));
                    }
                }
            }
            Item::Notice { slot, notice, turn } => {
                self.drive(slot as usize, turn, |machine, host| machine.notice(notice, host))
            }
            Item::Errand(errand) => self.run_errand(*errand, ring_depth),
        }
    }

    /// False if there is none that can be done now.
    fn do_background_work(&mut self) -> bool {
        let writer_keeps_up = |saving: &Saving| saving.monitors.len() < SNAPSHOT_BACKLOG;
        self.catch_up_next()
            || self.close_next()
            || (self.saving.as_ref().is_some_and(writer_keeps_up) && self.save_next())
    }

    fn close_next(&mut self) -> bool {
        let Some(closing) = self.closing else { return false };
        match (closing.next..self.seats.len()).find(|&slot| self.close_if_due(slot, closing)) {
            Some(slot) => self.closing = Some(Closing { next: slot + 1, ..closing }),
            None => self.closing = None,
        }
        self.end_section();
        true
    }

    fn close_if_due(&mut self, slot: usize, Closing { connection, now, .. }: Closing) -> bool {
        let is_due = self.agenda[slot].0 == connection && self.agenda[slot].1 <= now;
        if is_due {
            self.drive(slot, 0, |machine, host| machine.advance(now, host));
        }
        is_due
    }

    /// Does all work that is due, earliest first, so that events leave in the order of time.
    fn advance_in_order(&mut self, connection: ConnectionId, now: Timestamp, turn: u32) {
        loop {
            let dues =
                self.agenda.iter().filter(|entry| entry.0 == connection).map(|entry| entry.1);
            let Some(due) = dues.min().filter(|&due| due <= now) else { return };
            for slot in 0..self.seats.len() {
                if self.agenda[slot] == (connection, due) {
                    self.drive_at(slot, turn, due, |machine, host| machine.advance(due, host));
                }
            }
        }
    }

    fn drive(&mut self, slot: usize, turn: u32, step: impl FnOnce(&mut Machine, &mut dyn Host)) {
        self.drive_at(slot, turn, Timestamp::MIN, step);
    }

    fn drive_at(
        &mut self,
        slot: usize,
        turn: u32,
        due: Timestamp,
        step: impl FnOnce(&mut Machine, &mut dyn Host),
    ) {
        if self.seats[slot].owes_snapshot {
            self.save(slot);
        }
        let seat = &mut self.seats[slot];
        self.link.slot = slot;
        self.link.order = Order::new(turn, due, seat.symbol_id);
        step(seat.machine(), &mut self.link);
        self.agenda[slot].1 = seat.peek().due();
    }
}
