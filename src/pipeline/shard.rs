//! A thread that owns some of the symbols' monitors.

use crossbeam::channel::Sender;

use super::outbox::{Order, Outbox, Output};
use super::refit::{Desk, Job};
use super::ring::{Consumer, Item, Signal};
use super::{ConnectionId, Latencies, Mode, Pipeline, Rejected, Stage};
use crate::market::{Event, EventKind, Span, Timestamp};
use crate::monitor::{Effect, Host, Machine, Refit};

/// Live input this far from the wall clock is a replay in all but name.
const NOT_REAL_TIME: Span = Span::MINUTE;

/// The monitors' link to the other threads.
struct Link {
    outbox: Outbox,
    desk: Desk,
    wanted: Vec<EventKind>,
    is_replay: bool,
    slot: usize,
    order: Order,
    /// The market time of the last event, wanted or not.
    latest: Timestamp,
}

impl Host for Link {
    fn emit(&mut self, event: Event) {
        self.latest = event.time;
        if self.wanted.contains(&event.kind()) {
            self.outbox.push(self.order, Output::Event(event));
        }
    }

    fn submit(&mut self, refit: Box<Refit>) {
        self.desk.submit(self.slot, refit);
    }

    fn collect(&mut self) -> Option<Box<Refit>> {
        // Waiting makes the output repeatable, and only input in real time cannot afford it.
        let may_wait =
            || self.is_replay || Timestamp::now().since(self.latest).abs() > NOT_REAL_TIME;
        self.desk.collect(self.slot, may_wait)
    }
}

struct Seat {
    machine: Box<Machine>,
    rank: u32,
}

pub(super) struct Shard {
    seats: Vec<Seat>,
    /// For each seat, whose clock it follows and a time no later than its next work.
    /// Kept apart so that a clock step scans little memory.
    agenda: Vec<(ConnectionId, Timestamp)>,
    link: Link,
    latencies: Latencies,
}

impl Shard {
    pub(super) fn new(pipeline: &Pipeline, outbox: Outbox, jobs: Sender<Job>) -> Self {
        let link = Link {
            outbox,
            desk: Desk::new(jobs, pipeline.max_symbols.div_ceil(pipeline.workers)),
            wanted: pipeline.events.clone(),
            is_replay: pipeline.mode == Mode::Replay,
            slot: 0,
            order: Order::new(0, Timestamp::MIN, 0),
            latest: Timestamp::MIN,
        };
        Self { seats: Vec::new(), agenda: Vec::new(), link, latencies: Latencies::new() }
    }

    /// Works until the ring or the publisher goes. Returns the number of late refits.
    pub(super) fn run(mut self, mut ring: Consumer) -> (u64, Latencies) {
        while self.work_through(&mut ring) && ring.wait() {}
        (self.link.desk.late(), self.latencies)
    }

    /// Empties the ring. False if another thread has failed.
    pub(super) fn work_through(&mut self, ring: &mut Consumer) -> bool {
        while let Some(item) = ring.pop() {
            match item {
                Item::Input { observation, slot, position, place } => {
                    let slot = slot as usize;
                    let Seat { machine, rank } = &mut self.seats[slot];
                    (self.link.slot, self.link.order) =
                        (slot, Order::new(position, Timestamp::MIN, *rank));
                    match machine.observe(&observation, &mut self.link) {
                        Ok(Effect::Routine) => {}
                        Ok(Effect::Eventful) => self.agenda[slot].1 = machine.due(),
                        Err(cause) => {
                            let rejected = Rejected { place, cause, problem: None };
                            self.link.outbox.push(self.link.order, Output::Rejected(rejected));
                        }
                    }
                }
                Item::Open { machine, rank, connection } => {
                    self.seats.push(Seat { machine, rank });
                    self.agenda.push((connection, Timestamp::MAX));
                    self.link.desk.add_slot();
                }
                Item::Follow { slot, connection } => self.agenda[slot as usize].0 = connection,
                Item::Signal { signal, connection, position } => {
                    self.signal(signal, connection, position)
                }
                Item::Rejected { rejected, position } => {
                    self.link
                        .outbox
                        .push(Order::new(position, Timestamp::MIN, 0), Output::Rejected(*rejected));
                }
                Item::Barrier(entered) => {
                    self.link.outbox.end_section();
                    self.latencies.record(Stage::Shard, entered.elapsed());
                    ring.offer_room();
                    if self.link.outbox.is_broken() || self.link.desk.is_broken() {
                        return false;
                    }
                }
                Item::Finish => {
                    (0..self.seats.len())
                        .for_each(|slot| self.drive(slot, 0, Timestamp::MIN, Machine::finish));
                }
            }
        }
        true
    }

    fn drive(
        &mut self,
        slot: usize,
        position: u32,
        due: Timestamp,
        step: impl FnOnce(&mut Machine, &mut dyn Host),
    ) {
        let Seat { machine, rank } = &mut self.seats[slot];
        (self.link.slot, self.link.order) = (slot, Order::new(position, due, *rank));
        step(machine, &mut self.link);
        self.agenda[slot].1 = machine.due();
    }

    fn signal(&mut self, signal: Signal, connection: ConnectionId, position: u32) {
        let step = |machine: &mut Machine, host: &mut dyn Host| match signal {
            Signal::Outage(detail) => machine.outage(detail, host),
            _ => machine.end_history(host),
        };
        if let Signal::Clock(now) = signal {
            return self.advance(now, connection, position);
        }
        for slot in 0..self.seats.len() {
            if self.agenda[slot].0 == connection {
                self.drive(slot, position, Timestamp::MIN, step);
            }
        }
    }

    /// Does all work that is due, earliest first, so that events leave in the order of time.
    fn advance(&mut self, now: Timestamp, connection: ConnectionId, position: u32) {
        loop {
            let dues =
                self.agenda.iter().filter(|entry| entry.0 == connection).map(|entry| entry.1);
            let Some(due) = dues.min().filter(|&due| due <= now) else { return };
            for slot in 0..self.seats.len() {
                if self.agenda[slot] == (connection, due) {
                    self.drive(slot, position, due, |machine, host| machine.advance(due, host));
                }
            }
        }
    }
}
