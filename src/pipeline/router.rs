//! Turns the sources' messages into items for the shards.

use std::collections::BTreeMap;
use std::pin::pin;
use std::time::{Duration, Instant};

use tokio::time::{sleep_until, timeout};
use tokio_stream::StreamExt;

use super::connection::{Connection, Watermark};
use super::ring::{Item, Producer, Signal};
use super::{
    Batch, ConnectionId, Latencies, Message, Mode, Pipeline, Record, Rejected, Source, Stage,
};
use crate::market::{Rejection, Symbol, Timestamp};
use crate::monitor::Machine;

/// Records are routed in runs of this many, each after making sure of room.
const RUN: usize = 256;
/// A record can bring a new symbol and a clock step, and release two records held before it.
const ROOM: usize = 3 * (RUN + 2) + 8;
/// After a stop, live input is still taken until it pauses, but no longer than the limit.
const DRAIN_PAUSE: Duration = Duration::from_millis(30);
const DRAIN_LIMIT: Duration = Duration::from_millis(300);

/// A connection's name for a symbol.
#[derive(Debug)]
pub(super) struct Alias {
    symbol: Symbol,
    rank: Option<u32>,
}

#[derive(Debug, Clone, Copy)]
struct Address {
    shard: u32,
    slot: u32,
    connection: ConnectionId,
}

/// The rings, and which of them each symbol's items go to.
struct Dispatch<'a> {
    pipeline: &'a Pipeline,
    rings: Vec<Producer>,
    ranks: foldhash::HashMap<Symbol, u32>,
    /// By rank: the order in which symbols first appeared.
    addresses: Vec<Address>,
    position: u32,
}

pub(super) struct Router<'a> {
    dispatch: Dispatch<'a>,
    connections: BTreeMap<ConnectionId, Connection>,
    rows: u64,
    latencies: Latencies,
}

impl<'a> Router<'a> {
    pub(super) fn new(pipeline: &'a Pipeline, rings: Vec<Producer>) -> Self {
        let dispatch = Dispatch {
            pipeline,
            rings,
            ranks: Default::default(),
            addresses: Vec::new(),
            position: 0,
        };
        Self { dispatch, connections: BTreeMap::new(), rows: 0, latencies: Latencies::new() }
    }

    /// Closes the rings. Returns the numbers of rows and of symbols, and the time taken.
    pub(super) fn close(self) -> (u64, usize, Latencies) {
        (self.rows, self.dispatch.addresses.len(), self.latencies)
    }

    pub(super) async fn run(
        &mut self,
        mut source: Source,
        stop: impl Future<Output = ()>,
    ) -> anyhow::Result<()> {
        let outcome = self.listen(&mut source, stop).await;
        drop(source);
        while let Some((id, mut connection)) = self.connections.pop_first() {
            self.make_room().await;
            self.dispatch.release_leap(id, &mut connection);
        }
        self.make_room().await;
        self.dispatch.barrier();
        self.dispatch.rings.iter_mut().for_each(|ring| ring.push(Item::Finish));
        self.dispatch.barrier();
        outcome
    }

    async fn listen(
        &mut self,
        source: &mut Source,
        stop: impl Future<Output = ()>,
    ) -> anyhow::Result<()> {
        let mut stop = pin!(stop);
        loop {
            let deadline = self.next_deadline();
            tokio::select! {
                biased;
                () = &mut stop => break,
                message = source.next() => match message {
                    Some(message) => self.handle(message).await?,
                    None => return Ok(()),
                },
                () = async { sleep_until(deadline.unwrap_or_else(Instant::now).into()).await }, if deadline.is_some() => {}
            }
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                self.heed_silence().await;
            }
        }
        let stopped = Instant::now();
        while self.dispatch.pipeline.mode != Mode::Replay && stopped.elapsed() < DRAIN_LIMIT {
            let Ok(Some(message)) = timeout(DRAIN_PAUSE, source.next()).await else { break };
            self.handle(message).await?;
        }
        Ok(())
    }

    async fn handle(&mut self, message: Message) -> anyhow::Result<()> {
        match message {
            Message::Batch(id, batch) => self.route(id, batch).await,
            Message::Closed(id) => self.disconnect(id).await,
            Message::Failed(error) => return Err(error),
        }
        self.dispatch.barrier();
        Ok(())
    }

    async fn route(&mut self, id: ConnectionId, batch: Batch) {
        let began = Instant::now();
        let is_live = self.dispatch.pipeline.mode != Mode::Replay;
        let mut connection = (self.connections.remove(&id))
            .unwrap_or_else(|| Connection::new(self.dispatch.pipeline.plan.clock_step(), is_live));
        connection
            .symbols
            .extend(batch.new_symbols.into_iter().map(|symbol| Alias { symbol, rank: None }));
        if connection.in_history && !batch.is_history {
            self.make_room().await;
            self.dispatch.end_history(id, &mut connection);
        }
        connection.in_history = batch.is_history;
        let wall_clock = is_live.then(Timestamp::now);
        for run in batch.records.chunks(RUN) {
            self.make_room().await;
            let Connection { symbols, guard, watermark, in_history, .. } = &mut connection;
            let mut pass = self.dispatch.passer(id, symbols, watermark, *in_history);
            run.iter().for_each(|record| guard.admit(record, wall_clock, &mut pass));
        }
        self.rows += batch.records.len() as u64;
        self.make_room().await;
        if let Some((place, problem)) = batch.unreadable {
            self.rows += 1;
            self.dispatch.reject(Rejected {
                place,
                cause: Rejection::Unreadable,
                problem: Some(problem),
            });
        }
        let now = Instant::now();
        connection.heard(now);
        self.connections.insert(id, connection);
        self.latencies.record(Stage::Decode, batch.decoded_in);
        self.latencies.record(Stage::Route, now - began);
    }

    async fn disconnect(&mut self, id: ConnectionId) {
        self.make_room().await;
        let Some(mut connection) = self.connections.remove(&id) else { return };
        if connection.in_history {
            return self.dispatch.end_history(id, &mut connection);
        }
        self.dispatch.release_leap(id, &mut connection);
        connection.is_closed = true;
        self.connections.insert(id, connection);
        // A closed connection is kept only to tell its symbols the time.
        let followed: std::collections::BTreeSet<_> =
            self.dispatch.addresses.iter().map(|a| a.connection).collect();
        self.connections.retain(|id, connection| !connection.is_closed || followed.contains(id));
    }

    fn next_deadline(&self) -> Option<Instant> {
        let Mode::Live { stale_after } = self.dispatch.pipeline.mode else { return None };
        self.connections
            .values()
            .filter_map(|connection| connection.next_deadline(stale_after))
            .min()
    }

    async fn heed_silence(&mut self) {
        let Mode::Live { stale_after } = self.dispatch.pipeline.mode else { return };
        for id in self.connections.keys().copied().collect::<Vec<_>>() {
            self.make_room().await;
            let Some(connection) = self.connections.get_mut(&id).filter(|c| !c.in_history) else {
                continue;
            };
            let now = Instant::now();
            if connection.should_release_leap(now) {
                self.dispatch.release_leap(id, connection);
            }
            if let Some(signal) = connection.silence(now, stale_after) {
                self.dispatch.signal(id, signal);
            }
        }
        self.dispatch.barrier();
    }

    async fn make_room(&mut self) {
        // One item more than `ROOM` is left for the barrier below.
        if self.dispatch.rings.iter().all(|ring| ring.has_room(ROOM + 1)) {
            return;
        }
        // Without a barrier, the publisher could wait for one shard while another waits for it.
        self.dispatch.barrier();
        let began = Instant::now();
        for ring in &self.dispatch.rings {
            ring.room(ROOM + 1).await;
        }
        let stall = began.elapsed();
        self.connections.values_mut().for_each(|connection| connection.excuse(stall));
    }
}

