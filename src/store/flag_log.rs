//! A write-ahead log of flags, so that a restart knows what was said since the checkpoint.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Context;
use crossbeam::channel::{Receiver, Sender};

use super::folder::numbered_files;
use crate::market::{
    Burst, BurstState, Event, EventKind, Jump, JumpState, Payload, Symbol, Timestamp, Venue,
};
use crate::metrics::{Counter, Load, Metrics, Probe};
use crate::state::{self, Loaded, Malformed, Persist, v2};

const ENDING: &str = "flags";
/// A file is followed by another after this long, so that old ones can be deleted.
const FILE_AGE: Duration = Duration::from_secs(600);

/// The symbol, the epoch, the type's name, the id, and the time of the move.
pub(crate) type FlagKey = (Symbol, i64, &'static str, u64, Timestamp);

/// The latest event of one jump or burst.
#[derive(Debug, Clone)]
pub(crate) struct Flag {
    pub(crate) symbol: Symbol,
    pub(crate) venue: Option<Venue>,
    pub(crate) epoch: i64,
    pub(crate) seq: u64,
    pub(crate) time: Timestamp,
    pub(crate) body: FlagBody,
    /// On the wall clock.
    pub(crate) logged: Timestamp,
    /// Whether it is a verdict that the outlets have taken.
    pub(crate) is_settled: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum FlagBody {
    Jump(Jump),
    Burst(Burst),
}

impl Flag {
    /// None for any other type of event.
    pub(crate) fn of(event: &Event) -> Option<Self> {
        let body = match event.payload {
            Payload::Jump(jump) => FlagBody::Jump(jump),
            Payload::Burst(burst) => FlagBody::Burst(burst),
            _ => return None,
        };
        let Event { venue, epoch, seq, time, .. } = *event;
        let (symbol, logged) = (event.symbol.clone(), Timestamp::now());
        Some(Self { symbol, venue, epoch, seq, time, body, logged, is_settled: false })
    }

    pub(crate) fn event(&self) -> Event {
        let Self { venue, epoch, seq, time, .. } = *self;
        let payload = match self.body {
            FlagBody::Jump(jump) => Payload::Jump(jump),
            FlagBody::Burst(burst) => Payload::Burst(burst),
        };
        Event { symbol: self.symbol.clone(), venue, epoch, seq, time, payload }
    }

    pub(crate) fn key(&self) -> FlagKey {
        let (kind, id, at) = match self.body {
            FlagBody::Jump(jump) => (EventKind::Jump, jump.id, jump.at),
            FlagBody::Burst(burst) => (EventKind::Burst, burst.id, burst.from),
        };
        (self.symbol.clone(), self.epoch, kind.name(), id, at)
    }

    /// Whether it has yet to get its verdict. That of a burst is its end.
    pub(crate) fn is_open(&self) -> bool {
        match self.body {
            FlagBody::Jump(jump) => jump.state == JumpState::Provisional,
            FlagBody::Burst(burst) => burst.state == BurstState::Started,
        }
    }
}

pub(crate) struct FlagLog {
    folder: PathBuf,
    next_number: u64,
    /// With when it was begun.
    file: Option<(File, Instant)>,
    /// Each new file begins with these.
    unsettled: BTreeMap<FlagKey, Flag>,
    pub(crate) probe: Arc<Probe>,
    metrics: Arc<Metrics>,
}

impl FlagLog {
    /// With all that the folder's files hold. Changes no file.
    pub(crate) fn open(
        folder: &Path,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<(Self, BTreeMap<FlagKey, Flag>)> {
        let failed = |path: &Path| format!("cannot read {}", path.display());
        let files = numbered_files(folder, ENDING).with_context(|| failed(folder))?;
        let mut flags = BTreeMap::new();
        for (_, path) in &files {
            let bytes = fs::read(path).with_context(|| failed(path))?;
            let mut rest = &bytes[..];
            // A crash may have torn the last record, which was then not published.
            let records = std::iter::from_fn(|| state::read::<Flag>(&mut rest).ok());
            flags.extend(records.map(|flag| (flag.key(), flag)));
        }
        let mut unsettled = flags.clone();
        unsettled.retain(|_, flag| !flag.is_settled);
        let log = Self {
            folder: folder.into(),
            next_number: files.last().map_or(1, |(number, _)| number + 1),
            file: None,
            unsettled,
            probe: metrics.probe("the flag log's disk", "flag-log", Load::Snapshots),
            metrics,
        };
        Ok((log, flags))
    }

    /// Writes until the queue closes, and sends to `acks` how many more flags need wait no longer.
    /// A failure is reported, and never stops the monitor.
    pub(crate) fn run(mut self, queue: &Receiver<Flag>, acks: &Sender<u64>) {
        let mut batch = Vec::new();
        while let Ok(first) = queue.recv() {
            batch.extend([first].into_iter().chain(queue.try_iter().take(1024)));
            let outcome = self.probe.clone().time(|| self.append(&batch));
            // The sink may have finished.
            let _ = acks.send(batch.len() as u64);
            for flag in batch.drain(..) {
                match flag.is_settled {
                    true => self.unsettled.remove(&flag.key()),
                    false => self.unsettled.insert(flag.key(), flag),
                };
            }
            self.metrics.add(Counter::StorageFailures, outcome.is_err().into());
            let describe =
                |error| format!("cannot write the flag log to {}: {error}", self.folder.display());
            self.metrics.report("the flag log", outcome.map_err(describe));
        }
    }

    /// A write survives the process without a sync, which would cost each flag milliseconds.
    fn append(&mut self, flags: &[Flag]) -> io::Result<()> {
        let mut bytes = Vec::new();
        // A file that has failed may end in part of a record, so it is not used again.
        let current = self.file.take().filter(|(_, begun)| begun.elapsed() < FILE_AGE);
        let is_new = current.is_none();
        let (mut file, begun) = match current {
            Some(current) => current,
            None => {
                self.unsettled.values().for_each(|flag| state::write(flag, &mut bytes));
                (File::create(self.path(self.next_number))?, Instant::now())
            }
        };
        flags.iter().for_each(|flag| state::write(flag, &mut bytes));
        file.write_all(&bytes)?;
        self.next_number += u64::from(is_new);
        self.file = Some((file, begun));
        Ok(())
    }

    fn path(&self, number: u64) -> PathBuf {
        self.folder.join(format!("{number:08}.{ENDING}"))
    }
}

/// Deletes the files that were last written before the oldest checkpoint was `taken`. The newest
/// two stay, since one of them holds every flag that is not settled.
pub(super) fn prune(folder: &Path, taken: Timestamp) -> io::Result<()> {
    let taken = SystemTime::UNIX_EPOCH + Duration::from_nanos(taken.as_nanos().max(0) as u64);
    let is_old = |path: &Path| path.metadata()?.modified().map(|time| time < taken);
    for (_, path) in numbered_files(folder, ENDING)?.iter().rev().skip(2) {
        if is_old(path)? {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}

impl Persist for Flag {
    type State = v2::Flag;

    fn save(&self) -> v2::Flag {
        let (jump, burst) = match self.body {
            FlagBody::Jump(jump) => (Some(jump.save()), None),
            FlagBody::Burst(burst) => (None, Some(burst.save())),
        };
        v2::Flag {
            symbol: self.symbol.save(),
            venue: self.venue.save(),
            epoch: self.epoch,
            seq: self.seq,
            time: self.time.save(),
            jump,
            burst,
            logged: self.logged.save(),
            is_settled: self.is_settled,
        }
    }

    fn restore(state: v2::Flag) -> Loaded<Self> {
        let body = match (state.jump, state.burst) {
            (Some(jump), None) => FlagBody::Jump(Jump::restore(jump)?),
            (None, Some(burst)) => FlagBody::Burst(Burst::restore(burst)?),
            _ => return Err(Malformed::new("is neither a jump nor a burst")),
        };
        Ok(Self {
            symbol: Symbol::restore(state.symbol)?,
            venue: Persist::restore(state.venue)?,
            epoch: state.epoch,
            seq: state.seq,
            time: Timestamp::restore(state.time)?,
            body,
            logged: Timestamp::restore(state.logged)?,
            is_settled: state.is_settled,
        })
    }
}
