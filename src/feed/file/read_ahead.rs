//! Reads, decompresses and parses a file's next chunks on other cores.
//!
//! One thread at a time reads, and any number parse. The thread that takes the chunks joins in
//! whenever the next one is not ready, so the work divides itself.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use crate::feed::decode::{ChunkParser, ParsedRows, READ_SIZE};
use crate::feed::progress::Bytes;
use crate::lock::locked;
use crate::resources::cores;

/// The chunks that may be ahead of the decoder.
const WINDOW: usize = 8;
/// More would only wait for the engine.
const MAX_THREADS: usize = 3;

/// The threads of all files.
static THREADS: AtomicUsize = AtomicUsize::new(0);

/// Leave to start so many threads, until it is dropped.
pub(super) struct Threads(usize);

impl Threads {
    /// None if no core is spare.
    pub(super) fn spare() -> Option<Self> {
        let free = |used: usize| (cores() - 1).saturating_sub(used).min(MAX_THREADS);
        let take = |used: usize| (free(used) > 0).then(|| used + free(used));
        let before = THREADS.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).ok()?;
        Some(Self(free(before)))
    }

    #[cfg(test)]
    pub(super) fn exactly(count: usize) -> Self {
        THREADS.fetch_add(count, Ordering::Relaxed);
        Self(count)
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        THREADS.fetch_sub(self.0, Ordering::Relaxed);
    }
}

/// It has no bytes at the end of the file.
#[derive(Default)]
pub(super) struct Chunk {
    buffer: Vec<u8>,
    length: usize,
    pub(super) parsed: VecDeque<ParsedRows>,
}

impl Chunk {
    pub(super) fn bytes(&self) -> &[u8] {
        &self.buffer[..self.length]
    }
}

#[derive(Default)]
struct Queue {
    /// None while a thread holds it, and after its end.
    source: Option<Bytes>,
    /// In the order of the file. None while a thread works on it.
    chunks: VecDeque<Option<io::Result<Chunk>>>,
    /// The number of chunks before those.
    taken: usize,
    parser: Option<Arc<ChunkParser>>,
    spare_buffers: Vec<Vec<u8>>,
    is_closed: bool,
    sleepers: usize,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
}

pub(super) struct ReadAhead {
    shared: Arc<Shared>,
    _threads: Threads,
}

/// The queue's chunk must be filled in, or its taker would wait for ever.
fn caught<T>(work: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(io::Error::other("internal error: the reader panicked")))
}

fn read(source: &mut Bytes, buffer: &mut [u8]) -> io::Result<usize> {
    loop {
        match source.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

impl Shared {
    /// Waking is a system call, even if nobody sleeps.
    fn release(&self, queue: MutexGuard<Queue>) {
        let has_sleepers = queue.sleepers > 0;
        drop(queue);
        if has_sleepers {
            self.changed.notify_all();
        }
    }

    /// Reads and parses one more chunk, or else waits for a change.
    fn work<'a>(&'a self, mut queue: MutexGuard<'a, Queue>) -> MutexGuard<'a, Queue> {
        let has_room = queue.chunks.len() < WINDOW;
        let Some(mut source) = queue.source.take_if(|_| has_room) else {
            queue.sleepers += 1;
            queue = self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner);
            queue.sleepers -= 1;
            return queue;
        };
        let number = queue.taken + queue.chunks.len();
        queue.chunks.push_back(None);
        let mut buffer = queue.spare_buffers.pop().unwrap_or_default();
        drop(queue);

        buffer.resize(READ_SIZE, 0);
        let length = caught(|| read(&mut source, &mut buffer));
        let mut queue = locked(&self.queue);
        queue.source = matches!(length, Ok(1..)).then_some(source);
        let parser = queue.parser.clone();
        self.release(queue);

        let chunk = caught(|| {
            let length = length?;
            let parsed = parser.map(|parser| parser.parse(&buffer[..length])).unwrap_or_default();
            Ok(Chunk { buffer, length, parsed: parsed.into() })
        });
        let mut queue = locked(&self.queue);
        let place = number - queue.taken;
        queue.chunks[place] = Some(chunk);
        self.release(queue);
        locked(&self.queue)
    }
}

impl ReadAhead {
    pub(super) fn start(source: Bytes, parser: Option<Arc<ChunkParser>>, threads: Threads) -> Self {
        let queue = Mutex::new(Queue { source: Some(source), parser, ..Queue::default() });
        let shared = Arc::new(Shared { queue, ..Shared::default() });
        for _ in 0..threads.0 {
            let shared = shared.clone();
            let serve = move || {
                let mut queue = locked(&shared.queue);
                while !queue.is_closed {
                    queue = shared.work(queue);
                }
            };
            // Without the thread, the taker does its work.
            _ = std::thread::Builder::new().name("parser".into()).spawn(serve);
        }
        Self { shared, _threads: threads }
    }

    /// Hands back the `last` chunk, and takes the next. Later ones are parsed with `parser`.
    pub(super) fn next(
        &mut self,
        last: Chunk,
        parser: Option<Arc<ChunkParser>>,
    ) -> io::Result<Chunk> {
        let mut queue = locked(&self.shared.queue);
        queue.spare_buffers.push(last.buffer);
        queue.parser = parser;
        loop {
            if let Some(chunk) = queue.chunks.front_mut().and_then(Option::take) {
                queue.chunks.pop_front();
                queue.taken += 1;
                // Threads that are ahead are woken for several chunks at once.
                if queue.chunks.len() <= WINDOW / 2 {
                    self.shared.release(queue);
                }
                return chunk;
            } else if queue.chunks.is_empty() && queue.source.is_none() {
                return Ok(Chunk::default());
            }
            queue = self.shared.work(queue);
        }
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        let mut queue = locked(&self.shared.queue);
        queue.is_closed = true;
        self.shared.release(queue);
    }
}
