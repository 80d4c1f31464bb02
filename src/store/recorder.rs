//! Writes the journal to rotating segments, on a thread of its own.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use crossbeam::channel::RecvTimeoutError;

use super::blocks::Blocks;
use super::disk::ProbedFile;
use super::folder::Folder;
use super::frames::{Format, FrameWriter, Kind};
use super::recording::{ENDING, segments};
use super::snapshot;
use crate::market::Symbol;
use crate::metrics::{Counter, Load, Metrics, Probe};
use crate::runtime::{
    Command, Consistency, Control, PendingSnapshot, RecorderQueue, SnapshotRequest,
};
use crate::state;

/// Entries gather for this long, since larger blocks pack better.
const BLOCK_AGE: Duration = Duration::from_millis(40);
/// The blocks that may gather while a snapshot is written. Then the queue fills.
const MAX_BLOCKS: usize = 64;
/// A power cut loses no more than this.
const SYNC_EVERY: Duration = Duration::from_secs(5);
const RETRY_AFTER: Duration = Duration::from_secs(5);
const SEGMENT_BYTES: u64 = 256 << 20;
const SEGMENT_AGE: Duration = Duration::from_secs(86_400);
/// A limit is spread over this many segments, so that deleting one frees only a little.
const SEGMENTS_PER_LIMIT: u32 = 8;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Retention {
    pub(crate) age: Option<Duration>,
    pub(crate) bytes: Option<u64>,
}

struct Segment {
    frames: FrameWriter<ProbedFile>,
    path: PathBuf,
    /// Of the snapshot that it begins with.
    opening_bytes: u64,
    began: Instant,
    synced: Instant,
}

impl Segment {
    /// Leaves the blocks that it could not write.
    fn write(
        &mut self,
        run: &mut Blocks,
        late: &Vec<(Symbol, u64)>,
        syncs: bool,
    ) -> io::Result<()> {
        while let Some(block) = run.blocks.first() {
            // The order goes first, so that a torn write leaves no entries without theirs.
            if !block.event_order.is_empty() {
                self.frames.write(Kind::EventOrder, &state::to_bytes(&block.event_order))?;
            }
            self.frames.write(Kind::Entries, &block.packed)?;
            run.blocks.remove(0);
        }
        if !late.is_empty() {
            self.frames.write(Kind::LateRefit, &state::to_bytes(late))?;
        }
        if syncs || self.synced.elapsed() >= SYNC_EVERY {
            self.synced = Instant::now();
            self.frames.out.sync()?;
        }
        Ok(())
    }
}

pub(crate) struct Recorder {
    folder: Folder,
    retention: Retention,
    metrics: Arc<Metrics>,
    pub(crate) probe: Arc<Probe>,
    next_number: u64,
    /// None before the first snapshot, and after a failure or a hole.
    segment: Option<Segment>,
    run: Blocks,
    /// No snapshot is asked for before this. None until the first has come unasked.
    may_ask_at: Option<Instant>,
}

impl Recorder {
    pub(crate) fn open(
        path: &Path,
        retention: Retention,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        let folder = Folder::claim(path, "recording")?;
        let existing = segments(path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self {
            folder,
            retention,
            probe: metrics.probe("the recording", "recorder", Load::JournalEntries),
            metrics,
            next_number: existing.last().map_or(1, |(number, _)| number + 1),
            segment: None,
            run: Blocks::from(0),
            may_ask_at: None,
        })
    }

    /// The command that begins a segment.
    pub(crate) fn start_segment(&self, consistency: Consistency) -> Command {
        Command::StartSegment(SnapshotRequest { consistency, writer: Some(self.probe.clone()) })
    }

    /// Records until the journal ends. A failure is reported and tried again, and never stops
    /// the monitor.
    pub(crate) fn run(mut self, queue: &RecorderQueue, control: &Control) {
        let mut flush_at = Instant::now() + BLOCK_AGE;
        loop {
            let mut next = None;
            let received = queue.receive(flush_at, |follows_hole, batch| {
                self.run.has_ended |= follows_hole;
                next = self.run.take_from(batch, &self.probe).map(|snapshot| {
                    let mut run = Blocks::from(snapshot.contents.position);
                    run.take_all(batch, &self.probe);
                    (snapshot, run)
                });
            });
            if received == Err(RecvTimeoutError::Disconnected) {
                // This ends once the shards have.
                return self.flush(&queue.late_refits.iter().collect(), true);
            }
            if let Some((snapshot, run)) = next {
                self.rotate(&snapshot, run, queue);
            }
            if Instant::now() >= flush_at || self.run.blocks.len() > 1 {
                self.flush(&queue.late_refits.try_iter().collect(), false);
                flush_at = Instant::now() + BLOCK_AGE;
                if self.wants_segment() && control.try_send(self.start_segment(Consistency::Fuzzy))
                {
                    self.may_ask_at = Some(Instant::now() + RETRY_AFTER);
                }
            }
        }
    }

