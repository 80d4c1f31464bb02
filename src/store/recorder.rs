//! Writes the journal to rotating segments, on a thread of its own.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use crossbeam::channel::Receiver;
use tokio::sync::mpsc;

use super::folder::Folder;
use super::frames::{Format, FrameWriter, Kind};
use super::recording::{ENDING, segments};
use super::snapshot;
use crate::market::{Symbol, Timestamp};
use crate::metrics::{Counter, Metrics};
use crate::pipeline::{Command, Control, Entry, Journaled, PendingSnapshot};
use crate::stored::Stored;

/// Entries gather for this long, since larger blocks pack better. A crash loses no more.
const BLOCK_AGE: Duration = Duration::from_millis(50);
const BLOCK_BYTES: usize = 1 << 20;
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
    frames: FrameWriter<File>,
    path: PathBuf,
    /// Of the snapshot that it begins with.
    opening_bytes: u64,
    began: Instant,
    synced: Instant,
    position: u64,
    block: Vec<u8>,
    before: Timestamp,
}

impl Segment {
    fn add(&mut self, entries: &[Entry]) {
        if self.block.is_empty() {
            self.block.extend(self.position.to_le_bytes());
            self.before = Timestamp::from_nanos(0);
        }
        entries.iter().for_each(|entry| entry.pack(&mut self.before, &mut self.block));
        self.position += entries.len() as u64;
    }

    fn flush(&mut self, late: &Vec<(Symbol, u64)>, is_last: bool) -> io::Result<()> {
        if !self.block.is_empty() {
            self.frames.write(Kind::Entries, &self.block)?;
            self.block.clear();
        }
        if !late.is_empty() {
            self.frames.write(Kind::LateRefit, &late.to_bytes())?;
        }
        if is_last || self.synced.elapsed() >= SYNC_EVERY {
            self.synced = Instant::now();
            self.frames.out.sync_data()?;
        }
        Ok(())
    }
}

pub(crate) struct Recorder {
    folder: Folder,
    retention: Retention,
    next_number: u64,
    /// None before the first cut, and after a failure.
    segment: Option<Segment>,
    /// When a cut was last asked for, until it comes.
    asked: Option<Instant>,
}

impl Recorder {
    pub(crate) fn open(path: &Path, retention: Retention) -> anyhow::Result<Self> {
        let folder = Folder::claim(path, "recording")?;
        let existing = segments(path).with_context(|| format!("cannot read {}", path.display()))?;
        let next_number = existing.last().map_or(1, |(number, _)| number + 1);
        Ok(Self { folder, retention, next_number, segment: None, asked: None })
    }

    /// Records until the journal ends. A failure is reported and tried again, and never stops
    /// the monitor.
    pub(crate) fn run(
        mut self,
        mut journal: mpsc::Receiver<Journaled>,
        late: &Receiver<(Symbol, u64)>,
        control: &Control,
        metrics: &Arc<Metrics>,
    ) {
        let mut flushed = Instant::now();
        while let Some(first) = journal.blocking_recv() {
            let mut next = Some(first);
            while let Some(journaled) = next.take() {
                match (journaled, &mut self.segment) {
                    (Journaled::PendingSnapshot(snapshot), _) => {
                        let outcome = self.rotate(&snapshot, late);
                        self.note(outcome, metrics);
                    }
                    (Journaled::Entries(entries), Some(segment)) => segment.add(&entries),
                    (Journaled::Entries(_), None) => {}
                }
                let has_room =
                    self.segment.as_ref().is_none_or(|segment| segment.block.len() < BLOCK_BYTES);
                while has_room
                    && next.is_none()
                    && !journal.is_closed()
                    && flushed.elapsed() < BLOCK_AGE
                {
                    next =
                        journal.try_recv().inspect_err(|_| std::thread::sleep(BLOCK_AGE / 10)).ok();
                }
            }
            self.flush(late.try_iter().collect(), false, metrics);
            flushed = Instant::now();
            if self.wants_cut() && control.send(Command::StartSegment) {
                self.asked = Some(Instant::now());
            }
        }
        // This ends once the shards have.
        self.flush(late.iter().collect(), true, metrics);
    }

    fn flush(&mut self, late: Vec<(Symbol, u64)>, is_last: bool, metrics: &Metrics) {
        if let Some(Err(error)) = self.segment.as_mut().map(|segment| segment.flush(&late, is_last))
        {
            self.note(Err(error), metrics);
        }
    }

    fn note(&mut self, outcome: io::Result<()>, metrics: &Metrics) {
        if outcome.is_err() {
            metrics.add(Counter::StorageFailures, 1);
            self.segment = None;
            self.asked = Some(Instant::now());
        }
        metrics.report(
            "the recording",
            outcome.map_err(|error| {
                format!("cannot record to {}: {error}", self.folder.path.display())
            }),
        );
    }

    fn wants_cut(&self) -> bool {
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
        self.asked.is_none_or(|asked| asked.elapsed() >= RETRY_AFTER)
            && self.segment.as_ref().is_none_or(is_full)
    }

    fn rotate(
        &mut self,
        snapshot: &PendingSnapshot,
        late: &Receiver<(Symbol, u64)>,
    ) -> io::Result<()> {
        self.asked = None;
        let mut old = self.segment.take();
        old.iter_mut().try_for_each(|old| old.flush(&Vec::new(), false))?;
        let time = snapshot.contents.taken.to_jiff().strftime("%Y%m%dT%H%M%SZ");
        let path = self.folder.path.join(format!("{:08}-{time}.{ENDING}", self.next_number));
        self.next_number += 1;
        // Written under another name, so that every segment begins with a whole snapshot.
        let partial = self.folder.path.join("segment.partial");
        let write = || {
            let mut frames = FrameWriter::new(File::create(&partial)?, Format::Recording)?;
            snapshot::write(snapshot, &mut frames)?;
            frames.out.sync_data()?;
            fs::rename(&partial, &path).map(|()| frames)
        };
        let frames = write().inspect_err(|_| drop(fs::remove_file(&partial)))?;
        let now = Instant::now();
        let opening_bytes = frames.written;
        let position = snapshot.contents.position;
        let mut new = Segment {
            frames,
            path,
            opening_bytes,
            began: now,
            synced: now,
            position,
            block: Vec::new(),
            before: Timestamp::MIN,
        };
        // Every shard is past the cut, but these may lie on either side of it.
        let late: Vec<_> = late.try_iter().collect();
        old.iter_mut().chain([&mut new]).try_for_each(|segment| segment.flush(&late, true))?;
        self.prune(&new.path);
        self.segment = Some(new);
        self.folder.sync()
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