impl Dispatch<'_> {
    fn next_position(&mut self) -> u32 {
        self.position += 1;
        self.position
    }

    fn barrier(&mut self) {
        let now = Instant::now();
        for ring in &mut self.rings {
            ring.push(Item::Barrier(now));
            ring.wake();
        }
        self.position = 0;
    }

    fn signal(&mut self, connection: ConnectionId, signal: Signal) {
        let position = self.next_position();
        self.rings
            .iter_mut()
            .for_each(|ring| ring.push(Item::Signal { signal, connection, position }));
    }

    #[cold]
    fn reject(&mut self, rejected: Rejected) {
        let position = self.next_position();
        self.rings[0].push(Item::Rejected { rejected: Box::new(rejected), position });
    }

    fn release_leap(&mut self, id: ConnectionId, connection: &mut Connection) {
        let Connection { symbols, guard, watermark, in_history, .. } = connection;
        guard.flush(&mut self.passer(id, symbols, watermark, *in_history));
    }

    fn end_history(&mut self, id: ConnectionId, connection: &mut Connection) {
        self.release_leap(id, connection);
        self.signal(id, Signal::HistoryEnds);
    }

    /// Takes records from a connection's leap guard to their shards.
    #[inline]
    fn passer(
        &mut self,
        id: ConnectionId,
        symbols: &mut [Alias],
        watermark: &mut Watermark,
        is_history: bool,
    ) -> impl FnMut(&Record, Option<Rejection>) {
        move |&Record { observation, symbol, place }, refusal| {
            let alias = &mut symbols[symbol as usize];
            let rank = match (refusal, alias.rank) {
                (None, Some(rank)) => Ok(rank),
                (None, None) => self.open(alias, id, is_history),
                (Some(cause), _) => Err(cause),
            };
            let rank = match rank {
                Ok(rank) => rank as usize,
                Err(cause) => return self.reject(Rejected { place, cause, problem: None }),
            };
            let Address { shard, slot, connection } = self.addresses[rank];
            if connection != id {
                self.addresses[rank].connection = id;
                self.rings[shard as usize].push(Item::Follow { slot, connection: id });
            }
            if let Some(now) = watermark.reach(observation.start()) {
                self.signal(id, Signal::Clock(now));
            }
            let position = self.next_position();
            self.rings[shard as usize].push(Item::Input { observation, slot, position, place });
        }
    }

    /// Finds or builds a symbol's monitor. Building it here keeps the allocation off the shard.
    #[cold]
    fn open(
        &mut self,
        alias: &mut Alias,
        connection: ConnectionId,
        is_history: bool,
    ) -> Result<u32, Rejection> {
        if let Some(&rank) = self.ranks.get(&alias.symbol) {
            return Ok(*alias.rank.insert(rank));
        }
        if self.addresses.len() >= self.pipeline.max_symbols {
            return Err(Rejection::TooManySymbols);
        }
        let (rank, shards) = (self.addresses.len() as u32, self.rings.len() as u32);
        let mut machine =
            Box::new(Machine::new(alias.symbol.clone(), self.pipeline.plan.of(&alias.symbol)));
        if is_history {
            machine.begin_history();
        }
        self.addresses.push(Address { shard: rank % shards, slot: rank / shards, connection });
        self.ranks.insert(alias.symbol.clone(), rank);
        self.rings[(rank % shards) as usize].push(Item::Open { machine, rank, connection });
        Ok(*alias.rank.insert(rank))
    }
}