    fn flush(&mut self, late: &Vec<(Symbol, u64)>, syncs: bool) {
        let written =
            self.segment.as_mut().map(|segment| segment.write(&mut self.run, late, syncs));
        if let Some(Err(error)) = written {
            self.fail(&error);
        }
        self.probe.count_loss(self.run.blocks.drain(..).map(|block| block.entries).sum());
        self.segment.take_if(|_| self.run.has_ended);
    }

    fn fail(&mut self, error: &io::Error) {
        self.metrics.add(Counter::StorageFailures, 1);
        self.segment = None;
        self.may_ask_at = Some(Instant::now() + RETRY_AFTER);
        let fault = format!("cannot record to {}: {error}", self.folder.path.display());
        self.metrics.report("the recording", Err(fault));
    }

    fn wants_segment(&self) -> bool {
        let Retention { age, bytes } = self.retention;
        let is_full = |segment: &Segment| {
            let limit = bytes.map_or(SEGMENT_BYTES, |bytes| {
                SEGMENT_BYTES.min(bytes / u64::from(SEGMENTS_PER_LIMIT))
            });
            // A segment must hold more than its snapshot to be worth one.
            segment.frames.written >= limit.max(2 * segment.opening_bytes)
                || segment.began.elapsed()
                    >= age.map_or(SEGMENT_AGE, |age| SEGMENT_AGE.min(age / SEGMENTS_PER_LIMIT))
        };
        self.may_ask_at.is_some_and(|at| at <= Instant::now())
            && self.segment.as_ref().is_none_or(is_full)
    }

    /// `run` holds the entries after the snapshot began. If the shards give that up, the old
    /// segment takes them.
    fn rotate(&mut self, snapshot: &PendingSnapshot, run: Blocks, queue: &RecorderQueue) {
        self.flush(&Vec::new(), false);
        self.run = run;
        let begun = self.begin_segment(snapshot, queue);
        self.may_ask_at = Some(Instant::now());
        // Every shard is past the snapshot's start, but these may lie on either side of it.
        let late: Vec<_> = queue.late_refits.try_iter().collect();
        match begun {
            Ok(new) => {
                let path = new.path.clone();
                let closed = self
                    .segment
                    .replace(new)
                    .map(|mut old| old.write(&mut Blocks::from(0), &late, true));
                if let Some(Err(error)) = closed {
                    tracing::warn!("cannot end the segment before {}: {error}", path.display());
                }
                self.metrics.report("the recording", Ok(()));
                self.probe.time(|| self.prune(&path));
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => self.fail(&error),
        }
        self.flush(&late, true);
    }

    fn begin_segment(
        &mut self,
        snapshot: &PendingSnapshot,
        queue: &RecorderQueue,
    ) -> io::Result<Segment> {
        let time = snapshot.contents.taken.to_jiff().strftime("%Y%m%dT%H%M%SZ");
        let path = self.folder.path.join(format!("{:08}-{time}.{ENDING}", self.next_number));
        self.next_number += 1;
        // Written under another name, so that every segment begins with a whole snapshot.
        let partial = self.folder.path.join("segment.partial");
        let Self { run, probe, folder, .. } = self;
        let drain_queue = || {
            let take = |run: &mut Blocks| {
                queue.receive(Instant::now(), |follows_hole, batch| {
                    run.has_ended |= follows_hole;
                    run.take_all(batch, probe);
                })
            };
            while run.blocks.len() < MAX_BLOCKS && take(run).is_ok() {}
        };
        let write = || {
            let mut frames =
                FrameWriter::new(ProbedFile::create(&partial, probe)?, Format::Recording)?;
            snapshot::write(snapshot, &mut frames, drain_queue)?;
            frames.out.sync()?;
            probe.time(|| fs::rename(&partial, &path).and_then(|()| folder.sync())).map(|()| frames)
        };
        let frames = write().inspect_err(|_| drop(probe.time(|| fs::remove_file(&partial))))?;
        let now = Instant::now();
        Ok(Segment { opening_bytes: frames.written, frames, path, began: now, synced: now })
    }

    fn prune(&self, current: &Path) {
        let Retention { age, bytes } = self.retention;
        // The current segment will take its share.
        let mut total = bytes.map_or(0, |bytes| bytes / u64::from(SEGMENTS_PER_LIMIT));
        for (_, path) in segments(&self.folder.path)
            .unwrap_or_default()
            .into_iter()
            .rev()
            .filter(|found| found.1 != current)
        {
            let Ok(found) = path.metadata() else { continue };
            total += found.len();
            let idle = found.modified().ok().and_then(|modified| modified.elapsed().ok());
            if (bytes.is_some_and(|bytes| total > bytes) || (age.is_some() && idle > age))
                && let Err(error) = fs::remove_file(&path)
            {
                tracing::warn!("cannot delete {}: {error}", path.display());
            }
        }
    }
}
