//! Paths that do no work, and cross as many threads as the monitor's.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use anyhow::anyhow;
use crossbeam::channel;

use super::client::{Listener, drive};
use super::design::Design;
use super::load::Load;
use super::timing::Timed;
use super::warm::Walks;
use crate::runtime::{Execution, Waiting, ring};

/// A ring to one thread, which passes what `is_wanted` through a channel to another, which takes it.
struct TwoHops<T, S> {
    ring: ring::Producer<T>,
    last: JoinHandle<S>,
}

impl<T: Send + 'static, S: Send + 'static> TwoHops<T, S> {
    fn start(
        waiting: Waiting,
        is_wanted: impl Fn(&T) -> bool + Send + 'static,
        mut state: S,
        take: fn(&mut S, T),
    ) -> Self {
        let (ring, mut arrivals) = ring::channel();
        let (sender, wanted) = channel::bounded(1024);
        let first = thread::spawn(move || {
            while !arrivals.has_ended() {
                if !waiting.spin_until(|| arrivals.has_news()) {
                    thread::park();
                }
                let items = std::iter::from_fn(|| arrivals.pop());
                items.filter(&is_wanted).for_each(|item| drop(sender.send(item)));
                arrivals.offer_room();
            }
        });
        let last = thread::spawn(move || {
            loop {
                waiting.spin_until(|| !wanted.is_empty());
                let Ok(item) = wanted.recv() else { return state };
                take(&mut state, item);
            }
        });
        Self { ring: ring.waking(first.thread().clone()), last }
    }

    fn send(&mut self, item: T) {
        if !self.ring.has_room(1) {
            self.ring.wait_for_room(1);
        }
        self.ring.push(item);
        self.ring.wake();
    }

    fn finish(self) -> anyhow::Result<S> {
        drop(self.ring);
        self.last.join().map_err(|_| anyhow!("internal error: the floor panicked"))
    }
}

pub(super) fn in_process(design: &Design, walks: Walks) -> anyhow::Result<Timed> {
    let mut timed = Timed::new(design, &walks.order);
    let timetable = timed.timetable.clone();
    let mut load = Load::new(&timetable, walks, None);
    let ticks = std::iter::from_fn(|| {
        let due = load.next_due()?;
        while !Waiting::Poll.spin_until(|| Instant::now() >= due) {}
        load.take(due).map(|(number, ..)| number)
    });
    let Execution::Threaded { waiting, .. } = design.execution() else {
        ticks.for_each(|number| timed.note_tick(number, Instant::now()));
        return Ok(timed);
    };
    let is_probe = move |number: &u64| timetable.probe(*number).is_some();
    let mut hops = TwoHops::start(waiting, is_probe, timed, |timed, number| {
        timed.note_tick(number, Instant::now())
    });
    ticks.for_each(|number| hops.send(number));
    hops.finish()
}

/// Counts the lines that come back, which are the ticks in their order.
struct Echoes {
    timed: Timed,
    lines: u64,
}

impl Listener for Echoes {
    fn take(&mut self, bytes: &[u8], came: Instant) -> usize {
        for _ in memchr::memchr_iter(b'\n', bytes) {
            self.timed.note_tick(self.lines, came);
            self.lines += 1;
        }
        bytes.len()
    }

    fn is_complete(&self) -> bool {
        self.lines == self.timed.timetable.ticks
    }
}

/// The same lines go through a thread that sleeps until there are bytes, as the feed's does.
pub(super) fn over_sockets(design: &Design, walks: Walks) -> anyhow::Result<Timed> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let pair =
        || io::Result::Ok((TcpStream::connect(listener.local_addr()?)?, listener.accept()?.0));
    let (ticks, from) = pair()?;
    let (echoes, to) = pair()?;
    to.set_nodelay(true)?;
    let execution = design.execution();
    let relay = thread::spawn(move || relay(from, to, execution));
    let mut listener = Echoes { timed: Timed::new(design, &walks.order), lines: 0 };
    let load = Load::new(&listener.timed.timetable, walks, None);
    let senders = [ticks];
    drive(load, &senders, &[echoes], &mut listener)?;
    senders[0].shutdown(Shutdown::Write)?;
    relay.join().map_err(|_| anyhow!("internal error: the relay panicked"))??;
    Ok(listener.timed)
}

fn relay(mut from: TcpStream, mut to: TcpStream, execution: Execution) -> anyhow::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    let Execution::Threaded { waiting, .. } = execution else {
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            to.write_all(&buffer[..count])?;
        }
        return Ok(());
    };
    // A write that fails shows as a lost probe.
    let mut hops =
        TwoHops::start(waiting, |_| true, to, |to, bytes: Vec<u8>| drop(to.write_all(&bytes)));
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        hops.send(buffer[..count].into());
    }
    hops.finish().map(drop)
}
